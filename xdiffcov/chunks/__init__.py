"""All that knows dask: running operations over chunks, with halos, in a good order."""

# It registers itself with the grid.
from xdiffcov.chunks import rows as rows
