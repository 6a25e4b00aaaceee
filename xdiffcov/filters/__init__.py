"""Models made concrete on a domain: a filter for each patch of cells, and stages that run them.

Importing a module here registers its filter factories.
"""

from xdiffcov.filters import deformed, isopycnal, mixture, passes, recursive, spectral

__all__ = ["deformed", "isopycnal", "mixture", "passes", "recursive", "spectral"]
