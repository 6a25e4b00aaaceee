"""The Grid: what users see of a domain."""

import numpy as np
import xarray as xr

from xdiffcov.domain.domain import Domain
from xdiffcov.runtime.reprs import as_html


class Grid:
    """The cells on which a field lives. Get one from ``ds.diffcov.grid(name)``.

    Its repr says what was read from which variable, and what was assumed.
    """

    def __init__(self, domain: Domain) -> None:
        self._domain = domain

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions, the vertical one first."""
        return self._domain.dims

    @property
    def mask(self) -> xr.DataArray:
        """True on wet cells."""
        wet = self._domain.wet.reshape(self._domain.shape).copy()
        return self._domain.label(wet, "mask", {"long_name": "wet cell"})

    @property
    def area(self) -> xr.DataArray:
        """Cell areas in m².

        Land and the copies of a cell (halo, fold, pole) have 0, so that ``(x * grid.area).sum()``
        counts each cell once.
        """
        domain, mesh = self._domain, self._domain.mesh
        area = np.where(domain.wet.any(axis=0), mesh.area, 0).reshape(mesh.shape)
        coords = {k: v.copy() for k, v in domain.coords.items() if set(v.dims) <= set(mesh.dims)}
        attrs = {"standard_name": "cell_area", "units": "m2"}
        return domain.labels.restacked(xr.DataArray(area, coords, mesh.dims, "area", attrs))

    @property
    def volume(self) -> xr.DataArray:
        """Area times thickness, on a grid with levels. Land and copies have 0."""
        domain, levels = self._domain, self._domain.levels
        if levels is None:
            raise AttributeError("This grid has no levels, and so no volume. Use its area.")
        units = {"m": "m3", "Pa": "m2 Pa", "cell": "m2"}[levels.unit]
        volume = np.where(domain.wet, domain.mesh.area * levels.thickness, 0)
        attrs = {"long_name": "cell volume", "units": units}
        return domain.label(volume.reshape(domain.shape), "volume", attrs)

    def __repr__(self) -> str:
        domain = self._domain
        sizes = ", ".join(f"{d}: {n}" for d, n in zip(domain.dims, domain.shape, strict=True))
        width = max(map(len, domain.notes))
        lines = [f"  {topic:<{width}}  {note}" for topic, note in domain.notes.items()]
        return "\n".join([f"<xdiffcov.Grid ({sizes}), {len(domain.unknowns):,} wet cells>", *lines])

    _repr_html_ = as_html
