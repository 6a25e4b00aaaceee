"""The one place that says how kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

# No `parallel`: numba's threading layers abort under dask's threads or kill forked children.
# No `fastmath`: kernels test for NaN, and results must not depend on how a loop was reordered.
# Nothing calls a kernel through a C pointer, and its wrapper for that takes time to compile.
_POLICY = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use, and keep the code on disk if anywhere is writable."""
    try:
        return numba.njit(cache=True, **_POLICY)(function)
    except RuntimeError:  # a read-only install without a home directory
        return numba.njit(**_POLICY)(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a helper that is compiled into the kernels that call it."""
    return numba.njit(inline="always", **_POLICY)(function)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same for one that is called in many places, and so is compiled only once."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_POLICY)(function)
