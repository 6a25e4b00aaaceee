"""The models that a file may hold. docs/format.md specifies each row."""

from xdiffcov.models.aspect import Aspect
from xdiffcov.models.deformed import Deformation, Deformed
from xdiffcov.models.diffusion import GDE, Gaussian
from xdiffcov.models.hyper_gaussian import HyperGaussian
from xdiffcov.models.inverse_polynomial import Matern, Quadratic
from xdiffcov.models.isopycnal import Isopycnal
from xdiffcov.models.mixture import Mixture, SideLobes
from xdiffcov.models.passes import BandPass, HighPass, LowPass
from xdiffcov.models.recursive import RecursiveGaussian
from xdiffcov.models.spline import Spline
from xdiffcov.storage.tree import Kind

# The strings are the format. If an argument is renamed, write stored_name="new_name" in its place.
MODELS = [
    Kind("Aspect", Aspect, "major", "minor", "angle"),
    Kind("BandPass", BandPass, "shortest", "longest", "width"),
    Kind("Deformation", Deformation, "dx", "dy", "periodic", "lengths", "curvature", "residual"),
    Kind("Deformed", Deformed, "model", "deformation"),
    Kind("GDE", GDE, "length", "weights", "ndim"),
    Kind("Gaussian", Gaussian, "length"),
    Kind("HighPass", HighPass, "wavelength", "width"),
    Kind("HyperGaussian", HyperGaussian, "length", "gamma", "component"),
    Kind("Isopycnal", Isopycnal, "density", "along", "across", "max_slope"),
    Kind("LowPass", LowPass, "wavelength", "width"),
    Kind("Matern", Matern, "length", "order", "measure"),
    Kind("Mixture", Mixture, "components", "weights", "weighting"),
    Kind("Quadratic", Quadratic, "decay", "wavenumber", "imaginary", "ratio"),
    Kind("RecursiveGaussian", RecursiveGaussian, "length", "order", "passes"),
    Kind("SideLobes", SideLobes, "model"),
    Kind("Spline", Spline, "order", "coefficients"),
]
