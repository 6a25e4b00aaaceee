"""Running stages over the chunks of dask arrays."""
