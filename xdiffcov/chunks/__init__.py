"""All that knows dask: running operations over chunks, with halos, in a good order."""
