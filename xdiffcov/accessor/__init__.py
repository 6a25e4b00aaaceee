"""``.diffcov`` on xarray's objects. Importing a class registers it."""

from xdiffcov.accessor.arrays import DataArrayAccessor as DataArrayAccessor
from xdiffcov.accessor.datasets import DatasetAccessor as DatasetAccessor
