"""The order of an operator's steps, on NumPy or dask arrays of shape (..., levels, *horizontal).

Steps run on blocks, and are in `steps`. What is here needs no more than the outline of the grid.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import reduce
from itertools import product
from operator import add, mul, truediv
from typing import Any

from xdiffcov.chunks.sizing import BY_TASKS, whole_columns, whole_fields, without_empty_chunks
from xdiffcov.chunks.task_ordering import in_turn
from xdiffcov.chunks.windows import is_whole, map_windows
from xdiffcov.operator import steps
from xdiffcov.operator.steps import Input
from xdiffcov.runtime.arrays import AnyArray, is_lazy

PLAIN = Input()
Step = Callable[..., AnyArray]


class Algebra(ABC):
    """C = D S Sᵀ D with S = S_vertical S_horizontal, and the filter that keeps the mean.

    The two factors do not commute over topography, so S is always followed by its own transpose.
    If the stages have several terms, S has one component for each pair of them.

    Attributes
    ----------
    domain : The grid, or its outline.
    terms : The number of terms of the horizontal and of the vertical stage; 0 if it is absent.
    key : The name under which the operator enters a dask graph.
    """

    domain: Any
    terms: tuple[int, int]
    key: str

    @abstractmethod
    def node(self) -> Any:
        """The `Pipeline` that runs the steps, as a dask object."""

    @abstractmethod
    def _scale_for(self, x: AnyArray) -> AnyArray:
        """D as (levels, *horizontal), with 1 on land, lazy if x is."""

    @abstractmethod
    def _merge(self, x: AnyArray) -> AnyArray:
        """x with equal values on the copies of each cell."""

    @abstractmethod
    def _across(self, x: AnyArray, method: str, term: int | None = None) -> AnyArray:
        """x after a method of the horizontal stage, if there is one."""

    def _rechunked(self, x: AnyArray, method: str) -> AnyArray:
        """A lazy x in the chunks that suit a horizontal method, where those are known."""
        return x

    @property
    def components(self) -> list[tuple[int, ...]]:
        """The (horizontal, vertical) terms of each component of S."""
        return list(product(*(range(max(count, 1)) for count in self.terms)))

    def apply(self, x: AnyArray, given: Input = PLAIN) -> AnyArray:
        """C x."""
        return self._run(Algebra._covariance, x, given, before=mul, after=mul)

    def sqrt(self, v: AnyArray, component: int, given: Input = PLAIN) -> AnyArray:
        """One component of D S, times v."""
        return self._run(Algebra._root, v, component, given, after=mul)

    def sqrt_adjoint(self, x: AnyArray, component: int, given: Input = PLAIN) -> AnyArray:
        """The transpose of `sqrt`."""
        return self._run(Algebra._root_adjoint, x, component, given, before=mul)

    def inverse(self, x: AnyArray, given: Input = PLAIN) -> AnyArray:
        """C⁻¹ x."""
        return self._run(Algebra._inverse, x, given, before=truediv, after=truediv)

    def smooth(self, x: AnyArray, given: Input = PLAIN) -> AnyArray:
        """The local mean of the values of x that are not missing."""
        return self._run(Algebra._smooth, x, given)

    def sample(self, members: AnyArray, seed: int) -> AnyArray:
        """Random fields with correlation C. `members` holds the member's number in every cell."""
        return self._run(Algebra._sample, members, seed, after=mul)

    def _scale_like(self, x: AnyArray) -> AnyArray:
        scale = self._scale_for(x).astype(x.dtype, copy=False)
        return scale.rechunk(x.chunks[-scale.ndim :], method=BY_TASKS) if is_lazy(x) else scale

    def _lazy_scale(self, together: bool = False) -> AnyArray:
        """D from a task for each level, unless they go `together`, and for each set of columns."""
        import dask.array as da

        layout = self.domain.layout
        scale = da.zeros(layout, chunks=(-1 if together else 1, *layout[1:]))
        scale = map_windows(steps.level_variance, self, scale)
        return map_windows(steps.scale, self, self._in_columns(scale))

    def _run(
        self,
        operation: Step,
        x: AnyArray,
        *args: Any,
        before: Step | None = None,
        after: Step | None = None,
    ) -> AnyArray:
        """Run an operation, as a single task for each chunk if chunks can cover the domain.

        `before` and `after` combine its input and its result with D.
        """
        y, whole = x, False
        if is_lazy(x):
            y = without_empty_chunks(x)
            copies, levels = 5 if before or after else 3, x.ndim - len(self.domain.layout)
            joined = whole_fields(y, levels, copies) if self.terms[1] else y
            if operation in (Algebra._smooth, Algebra._covariance):
                joined = self._rechunked(
                    joined, "smooth" if operation is Algebra._smooth else "square"
                )
            if whole := is_whole(joined, self.domain.layout):
                y = joined
        scale = self._scale_like(y) if before or after else None
        if self.terms[1] and is_lazy(y) and not whole:
            y = in_turn(y, y.ndim - len(self.domain.layout), scale)
        y = before(y, scale) if before else y
        y = (
            map_windows(steps.whole, self, y, operation.__name__, *args)
            if whole
            else operation(self, y, *args)
        )
        y = after(y, scale) if after else y
        return y.rechunk(x.chunks, method=BY_TASKS) if is_lazy(x) else y

    def _covariance(self, x: AnyArray, given: Input) -> AnyArray:
        x = self._admit(x, given)
        terms = (
            self._down(self._across(self._down(x, "root_adjoint", term), "square"), "root", term)
            for term in range(max(self.terms[1], 1))
        )
        return reduce(add, terms)

    def _root(self, v: AnyArray, component: int, given: Input | None) -> AnyArray:
        level, column = self.components[component]
        v = v if given is None else self._admit(v, given)
        return self._down(self._across(v, "root", level), "root", column)

    def _root_adjoint(self, x: AnyArray, component: int, given: Input) -> AnyArray:
        level, column = self.components[component]
        x = self._down(self._admit(x, given), "root_adjoint", column)
        return self._across(x, "root_adjoint", level)

    def _inverse(self, x: AnyArray, given: Input) -> AnyArray:
        return self._sandwich(self._admit(x, given), "inverse")

    def _sample(self, members: AnyArray, seed: int) -> AnyArray:
        components = range(len(self.components))
        noise = (map_windows(steps.noise, self, members, seed, c) for c in components)
        return reduce(add, (self._root(v, c, None) for c, v in enumerate(noise)))

    def _smooth(self, x: AnyArray, given: Input) -> AnyArray:
        return self._sandwich(self._admit(x, given, gaps=True), "smooth")

    def _sandwich(self, x: AnyArray, method: str) -> AnyArray:
        """A horizontal method between two vertical halves of it."""
        if not self.terms[0] or self.terms[1] > 1:  # a sum has no half
            return self._down(self._across(x, method), method)
        half = {"smooth": "half_smooth", "inverse": "root_inverse"}[method]
        return self._down(self._across(self._down(x, half), method), half)

    def _admit(self, x: AnyArray, given: Input, gaps: bool = False) -> AnyArray:
        return map_windows(steps.screen, self, self._merge(x), given, gaps)

    def _down(self, x: AnyArray, method: str, term: int | None = None) -> AnyArray:
        if not self.terms[1]:
            return x
        result = map_windows(steps.vertical, self, self._in_columns(x), method, term)
        return result.rechunk(x.chunks, method=BY_TASKS) if is_lazy(x) else result

    def _in_columns(self, x: AnyArray) -> AnyArray:
        """x with whole columns in its chunks, if there is a vertical stage."""
        needed = self.terms[1] and is_lazy(x)
        return whole_columns(x, x.ndim - len(self.domain.layout)) if needed else x
