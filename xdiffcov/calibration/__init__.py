"""Lengths from ensembles, their transport, and the deformations that make them isotropic."""
