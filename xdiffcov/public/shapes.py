from xdiffcov.models.custom import CustomSpectrum
from xdiffcov.models.inverse_polynomial import Matern, Quadratic
from xdiffcov.models.mixture import HyperGaussian, Mixture, SideLobes
from xdiffcov.models.spline import Spline

__all__ = [
    "CustomSpectrum",
    "HyperGaussian",
    "Matern",
    "Mixture",
    "Quadratic",
    "SideLobes",
    "Spline",
]
