"""Models made concrete on a domain: a filter for each patch of cells, and stages that run them.

Importing a module here registers its factories.
"""

from xdiffcov.filters import anisotropic, deformed, isopycnal, mixture, recursive, spectral

__all__ = ["anisotropic", "deformed", "isopycnal", "mixture", "recursive", "spectral"]
