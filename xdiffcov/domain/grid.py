"""The Grid: what users see of a domain."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xdiffcov.domain.domain import Domain
from xdiffcov.domain.labels import Labels
from xdiffcov.runtime.arrays import AnyArray, BoolArray, FloatArray
from xdiffcov.runtime.reprs import Summarized, Summary


class Grid(Summarized):
    """The cells on which a field lives. Get one from ``ds.diffcov.grid(name)``.

    Its repr says what was read from which variable, and what was assumed. Pass it as ``grid=`` to
    use it for other fields.

    See Also
    --------
    DataArrayAccessor.grid : Reads one, and overrides what is detected.

    Examples
    --------
    >>> field = xr.DataArray(np.ones((9, 9)), {"lat": range(9), "lon": range(9)})
    >>> grid = field.where(field.lon > 0).diffcov.grid()
    >>> grid.dims, int(grid.mask.sum())
    (('lat', 'lon'), 72)
    >>> round(float(grid.area.sel(lat=0, lon=4)) / 1e6)  # km²
    12364
    """

    def __init__(self, domain: Domain) -> None:
        self._domain = domain

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions, the vertical one first."""
        return self._labels.dims

    @property
    def mask(self) -> xr.DataArray:
        """True on wet cells."""
        return self._labels.label(
            self._cells(_wet, "mask", bool), "mask", {"long_name": "wet cell"}
        )

    @property
    def area(self) -> xr.DataArray:
        """Cell areas in m².

        Land and the copies of a cell (halo, fold, pole) have 0, so that ``(x * grid.area).sum()``
        counts each cell once.
        """
        labels, area = self._labels, self._cells(_area, "area", float, by_level=False)
        coords = {
            k: v.copy() for k, v in labels.coords.items() if {*v.dims} <= {*labels.horizontal}
        }
        attrs = {"standard_name": "cell_area", "units": "m2"}
        return labels.restacked(xr.DataArray(area, coords, labels.horizontal, "area", attrs))

    @property
    def volume(self) -> xr.DataArray:
        """Area times thickness, on a grid with levels. Land and copies have 0."""
        if (levels := self._known.levels) is None:
            raise AttributeError("This grid has no levels, and so no volume. Use its area.")
        units = {"m": "m3", "Pa": "m2 Pa", "cell": "m2"}[levels.unit]
        attrs = {"long_name": "cell volume", "units": units}
        return self._labels.label(self._cells(_volume, "volume", float), "volume", attrs)

    @property
    def _known(self) -> Domain:
        """The domain, or as much of it as has been read."""
        return self._domain

    @property
    def _labels(self) -> Labels:
        return self._domain.labels

    def _cells(
        self,
        function: Callable[[Domain], np.ndarray],
        name: str,
        dtype: DTypeLike,
        by_level: bool = True,
    ) -> AnyArray:
        """A function of the domain, on all its dimensions or else on the horizontal ones."""
        domain = self._domain
        return function(domain).reshape(domain.shape if by_level else domain.mesh.shape)

    def _summary(self) -> Summary:
        domain = self._known
        count = "read in tiles" if domain.place else f"{len(domain.unknowns):,} wet cells"
        return Summary("Grid", domain.notes, self._labels.sizes, count)


def _wet(domain: Domain) -> BoolArray:
    return domain.wet.copy()


def _area(domain: Domain) -> FloatArray:
    return np.where(domain.wet.any(axis=0), domain.mesh.area, 0)


def _volume(domain: Domain) -> FloatArray:
    assert domain.levels is not None
    return np.where(domain.wet, domain.mesh.area * domain.levels.thickness, 0)
