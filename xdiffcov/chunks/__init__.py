"""Running stages over the chunks of dask arrays."""

from xdiffcov.chunks import lines  # registers its route

__all__ = ["lines"]
