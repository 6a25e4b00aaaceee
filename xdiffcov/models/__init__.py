"""Correlation models: from parameters to a spectrum and its closed forms."""
