"""Velocities and winds, as a layer on scalar operators."""
