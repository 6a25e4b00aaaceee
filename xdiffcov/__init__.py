"""Diffusion-based correlation operators for ocean and atmosphere grids.

Importing the package adds ``.diffcov`` to xarray's DataArrays, Datasets and DataTrees.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from xdiffcov import accessor as accessor

import_module("xdiffcov.accessor.trees")

__version__ = "0.2.0"

if TYPE_CHECKING:
    from xdiffcov import plot as plot
    from xdiffcov.public import *  # noqa: F403
else:
    # The public names load on first use: numba, pint and SciPy take a second to import.

    def __getattr__(name: str) -> Any:
        if name == "plot":
            return import_module("xdiffcov.plot")
        if name == "__all__":
            return [key for key in dir(import_module("xdiffcov.public")) if key[0] != "_"]
        is_public = not (name.startswith("_") or find_spec(f"xdiffcov.{name}"))
        if is_public and name in (public := vars(import_module("xdiffcov.public"))):
            return public[name]
        raise AttributeError(f"module 'xdiffcov' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__", "plot"]
