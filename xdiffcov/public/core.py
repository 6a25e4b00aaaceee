"""Every public name. Use them as ``xdiffcov.Name``; all other modules are internal."""

from xdiffcov.errors import AccuracyWarning, GridWarning, LimitError
from xdiffcov.grid.grid import Grid
from xdiffcov.models.diffusion import GDE, Gaussian
from xdiffcov.operator.operator import Operator
from xdiffcov.operator.saving import open_operator
from xdiffcov.options import set_options

__all__ = [
    "GDE",
    "AccuracyWarning",
    "Gaussian",
    "Grid",
    "GridWarning",
    "LimitError",
    "Operator",
    "open_operator",
    "set_options",
]
