"""Every public name. Use them as ``xdiffcov.Name``; all other modules are internal."""

from xdiffcov.errors import AccuracyWarning, GridWarning, LimitError
from xdiffcov.grid.grid import Grid
from xdiffcov.models.aspect import Aspect
from xdiffcov.models.custom import CustomSpectrum
from xdiffcov.models.diffusion import GDE, Gaussian
from xdiffcov.models.inverse_polynomial import Matern, Quadratic
from xdiffcov.models.isopycnal import Isopycnal, potential_density
from xdiffcov.models.mixture import HyperGaussian, Mixture, SideLobes
from xdiffcov.models.recursive import RecursiveGaussian
from xdiffcov.models.spline import Spline
from xdiffcov.operator.operator import Operator
from xdiffcov.operator.saving import open_operator
from xdiffcov.options import set_options

__all__ = [
    "GDE",
    "AccuracyWarning",
    "Aspect",
    "CustomSpectrum",
    "Gaussian",
    "Grid",
    "GridWarning",
    "HyperGaussian",
    "Isopycnal",
    "LimitError",
    "Matern",
    "Mixture",
    "Operator",
    "Quadratic",
    "RecursiveGaussian",
    "SideLobes",
    "Spline",
    "open_operator",
    "potential_density",
    "set_options",
]
