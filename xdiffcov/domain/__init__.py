"""A grid with its mask and its labels, where DataArrays meet plain arrays."""
