"""Every public name. Use them as ``xdiffcov.Name``; all other modules are internal."""

from xdiffcov.accessor import DataArrayAccessor, DatasetAccessor
from xdiffcov.analysis.balance import Regression, Winds
from xdiffcov.analysis.covariance import (
    BaseCovariance,
    Covariance,
    EnsembleCovariance,
)
from xdiffcov.analysis.linear import Linear, adjoint_error
from xdiffcov.analysis.multivariate import MultivariateCovariance
from xdiffcov.analysis.observations import Interpolation
from xdiffcov.analysis.tuning import Tuning, gcv, tune
from xdiffcov.analysis.variational import Analysis, analyse
from xdiffcov.calibration.isotropize import isotropize
from xdiffcov.calibration.transport import transport
from xdiffcov.domain.grid import Grid
from xdiffcov.errors import (
    AccuracyWarning,
    ConvergenceError,
    ConvergenceWarning,
    GridWarning,
    LimitError,
    NoGridError,
    UnknownVariableError,
)
from xdiffcov.models.aspect import Aspect
from xdiffcov.models.base import Length, Model, SpectralModel
from xdiffcov.models.custom import CustomSpectrum
from xdiffcov.models.deformed import Deformation, Deformed
from xdiffcov.models.diffusion import GDE, Gaussian
from xdiffcov.models.inverse_polynomial import Matern, Quadratic
from xdiffcov.models.isopycnal import Isopycnal, potential_density
from xdiffcov.models.mixture import HyperGaussian, Mixture, SideLobes
from xdiffcov.models.recursive import RecursiveGaussian
from xdiffcov.models.spline import Spline
from xdiffcov.operator.opening import open_operator
from xdiffcov.operator.operator import Operator
from xdiffcov.runtime.options import set_options

__all__ = [
    "GDE",
    "AccuracyWarning",
    "Analysis",
    "Aspect",
    "BaseCovariance",
    "ConvergenceError",
    "ConvergenceWarning",
    "Covariance",
    "CustomSpectrum",
    "DataArrayAccessor",
    "DatasetAccessor",
    "Deformation",
    "Deformed",
    "EnsembleCovariance",
    "Gaussian",
    "Grid",
    "GridWarning",
    "HyperGaussian",
    "Interpolation",
    "Isopycnal",
    "Length",
    "LimitError",
    "Linear",
    "Matern",
    "Mixture",
    "Model",
    "MultivariateCovariance",
    "NoGridError",
    "Operator",
    "Quadratic",
    "RecursiveGaussian",
    "Regression",
    "SideLobes",
    "SpectralModel",
    "Spline",
    "Tuning",
    "UnknownVariableError",
    "Winds",
    "adjoint_error",
    "analyse",
    "gcv",
    "isotropize",
    "open_operator",
    "potential_density",
    "set_options",
    "transport",
    "tune",
]
