"""A continuous sum of Gaussians (Purser, Wu, Parrish and Roberts 2001, section 5)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xdiffcov.models.base import Length, Model, SpectralModel, check_number, scaled
from xdiffcov.models.diffusion import Gaussian
from xdiffcov.models.fitting import Adjust
from xdiffcov.models.mixture import Mixture
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.cache import digest
from xdiffcov.runtime.signatures import suggests_keywords

_LARGEST_GAMMA = 1.0  # the scales then span a factor of a million


@suggests_keywords
@dataclass(frozen=True, repr=False)
class HyperGaussian(SpectralModel):
    """Gaussians whose scales have a log-normal distribution, which gives fat tails.

    Parameters
    ----------
    length : str, pint.Quantity, DataArray or Aspect
        The Daley length. In two dimensions the paper's σ is this times exp(3 gamma).
    gamma : float
        The variance of the logarithm of the scale, from 0 to 1. Zero gives the Gaussian.
    component : callable, optional
        Makes a model from a length, as `RecursiveGaussian` does. The result is then a `Mixture`
        of those, three to the octave or more, and not one function of the diffusion operator.

    See Also
    --------
    Mixture : A sum with weights of your own.

    References
    ----------
    Purser, Wu, Parrish and Roberts (2001), NCEP Office Note 431, Eq. 5.7.

    Examples
    --------
    >>> round(xdc.HyperGaussian("300 km", gamma=0.2).correlation("900 km"), 3)
    0.127
    """

    length: Length
    gamma: float
    component: Callable[[Length], Model] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self.gamma, "HyperGaussian's gamma", 0, inclusive=True)
        if self.gamma > _LARGEST_GAMMA:
            raise ValueError(f"HyperGaussian's gamma is {self.gamma}. Give one from 0 to 1.")
        if self.component is not None and not (
            callable(self.component) and isinstance(self.component(self.length), Model)
        ):
            raise TypeError(
                f"HyperGaussian's component is {self.component!r}. Give a function from a length "
                "to a model, such as xdiffcov.RecursiveGaussian."
            )

    @property
    def is_spectral(self) -> bool:
        return self.component is None

    @property
    def fingerprint(self) -> str:
        """A hash of what the component makes, since a function's name says nothing of it."""
        return digest(self.length, self.gamma, self.component and self.component(self.length))

    def _adjusted(self, adjust: Adjust) -> Self:
        return replace(self, length=adjust(self.length), gamma=adjust(self.gamma))

    def _scales(self, ndim: int, step: float, reach: float) -> tuple[FloatArray, FloatArray]:
        """Scales in lengths and their weights: the trapezoidal rule, out to `reach` deviations."""
        spread = np.sqrt(self.gamma)
        if spread < 1e-8:
            return np.ones(1), np.ones(1)
        step = min(step, spread * 4.5 / reach)
        # The curvature at the origin comes from scales well below the centre.
        first = -(ndim + 2) * self.gamma - reach * spread
        s = step * np.arange(np.floor(first / step), np.ceil(reach * spread / step) + 1)
        weights = np.exp(-(s**2) / (2 * self.gamma))
        daley = np.sqrt((weights @ np.exp(-ndim * s)) / (weights @ np.exp(-(ndim + 2) * s)))
        return np.exp(s) / daley, weights / weights.sum()

    def _mixture(self, ndim: int) -> Mixture:
        scales, weights = self._scales(ndim, np.log(2) / 3, 2.5)
        make = self.component or Gaussian
        return Mixture([make(scaled(self.length, scale)) for scale in scales], weights.tolist())

    def _extent(self, ndim: int) -> tuple[int, int]:
        return (1, ndim) if self.is_spectral else self._mixture(ndim)._extent(ndim)

    def spectrum(self, eigenvalue: FloatArray, ndim: int) -> FloatArray:
        scales, weights = self._scales(ndim, 0.15, 8)
        terms = (w * np.exp(-eigenvalue * a**2 / 2) for a, w in zip(scales, weights, strict=True))
        return sum(terms, np.zeros(np.shape(eigenvalue)))

    def _profile(self, distance: FloatArray, ndim: int) -> FloatArray:
        scales, weights = self._scales(ndim, 0.15, 8)
        shares = weights / scales**ndim
        return np.exp(-((distance[..., None] / scales) ** 2) / 2) @ shares / shares.sum()
