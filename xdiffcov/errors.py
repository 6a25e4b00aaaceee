"""The package's own exceptions and warnings. Other bad input raises ValueError or TypeError."""

import sys
import warnings
from collections.abc import Callable
from contextvars import ContextVar


class LimitError(ValueError):
    """A request needs more work or memory than `set_options` allows."""


class ConvergenceError(ValueError):
    """An iteration did not reach its tolerance."""


class NoGridError(ValueError):
    """Nothing in the metadata places a field in space."""


class UnknownVariableError(KeyError, ValueError):
    """A name is not in the Dataset."""

    def __str__(self) -> str:
        return str(self.args[0])  # KeyError would wrap the message in quotes


class AccuracyWarning(UserWarning):
    """A result is less accurate than the defaults promise."""


class ConvergenceWarning(UserWarning):
    """An analysis stopped before it reached its tolerance."""


class GridWarning(UserWarning):
    """The grid or its mask looks wrong, but can be used."""


REPORT: ContextVar[Callable[..., None]] = ContextVar("report", default=warnings.warn)
"""How to warn. A task on a cluster sets one that reaches the user, and not only a log."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn the user, at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("xdiffcov."):
        frame, level = frame.f_back, level + 1
    REPORT.get()(message, category, stacklevel=level)
