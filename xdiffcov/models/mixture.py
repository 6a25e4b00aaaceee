"""Sums of models, and their side lobes (Purser, Wu, Parrish and Roberts 2001, section 5)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self, cast

import numpy as np
import xarray as xr

from xdiffcov.models.base import Anisotropy, Length, Model, SpectralModel, check_number
from xdiffcov.models.diffusion import Gaussian
from xdiffcov.models.fitting import Adjust
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.signatures import suggests_keywords
from xdiffcov.units import dequantify, describe, parse_length


def as_model(value: Length | Model, role: str) -> Model:
    """A model, from a model or from a length alone."""
    if not isinstance(value, Model | Anisotropy):
        parse_length(value, role)
    return value if isinstance(value, Model) else Gaussian(value)


@suggests_keywords
@dataclass(frozen=True, repr=False)
class Mixture(SpectralModel):
    """A weighted sum of models: ``Σ √w B √w``.

    Parameters
    ----------
    components : sequence of models or lengths
        The B. A length stands for a Gaussian.
    weights : sequence of float or DataArray, optional
        Not negative, and equal by default. Only their ratios matter.
    weighting : {"integral", "variance"}
        What a weight is the share of. With "integral", as in the paper, it multiplies a spectrum
        that is 1 at zero, so a short component has more of the variance than its weight.

    See Also
    --------
    HyperGaussian : A continuous mixture of Gaussians.

    Notes
    -----
    With constant weights and lengths in fixed ratios, the sum is one function of one operator.
    Otherwise each component is a term of its own, and the square root has one part for each.

    References
    ----------
    Purser, Wu, Parrish and Roberts (2001), NCEP Office Note 431, Eq. 5.6.

    Examples
    --------
    >>> model = xdc.Mixture(["100 km", "400 km"], [0.5, 0.5], weighting="variance")
    >>> round(model.correlation("400 km"), 3)
    0.303
    """

    components: Sequence[Length | Model]
    weights: Sequence[float | xr.DataArray] | None = None
    weighting: Literal["integral", "variance"] = "integral"

    def __post_init__(self) -> None:
        listed = isinstance(self.components, list | tuple) and len(self.components) > 0
        weights = [1.0] * len(self.components) if listed and self.weights is None else self.weights
        weights = list(weights) if weights is not None and np.iterable(weights) else []
        if not listed or len(weights) != len(self.components):
            raise ValueError(
                f"Mixture has the components {describe(self.components)} and the weights "
                f"{describe(self.weights)}. Give a list of models or lengths, with a weight each."
            )
        if self.weighting not in ("integral", "variance"):
            raise ValueError(
                f"Mixture has no weighting {self.weighting!r}. Give 'integral' or 'variance'."
            )
        models = tuple(as_model(c, "The length of a Mixture's component") for c in self.components)
        if removing := [model for model in models if not model._gain]:
            raise ValueError(
                f"A Mixture's weights are shares of a mean, which {removing[0]!r} removes. Filter "
                "with each component, and add the results."
            )
        object.__setattr__(self, "components", models)
        object.__setattr__(self, "weights", tuple(map(_weight, weights)))
        if not any(isinstance(w, xr.DataArray) or w for w in self.weights or ()):
            raise ValueError("Mixture's weights are all zero. Give at least one above zero.")

    @property
    def _models(self) -> Sequence[SpectralModel]:
        """The components, which are all models once the mixture is made."""
        return cast("Sequence[SpectralModel]", self.components)

    @cached_property
    def _ratios(self) -> FloatArray | None:
        """Each length over the first, if the mixture is one spectrum."""
        constant = all(isinstance(weight, float) for weight in self.weights or ())
        if not (all(model.is_spectral for model in self._models) and constant):
            return None
        ratios = np.array([length_ratio(m.length, self._models[0].length) for m in self._models])
        return ratios if np.isfinite(ratios).all() else None

    @property
    def is_spectral(self) -> bool:
        return self._ratios is not None

    def _extent(self, ndim: int) -> tuple[int, int]:
        terms, spans = zip(*(model._extent(ndim) for model in self._models), strict=True)
        return 1 if self.is_spectral else sum(terms), max(spans)

    @property
    def length(self) -> Length:  # type: ignore[override]
        """That of the shortest component."""
        return self._models[int(self._spectral_ratios().argmin())].length

    def _adjusted(self, adjust: Adjust) -> Self:
        components = [model._adjusted(adjust) for model in self._models]
        return replace(self, components=components, weights=adjust(self.weights))

    def _spectral_ratios(self) -> FloatArray:
        if self._ratios is None:
            raise ValueError(
                f"{self!r} is not one spectrum, so it has no closed form. Give it constant weights "
                "and lengths, or put it on a grid with diffcov.correlation."
            )
        return self._ratios / self._ratios.min()

    def _terms(self, ndim: int) -> list[tuple[SpectralModel, float, float]]:
        """Each component, with its length in the mixture's and the weight of its spectrum."""
        ratios, weights = self._spectral_ratios(), np.array(self.weights)
        if self.weighting == "variance":
            weights *= ratios**ndim / [m._finite(ndim, 0, "variance") for m in self._models]
        return list(zip(self._models, ratios, weights / weights.sum(), strict=True))

    def spectrum(self, eigenvalue: FloatArray, ndim: int) -> FloatArray:
        terms = (w * m.spectrum(eigenvalue * a**2, ndim) for m, a, w in self._terms(ndim))
        return sum(terms, np.zeros(np.shape(eigenvalue)))

    def _moment(self, ndim: int, power: int) -> float:
        terms = self._terms(ndim)
        return sum(w * m._moment(ndim, power) / a ** (ndim + 2 * power) for m, a, w in terms if w)

    def _profile(self, distance: FloatArray, ndim: int) -> FloatArray:
        terms = (
            w * m._moment(ndim, 0) / a**ndim * m._profile(distance / a, ndim)
            for m, a, w in self._terms(ndim)
        )
        return sum(terms, np.zeros(np.shape(distance))) / self._moment(ndim, 0)


def _weight(value: Any) -> float | xr.DataArray:
    if isinstance(value, xr.DataArray) and value.ndim:
        return dequantify(value)
    if isinstance(value, xr.DataArray | np.ndarray) and value.ndim == 0:
        value = value.item()
    check_number(value, "A weight of a Mixture", 0, inclusive=True)
    return float(value)


def length_ratio(length: Length, other: Length) -> float:
    """The number by which two lengths differ everywhere, or NaN."""
    if length is other:
        return 1.0
    if isinstance(length, Anisotropy) or isinstance(other, Anisotropy):
        return np.nan
    first, second = parse_length(length), parse_length(other)
    a, b = xr.DataArray(first.value), xr.DataArray(second.value)
    if first.unit != second.unit or (a.dims, a.shape) != (b.dims, b.shape):
        return np.nan
    with np.errstate(all="ignore"):  # lazy lengths are reduced chunk by chunk
        ratio = np.divide(a.data, b.data)
        known = np.isfinite(ratio)
        ends = np.stack([np.where(known, sign * ratio, np.inf).min() for sign in (1, -1)])
        low, high = np.asarray(ends) * [1, -1]
    return float(low) if 0 <= high - low <= 1e-9 * low else np.nan


@suggests_keywords
@dataclass(frozen=True, repr=False)
class SideLobes(SpectralModel):
    """Minus the Laplacian of a model: a correlation with a negative ring.

    Its integral is zero, so it cannot `smooth`.

    Parameters
    ----------
    model : length or model
        The result's Daley length is shorter: by √2 for a Gaussian in two dimensions.

    See Also
    --------
    GDE : Negative lobes in a model that can smooth.

    References
    ----------
    Purser, Wu, Parrish and Roberts (2001), NCEP Office Note 431, Eq. 5.10.

    Examples
    --------
    >>> round(xdc.SideLobes(xdc.Gaussian("100 km")).correlation("200 km"), 3)
    -0.135
    """

    model: Length | Model

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", as_model(self.model, "SideLobes' length"))
        parts = self._inner._models if isinstance(self._inner, Mixture) else [self._inner]
        if not all(part.is_spectral for part in parts):
            raise ValueError(
                f"{self.model!r} has no spectrum to take the Laplacian of. Build it from "
                "diffusion models, such as Gaussian."
            )

    @property
    def _inner(self) -> SpectralModel:
        return cast(SpectralModel, self.model)

    @property
    def is_spectral(self) -> bool:
        return self._inner.is_spectral

    def _extent(self, ndim: int) -> tuple[int, int]:
        return self._inner._extent(ndim)

    @property
    def length(self) -> Length:  # type: ignore[override]
        """That of the model inside."""
        return self._inner.length

    def _adjusted(self, adjust: Adjust) -> Self:
        return replace(self, model=self._inner._adjusted(adjust))

    def spectrum(self, eigenvalue: FloatArray, ndim: int) -> FloatArray:
        return eigenvalue * self._inner.spectrum(eigenvalue, ndim)

    def _moment(self, ndim: int, power: int) -> float:
        return self._inner._moment(ndim, power + 1)
