"""What the metadata says of the two components of a vector."""

import re
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import changes_along
from xdiffcov.domain.grid import Grid
from xdiffcov.domain.labels import Labels
from xdiffcov.readers.conventions import Convention, is_level, named_dims
from xdiffcov.readers.metadata import Metadata, attribute, variable
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.read import grid_dims
from xdiffcov.readers.staggered_grid import find_convention
from xdiffcov.vectors import naming
from xdiffcov.vectors.vector import Axes, NotAsVectorError, Vector


class Components:
    """The two fields of a vector in a Dataset, with the mesh file or the Grid given for them."""

    def __init__(self, dataset: xr.Dataset, vector: Vector, grid: Any) -> None:
        self.dataset, self.vector, self.grid = dataset, vector, grid
        self.fields = u, v = [variable(dataset, name) for name in vector.names]
        naming.check_order(u, v)
        self.mesh = grid if isinstance(grid, xr.Dataset) else None
        files = (file for file in (dataset, self.mesh) if file is not None)
        found = (find_convention(Metadata(xr.DataArray(0.0), file)) for file in files)
        self.convention: Convention | None = next(filter(None, found), None)

    @property
    def axes(self) -> Axes | None:
        """Those given, or those that the metadata names."""
        found = {naming.axes_of(field, self.convention) for field in self.fields} - {None}
        if len(found) > 1 and not self.vector.axes:
            raise NotAsVectorError(
                f"Of {self.vector}, one component is along the grid and the other is eastward or "
                "northward. Name a pair, or give axes=."
            )
        return self.vector.axes or next(iter(found), None)

    @property
    def staggered(self) -> bool:
        """Whether the components lie on the faces of a C grid."""
        u, v = self.fields
        if set(u.dims) != set(v.dims) or self.vector.staggered is not None:
            return set(u.dims) != set(v.dims) or bool(self.vector.staggered)
        known = naming.by_name(u.name)
        pairs = f"{naming.NEMO_PAIRS} {naming.CMIP_PAIRS if 'nav_lon' in u.coords else ''}"
        is_nemo = self.convention is not None and self.convention.name == "NEMO"
        is_named = known and known.quantity in pairs.split()
        is_regridded = {place.ndim for place in places(u)} == {1}  # NEMO writes two dimensions
        if self.axes == "geographic" or not (is_nemo or (is_named and not is_regridded)):
            return False
        # NEMO's arrays all have the same dimensions, so only coordinates can say otherwise.
        listed = [attribute(field, "coordinates") for field in self.fields]
        return not all(re.search("glamt|grid_T", names) for names in listed)

    @property
    def point(self) -> str:
        """Whose coordinates NEMO's merged files kept: "T", "U" or "V", as the first file's are."""
        said = [place.attrs.get("nav_model") for place in places(self.fields[0])]
        said += [self.dataset.attrs.get(key) for key in ("description", "name")]
        found = re.search(r"grid[_-]([TUV])(?![A-Za-z])|\b([TUV]) grid", str(said))
        return found[1] or found[2] if found else "U"

    @property
    def moving(self) -> tuple[str, ...]:
        """The dimensions along which the coordinates change."""
        u, v = self.fields
        dims, found = {*u.dims, *v.dims}, places(self.dataset)  # the cells' are among these
        if self.convention:
            metadata, cells = Metadata(u, self.dataset), self.convention.t
            found += map(metadata.get, metadata.named(cells.lon, cells.lat))
        timed = [place for place in found if place.ndim > 2 and dims.issuperset(place.dims)]
        if isinstance(self.grid, Grid) or not timed:
            return ()
        level, across = self.dims(u)
        across += self.dims(v)[1]
        return changes_along([c for c in timed if level not in c.dims], across) if across else ()

    def dims(self, field: xr.DataArray) -> tuple[str | None, tuple[str, ...]]:
        """The vertical dimension of a component, and the horizontal ones."""
        named = named_dims(field.dims)
        if named and field.ndim == 2:
            return None, named
        level, across = grid_dims(field, self.dataset, None, Overrides())
        if self.mesh is not None and not (across and (level or field.ndim == len(across))):
            bare = field.drop_vars([place.name for place in places(field) if place.ndim > 1])
            level, across = grid_dims(bare, None, self.mesh, Overrides())
        cells = self.grid._domain if isinstance(self.grid, Grid) else None
        if named and not across:
            across = (*(cells.mesh.dims if cells else self._cell_dims)[:-2], *named)
        if named and across[-2:] == named[::-1]:  # the grid is turned
            across = (*across[:-2], *named)
        if level is None and cells and cells.levels:
            level = next((str(dim) for dim in field.dims if is_level(dim)), None)
        return level, across

    @cached_property
    def _cell_dims(self) -> tuple[str, ...]:
        """The horizontal ones of a field on the rows of u and the columns of v, if it had any."""
        u, v = self.fields
        if not ((own := named_dims(u.dims)) and (other := named_dims(v.dims))):
            return ()
        sizes = {dim: n for dim, n in u.sizes.items() if dim != own[1]}
        sizes[other[1]] = v.sizes[other[1]]
        coords = {k: c for k, c in self.dataset.coords.items() if sizes.keys() >= set(c.dims)}
        cells = xr.DataArray(np.broadcast_to(0.0, tuple(sizes.values())), coords, tuple(sizes))
        return grid_dims(cells, self.dataset, self.mesh, Overrides())[1]

    def labels(self, field: xr.DataArray) -> Labels:
        """Those of one component, without reading its grid."""
        level, across = self.dims(field)
        sizes = {dim: field.sizes[dim] for dim in (*([level] if level else []), *across)}
        placing = tuple(place.name for place in places(field))
        given = field.coords.variables.items()
        own = {k: c for k, c in given if c.ndim and (k in placing or set(c.dims) <= set(sizes))}
        coords = {k: c.isel({d: 0 for d in c.dims if d not in sizes}) for k, c in own.items()}
        return Labels(sizes, level, coords, placing).like(field)


def places(field: xr.DataArray | xr.Dataset) -> list[xr.DataArray]:
    """The coordinates that are longitudes or latitudes."""
    named = (field[k] for k in field.coords if re.search("lon|lat", str(k).lower()))
    return [coord for coord in named if coord.ndim and coord.dtype.kind == "f"]
