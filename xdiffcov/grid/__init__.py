"""Cells, faces, seams and point location, on plain arrays."""
