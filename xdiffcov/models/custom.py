"""A spectrum that the user supplies."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xdiffcov.models.base import Length, SpectralModel
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.cache import digest
from xdiffcov.runtime.signatures import suggests_keywords

_SAMPLES = np.concatenate([np.linspace(0, 20, 2001), np.geomspace(1e-8, 1e8, 2001)])


@suggests_keywords
@dataclass(frozen=True, repr=False)
class CustomSpectrum(SpectralModel):
    """Any smooth, non-negative spectrum.

    Parameters
    ----------
    length : str, pint.Quantity, DataArray or Aspect
        The L in the function's argument. It is the Daley length only if the function makes it so.
    function : callable
        Maps an array of (kL)², for wavenumbers k, to the variance of those modes.

    Raises
    ------
    ValueError
        If the function is negative, not finite, or zero everywhere.

    See Also
    --------
    SpectralModel : The closed forms, which are worked out from the function.

    Examples
    --------
    >>> model = xdc.CustomSpectrum("300 km", lambda x: np.exp(-x / 2))
    >>> round(model.daley_length())
    300000
    """

    length: Length
    function: Callable[[FloatArray], FloatArray]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.function):
            raise TypeError(f"CustomSpectrum's function is {self.function!r}. Give a callable.")
        if not self.spectrum(_SAMPLES, 2).any():
            raise ValueError("CustomSpectrum's function is zero everywhere. Give another.")

    @property
    def fingerprint(self) -> str:
        """A hash of the function's values, since what it refers to may change."""
        return digest(self.length, self.spectrum(_SAMPLES, 2))

    def spectrum(self, eigenvalue: FloatArray, ndim: int) -> FloatArray:
        eigenvalue = np.array(eigenvalue, float)
        with np.errstate(all="ignore"):
            values = np.full(eigenvalue.shape, self.function(eigenvalue.copy()), float)
        values[np.isnan(values) & (eigenvalue > 1e8)] = 0  # an overflow times an underflow
        if (bad := ~((values >= 0) & (values < np.inf))).any():
            raise ValueError(
                f"CustomSpectrum's function is {values[bad][0]:g} at {eigenvalue[bad][0]:g}. Give "
                "one that is finite and not negative from zero up."
            )
        return values
