"""The name of a vector: two variables, and what their metadata may not say."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Literal, TypeAlias

from xdiffcov.runtime.signatures import suggests_keywords

Axes: TypeAlias = Literal["geographic", "grid"]


class NotAsVectorError(ValueError):
    """Two components cannot be filtered together as asked, though each could be alone."""


@suggests_keywords
@dataclass(frozen=True, repr=False)
class Vector:
    """Two variables that are the components of one horizontal vector. It stands for a name.

    Parameters
    ----------
    u, v : str
        The eastward and the northward component, or those along the grid's x and y.
    axes : {"geographic", "grid"}, optional
        Which of the two, where standard names and the model's convention do not say.
    divergent : float, optional
        The share of a sample's variance that is divergent, from 0 to 1. The model is then that of
        the streamfunction and the velocity potential. `smooth` takes no notice of it.
    staggered : bool, optional
        Whether components with the same dimensions lie on the faces of a C grid, as NEMO's do.
    closed : bool, optional
        Whether the edges of the grid are walls. By default a flow may cross them.

    See Also
    --------
    VectorOperator : The correlation operator of a vector.
    DatasetAccessor.helmholtz : Its rotational and divergent parts.

    Examples
    --------
    >>> coords = {"lat": np.arange(-87.0, 90, 6), "lon": np.arange(0.0, 360, 6)}
    >>> ones = xr.DataArray(np.ones((30, 60)), coords)
    >>> ds = xr.Dataset({"u": ones * np.cos(np.radians(ones.lat)), "v": 0 * ones})
    >>> smooth = ds.diffcov.smooth(xdc.Vector("u", "v"), horizontal="500 km")
    >>> bool(abs(smooth - ds).to_array().max() < 0.01)
    True
    """

    u: Hashable
    v: Hashable
    _: KW_ONLY
    axes: Axes | None = None
    divergent: float | None = None
    staggered: bool | None = None
    closed: bool | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.u, Hashable) and isinstance(self.v, Hashable)):
            raise TypeError(
                "A Vector takes the names of two variables. Put the arrays in a Dataset, and call "
                "its .diffcov."
            )
        if self.u == self.v:
            raise ValueError(f"Both components are {self.u!r}. Name two variables.")
        if self.axes not in (None, "geographic", "grid"):
            raise ValueError(f"There are no axes {self.axes!r}. Give 'geographic' or 'grid'.")
        share = self.divergent
        real = isinstance(share, Real) and not isinstance(share, bool)
        if share is not None and not (real and 0 <= share <= 1):
            raise ValueError(f"divergent={share!r} is not a share. Give a number from 0 to 1.")

    @property
    def names(self) -> tuple[Hashable, Hashable]:
        """The names u and v."""
        return self.u, self.v

    def __repr__(self) -> str:
        options = list(vars(self).items())[2:]
        given = "".join(f", {key}={value!r}" for key, value in options if value is not None)
        return f"Vector({self.u!r}, {self.v!r}{given})"
