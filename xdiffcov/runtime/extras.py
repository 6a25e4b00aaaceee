"""Importing the packages that only some features need."""

from importlib import import_module
from types import ModuleType


def require(package: str, extra: str, purpose: str) -> ModuleType:
    """Import `package`, or say which extra brings it."""
    try:
        return import_module(package)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {package.split('.')[0]}. Install it, or install xdiffcov with its "
            f"extra: xdiffcov[{extra}]."
        ) from error
