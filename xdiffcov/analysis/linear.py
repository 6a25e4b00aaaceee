"""Linear operators that users supply, and the test of their adjoints."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
import xarray as xr

from xdiffcov.analysis.packing import Packing, on_vectors
from xdiffcov.domain.grid import Grid
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.signatures import suggests_keywords
from xdiffcov.vectors.operator import VectorOperator

Map: TypeAlias = Callable[[Any], Any]
_ACCEPTED = 1e-5  # leaves room for float32


class HasAdjoint(Protocol):
    """A linear function and its transpose, such as `Linear`, `Regression` or `Winds`."""

    def forward(self, state: Any, /) -> Any: ...

    def adjoint(self, state: Any, /) -> Any: ...


LinearLike: TypeAlias = HasAdjoint | Sequence[Callable[[Any], Any]]
"""Such an object, or just its two functions."""


@suggests_keywords
@dataclass(frozen=True)
class Linear:
    """A linear function of fields and its transpose, as a balance or as a forecast model.

    Both get zeros on land, and what they return there is ignored.

    Parameters
    ----------
    forward : callable
        Maps a state to a state.
    adjoint : callable
        Its transpose under the plain sum over distinct wet cells, without area weights. It is
        tested before it is used.

    See Also
    --------
    adjoint_error : That test, to run yourself.

    Examples
    --------
    >>> shift = xdc.Linear(lambda x: x.roll(x=1), lambda y: y.roll(x=-1))
    >>> shift.forward(xr.DataArray([1, 0, 0], dims="x")).values
    array([0, 1, 0])
    """

    forward: Callable[[Any], Any]
    adjoint: Callable[[Any], Any]


@suggests_keywords
def adjoint_error(
    forward: Callable[[Any], Any],
    adjoint: Callable[[Any], Any],
    like: xr.DataArray | xr.Dataset | tuple[xr.DataArray | xr.Dataset, ...],
    *,
    grid: Grid | VectorOperator | None = None,
    seed: int = 0,
) -> float:
    """The dot-product test: how far ⟨A x, y⟩ is from ⟨x, Aᵀ y⟩, relatively, for random x and y.

    Parameters
    ----------
    forward, adjoint : callable
        A, and what is meant to be its transpose.
    like : DataArray, Dataset or tuple of them
        An input of `forward`. Its missing values stay missing.
    grid : Grid or VectorOperator, optional
        Needed if the array repeats cells, in a halo, a fold or a pole row, so that each counts
        once. For a vector give its operator, since the copies of its components turn.
    seed : int
        Of x and y.

    Returns
    -------
    float
        About 1e-15 for a true pair in float64.

    See Also
    --------
    Linear : Holds such a pair.

    Examples
    --------
    >>> like = xr.DataArray(np.ones(5), dims="x")
    >>> xdc.adjoint_error(lambda x: x.roll(x=1), lambda y: y.roll(x=-1), like) < 1e-14
    True
    """
    rng = np.random.default_rng(seed)

    layout = grid._layout if isinstance(grid, VectorOperator) else None
    cells = grid.grid if isinstance(grid, VectorOperator) else grid
    names = layout.vector.names if layout else ()
    points = dict(zip(names, map(Grid, layout.domains), strict=True)) if layout else {}

    def noise(field: xr.DataArray) -> xr.DataArray:
        values, own = rng.normal(size=field.shape), points.get(field.name, cells)
        if own is not None and set(own._domain.mesh.dims) <= set(field.dims):
            mesh = own._domain.mesh
            field = field.transpose(..., *mesh.dims)
            values = values.reshape(-1, len(mesh))[:, mesh.owner].reshape(field.shape)
        return field.copy(data=values).where(field.notnull())

    def dot(a: Any, b: Any) -> float:
        if isinstance(a, tuple):
            return float(np.sum([dot(*pair) for pair in zip(a, b, strict=True)]))
        if isinstance(a, xr.Dataset):
            return float(np.sum([dot(a[name], b[name]) for name in a]))
        own = points.get(a.name, cells)
        once = own.area > 0 if own and set(own.area.dims) <= set(a.dims) else True
        return float((a * b * once).sum())

    def random(state: Any) -> Any:
        if isinstance(state, tuple):
            return tuple(map(random, state))
        if not isinstance(state, xr.Dataset):
            return noise(state)
        state = state.map(noise)
        if layout and all(name in state for name in names):
            parts = layout.with_copies([state[name].variable for name in names])
            state = state.assign(dict(zip(names, parts, strict=True)))
        return state

    image = forward(x := random(like))
    back = adjoint(y := random(image))
    return _relative(dot(image, y), dot(x, back), dot(image, image), dot(back, back))


def _relative(left: float, right: float, *squares: float) -> float:
    """Against the usual size of such products, which a chance near-zero one does not upset."""
    return abs(left - right) / (max(abs(left), abs(right), max(squares) ** 0.5) or 1)


def check_pair(pair: HasAdjoint, source: Packing, target: Packing, role: str) -> None:
    """Refuse a pair of functions that are not each other's transposes."""
    rng = np.random.default_rng(0)
    x: FloatArray = rng.normal(size=source.size)
    y: FloatArray = rng.normal(size=target.size)
    image = on_vectors(pair.forward, source, target, 0)(x)
    back = on_vectors(pair.adjoint, target, source, 0)(y)
    error = _relative(*map(float, (image @ y, x @ back, image @ image, back @ back)))
    if not error < _ACCEPTED:
        raise ValueError(
            f"{role} fails the dot-product test, with an error of {error:.2g}. Its adjoint must be "
            "its transpose, and neither may give missing values. Try them with adjoint_error."
        )


def as_pair(given: Any, role: str) -> HasAdjoint:
    """An object with `forward` and `adjoint`, from one or from two functions."""
    if isinstance(given, tuple | list) and len(given) == 2 and all(map(callable, given)):
        return Linear(*given)
    if not (hasattr(given, "forward") and hasattr(given, "adjoint")):
        raise TypeError(f"{role} needs a function and its adjoint. Give Linear(forward, adjoint).")
    return given
