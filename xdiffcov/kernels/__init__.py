"""numba loops over plain arrays. All are serial and release the GIL."""
