"""The versions of the format, and the way from each to the next."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

Contents: TypeAlias = tuple[dict[str, Any], dict[str, np.ndarray]]
"""A file's description, as parsed JSON, and its arrays."""

UPGRADES: list[Callable[[dict[str, Any], dict[str, np.ndarray]], Contents]] = []
"""The first turns version 1 into version 2, and so on. Appending one makes a new version."""


def current() -> int:
    """The version that is written, and the only one that the readers of records know."""
    return 1 + len(UPGRADES)


def upgrade(version: int, description: dict[str, Any], arrays: dict[str, np.ndarray]) -> Contents:
    """The contents of a file of `version`, as the current version would hold them."""
    for step in UPGRADES[version - 1 :]:
        description, arrays = step(description, arrays)
    return description, arrays
