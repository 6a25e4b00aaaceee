"""The one place that says how kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from xdiffcov.kernels.compiler import Compiler
from xdiffcov.runtime.host import uncollected

# No `parallel`: numba's threading layers abort under dask's threads or kill forked children.
# No `fastmath`: kernels test for NaN, and results must not depend on how a loop was reordered.
# Nothing calls a kernel through a C pointer, and its wrapper for that takes time to compile.
_POLICY = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": Compiler,
}


class _QuickCache(FunctionCache):
    """Loads machine code without first setting up the compiler, which takes a third of a second."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except (AttributeError, TypeError, OSError):  # another numba, or a file that is in use
            return super().load_overload(sig, target_context)


def jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use, and keep the code on disk if anywhere is writable."""
    kernel = numba.njit(**_POLICY)(function)
    if kernel is not function:  # as it is under NUMBA_DISABLE_JIT
        kernel.compile = uncollected()(kernel.compile)
        # The search for numba's extensions takes 0.1 s, and compiling does it anyway.
        kernel._compilation_chain_init_hook = lambda: None
        with suppress(RuntimeError):  # a read-only install without a home directory
            kernel._cache = _QuickCache(function)
    return kernel


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a helper that is compiled into the kernels that call it."""
    return numba.njit(inline="always", **_POLICY)(function)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same for one that is called in many places, and so is compiled only once."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_POLICY)(function)
