"""A grid that is too large to read at once, and hands out one tile of itself at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeAlias, TypeVar, cast

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import is_tiled, sampled
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.labels import Labels
from xdiffcov.grid.curve import ranks_of
from xdiffcov.grid.curve_mesh import CurveMesh
from xdiffcov.grid.cut import Place
from xdiffcov.grid.region import RIM, Region, compact, everywhere, joined, take, within
from xdiffcov.grid.samples import bands, sampled_region
from xdiffcov.grid.tiling import Tiling
from xdiffcov.runtime.arrays import IntArray
from xdiffcov.runtime.nested import replaced
from xdiffcov.units import dequantify, describe

Things = TypeVar("Things")
Assemble: TypeAlias = Callable[[Any, Place], Domain | None]


def cut(things: Things, indices: Mapping[Any, IntArray]) -> Things:
    """Nested values, with each DataArray in them reduced to these indices."""
    where = {dim: compact(index) for dim, index in indices.items()}
    return replaced(things, xr.DataArray, lambda array: array.isel(where, missing_dims="ignore"))


def cut_out(things: Things, region: Region, dims: Sequence[str], seams: Tiling) -> Things:
    """Likewise, from the whole grid to a region, which may have several `Tiling.parts`."""
    parts, sizes = seams.parts(region), dict(zip(dims, seams.shape, strict=True))
    if len(parts) == 1 and all(map(np.array_equal, parts[0].source, region)):
        return cut(things, dict(zip(dims, region, strict=True)))

    def gathered(array: xr.DataArray) -> xr.DataArray:
        if not set(dims) & set(array.dims):
            return array
        whole = spread(dequantify(array), dict(list(sizes.items())[seams.panel_axis :]))
        own = [dim for dim in dims if dim in whole.dims]
        data, last = whole.variable.transpose(..., *own), slice(-len(own), None)
        values = [np.asarray(take(data.data, part.source[last])) for part in parts]
        places = [part._replace(place=part.place[last]) for part in parts]
        found = xr.Variable(data.dims, joined(places, values, [*map(len, region[last])]))
        return xr.DataArray(found.transpose(*whole.dims), name=array.name, attrs=array.attrs)

    return replaced(things, xr.DataArray, gathered)


def spread(array: xr.DataArray, sizes: Mapping[str, int]) -> xr.DataArray:
    """An array on all of some dimensions if it has any, since they mix where panels turn."""
    lacking = {dim: size for dim, size in sizes.items() if dim not in array.dims}
    return array.expand_dims(lacking) if 0 < len(lacking) < len(sizes) else array


def at_samples(things: Things, labels: Labels) -> Things:
    """Likewise, to the rows and columns of `samples.sample`."""
    across = labels.horizontal

    def small(array: xr.DataArray) -> xr.DataArray:
        if not is_tiled(array, across):
            return cut(array, {dim: bands(labels.sizes[dim]) for dim in across[-2:]}).compute()
        values = sampled(array.variable, across).transpose(*array.dims)
        return xr.DataArray(values, name=array.name, attrs=array.attrs)

    return replaced(things, xr.DataArray, small)


@dataclass(frozen=True, eq=False)
class Tiles(Generic[Things]):
    """What was read of a grid, as DataArrays that may be lazy, and how to make a tile of that.

    Attributes
    ----------
    place : The levels and the region that the arrays cover. In a task that is not everything.
    assemble : Makes the domain at a place from the `description` there. None if it is all land.
    pilot : A domain of small samples from all over the grid. Tasks go without.
    parameters : Further values, whose DataArrays are cut in the same way.
    """

    labels: Labels
    key: str
    place: Place
    description: Any
    assemble: Assemble
    pilot: Domain
    parameters: Things

    @staticmethod
    def sampled(
        labels: Labels, key: str, place: Place, description: Any, assemble: Assemble
    ) -> "Tiles[None] | None":
        """These tiles with their pilot, which settles the verdicts. None if that is all land."""
        region = sampled_region(place.topology.shape)
        if (
            pilot := assemble(at_samples(description, labels), replace(place, region=region))
        ) is None:
            return None
        return Tiles(
            labels, key, place, description, assemble, replace(pilot, coords=labels.coords), None
        )

    @property
    def topology(self) -> Any:
        return self.place.topology

    def with_parameters(self, parameters: Any, key: str) -> "Tiles[Any]":
        """These tiles, with values that must lie on the grid. Those lose their coordinates."""

        def bare(array: xr.DataArray) -> xr.DataArray:
            array = self.labels.parameter(array, f"The parameter {describe(array)}")
            array = xr.DataArray(dequantify(array).variable.copy(), name=array.name)
            if (axis := self.topology.panel_axis) is None:
                return array
            return spread(array, dict(list(self.labels.sizes.items())[axis:]))

        return replace(self, parameters=replaced(parameters, xr.DataArray, bare), key=key)

    @property
    def ranks(self) -> IntArray | None:
        """Where each cell of the user's arrays lies in a region. None if it lies where it is."""
        return None

    def region_at(self, indices: Region) -> Region:
        """The region of some indices of the user's arrays."""
        return indices

    def as_stored(self, region: Region, values: np.ndarray) -> list[tuple[Region, np.ndarray]]:
        """The reverse, in parts, each with its values in the order of those indices."""
        parts = self.topology.parts(region)
        return [(part.source, part.folded(values)) for part in parts]

    def for_tasks(self, description: Any, parameters: Any) -> "Tiles[Any]":
        """These without all that is large. A task gets its own part of the arrays."""
        labels, none = replace(self.labels, coords={}), cast(Any, None)
        place = self.place if self.ranks is None else replace(self.place, ranks=())
        return Tiles(labels, self.key, place, description, self.assemble, none, parameters)

    @cached_property
    def pilot_parameters(self) -> Things:
        return at_samples(self.parameters, self.labels)

    def at(self, region: Region) -> tuple[Domain, Things] | None:
        """The domain of a region and the parameters there, or None if it is all land.

        The sizes of the cells in its `RIM` are guessed.
        """
        description, parameters = self._cut((self.description, self.parameters), region)
        domain = self.assemble(description, replace(self.place, region=region))
        return (replace(domain, coords=self.labels.coords), parameters) if domain else None

    def whole(self) -> tuple[Domain, Things]:
        """The same for the whole grid, which is no tile."""
        domain, parameters = self._everything()
        coords = {name: variable.compute() for name, variable in self.labels.coords.items()}
        return replace(domain, coords=coords, key=self.key, place=None), parameters

    def _everything(self) -> tuple[Domain, Things]:
        found = self.at(everywhere(self.topology.shape))
        assert found is not None
        return found

    def _cut(self, things: Any, region: Region) -> Any:
        if tuple(map(len, self.place.region)) == self.topology.shape:
            return cut_out(things, region, self.labels.horizontal, self.topology)
        indices = within(region, self.place.region)
        return cut(things, dict(zip(self.labels.horizontal, indices, strict=True)))

    def exactly_at(self, region: Region) -> tuple[Domain, Things] | None:
        """The same with the sizes that the whole grid has, from a wider tile."""
        if (found := self.at(wider := self.topology.around(region, RIM))) is None:
            return None
        inner = within(region, wider)
        domain, parameters = (
            found[0].tile(inner),
            cut(found[1], dict(zip(self.labels.horizontal, inner, strict=True))),
        )
        return (domain, parameters) if domain.wet.any() else None


class SortedTiles(Tiles[Things]):
    """The tiles of a list of cells, whose regions count in another order than its arrays do."""

    @staticmethod
    def of_list(
        labels: Labels,
        key: str,
        place: Place,
        description: Any,
        assemble: Callable[..., Domain | None],
        sample: IntArray,
    ) -> "Tiles[None] | None":
        """As `sampled`, with a `patchy` pilot of the cells in `sample`."""
        where = replace(place, region=(place.ranks[0][sample],))
        small = cut(description, {labels.horizontal[0]: sample})
        if (pilot := assemble(small, where, patchy=True)) is None:
            return None
        pilot = replace(pilot, coords=labels.coords)
        return SortedTiles(labels, key, place, description, assemble, pilot, None)

    @property
    def ranks(self) -> IntArray:
        return self.place.ranks[0]

    def region_at(self, indices: Region) -> Region:
        return (np.sort(self.ranks[indices[0]]),)

    def as_stored(self, region: Region, values: np.ndarray) -> list[tuple[Region, np.ndarray]]:
        cells = self._cells_in(region)
        return [((cells,), values[..., np.searchsorted(region[0], self.ranks[cells])])]

    def _cells_in(self, region: Region) -> IntArray:
        return np.flatnonzero(np.isin(self.ranks, region[0]))

    @property
    def sample(self) -> IntArray:
        """The cells of the pilot."""
        assert self.pilot.place is not None
        return self._cells_in(self.pilot.place.region)

    @cached_property
    def pilot_parameters(self) -> Things:
        small = {self.labels.horizontal[0]: self.sample}
        return replaced(cut(self.parameters, small), xr.DataArray, xr.DataArray.compute)

    def _everything(self) -> tuple[Domain, Things]:
        domain = self.assemble(self.description, replace(self.place, region=(self.ranks,)))
        assert domain is not None
        mesh = CurveMesh.of(domain.mesh, self.topology, ranks_of(self.ranks))
        return replace(domain, mesh=mesh), self.parameters

    def _cut(self, things: Any, region: Region) -> Any:
        (dim,), cells = self.labels.horizontal, self._cells_in(region)
        turn, found = {dim: np.argsort(self.ranks[cells])}, cut(things, {dim: cells})
        return replaced(
            found, xr.DataArray, lambda a: a.compute().isel(turn, missing_dims="ignore")
        )
