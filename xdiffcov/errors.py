"""The package's own exceptions and warnings. Other bad input raises ValueError or TypeError."""

import sys
import warnings
from collections.abc import Callable
from contextvars import ContextVar


class LimitError(ValueError):
    """A request needs more work or memory than `set_options` allows.

    See Also
    --------
    set_options : Raises the limits.

    Examples
    --------
    >>> field = xr.DataArray(np.ones((9, 9)), {"lat": range(9), "lon": range(9)})
    >>> with xdc.set_options(max_memory=1e9):
    ...     field.diffcov.sample(10**7, horizontal="200 km")
    Traceback (most recent call last):
    xdiffcov.errors.LimitError: 10,000,000 members would need 19.4 GB of memory, ...
    """


class ConvergenceError(ValueError):
    """An iteration did not reach its tolerance.

    Filling gaps, `isotropize` and the inverse of a `Deformation` may raise it.

    See Also
    --------
    ConvergenceWarning : For results that can still be used.

    Examples
    --------
    >>> issubclass(xdc.ConvergenceError, ValueError)
    True
    """


class NoGridError(ValueError):
    """Nothing in the metadata places a field in space.

    See Also
    --------
    DataArrayAccessor.grid : Names the coordinates that are not detected.

    Examples
    --------
    >>> xr.DataArray(np.ones((9, 9))).diffcov.grid()
    Traceback (most recent call last):
    xdiffcov.errors.NoGridError: ...
    """


class UnknownVariableError(KeyError, ValueError):
    """A name is not in the Dataset, the DataTree or the table of observations.

    See Also
    --------
    NoGridError : For a variable that is there, but on no grid.

    Examples
    --------
    >>> xr.Dataset({"sst": 1.0}).diffcov.grid("tos")
    Traceback (most recent call last):
    xdiffcov.errors.UnknownVariableError: There is no variable 'tos'. Choose from ...
    """

    def __str__(self) -> str:
        return str(self.args[0])  # KeyError would wrap the message in quotes


class AccuracyWarning(UserWarning):
    """A result is less accurate than the defaults promise.

    See Also
    --------
    Operator.normalization : Its attributes hold the estimated error of the factors.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=xdc.AccuracyWarning):
    ...     pass  # here such a result stops the program
    """


class ConvergenceWarning(UserWarning):
    """An analysis or a cross-validation stopped before it reached its tolerance.

    See Also
    --------
    Analysis : Says whether it `converged`, and with what `residual`.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=xdc.ConvergenceWarning):
    ...     pass  # here an analysis that does not converge stops the program
    """


class GridWarning(UserWarning):
    """The grid or its mask looks wrong, but can be used.

    See Also
    --------
    Grid : Its repr says what was read and what was assumed.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=xdc.GridWarning):
    ...     pass  # for a grid that you have checked
    """


REPORT: ContextVar[Callable[..., None]] = ContextVar("report", default=warnings.warn)
"""How to warn. A task on a cluster sets one that reaches the user, and not only a log."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn the user, at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("xdiffcov."):
        frame, level = frame.f_back, level + 1
    REPORT.get()(message, category, stacklevel=level)
