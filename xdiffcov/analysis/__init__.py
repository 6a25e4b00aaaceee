"""Covariances, observations, and the analysis that joins them to a background."""
