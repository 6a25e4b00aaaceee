"""Diffusion-based correlation operators for ocean and atmosphere grids.

Importing the package adds ``.diffcov`` to xarray's Datasets and DataArrays.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from xdiffcov import accessor as accessor

__version__ = "0.1.0"

if TYPE_CHECKING:
    from xdiffcov import plot as plot
    from xdiffcov.public import *  # noqa: F403
else:
    # The public names load on first use: numba, pint and SciPy take a second to import.

    def __getattr__(name: str) -> Any:
        if name == "plot":
            return import_module("xdiffcov.plot")
        if name == "__all__" or not (name.startswith("_") or _is_module(name)):
            public = import_module("xdiffcov.public")
            if hasattr(public, name):
                return getattr(public, name)
        raise AttributeError(f"module 'xdiffcov' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__", "plot"]

    def _is_module(name: str) -> bool:
        from importlib.util import find_spec

        return find_spec(f"xdiffcov.{name}") is not None
