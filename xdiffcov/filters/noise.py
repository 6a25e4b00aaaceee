"""White noise that depends on a seed, the member and the cell, and on nothing else."""

from numbers import Integral
from typing import Any

import numpy as np

from xdiffcov.kernels.noise import fill_normal
from xdiffcov.runtime.arrays import FloatArray, IntArray

SAMPLES, NORMALIZATION, CONTROL = 0, 1, 2
"""Streams. An ensemble must not be made of the noise that normalized it."""


def check_whole(value: Any, name: str, least: int) -> int:
    """`value` as an int, if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name}={value!r} is not valid. Give a whole number of at least {least}.")
    return int(value)


def chosen_seed(seed: int | None) -> int:
    """The seed given, or a fresh one."""
    return (
        int(np.random.default_rng().integers(2**31))
        if seed is None
        else check_whole(seed, "seed", 0)
    )


def normal(seed: int, stream: tuple[int, ...], members: IntArray, cells: IntArray) -> FloatArray:
    """Independent standard normal values, as an array (members, cells)."""
    key = np.random.SeedSequence(seed, spawn_key=stream).generate_state(1, np.uint64)[0]
    values = np.empty((len(members), len(cells)))
    fill_normal(key, np.array(members, np.int64), np.array(cells, np.int64), values)
    return values
