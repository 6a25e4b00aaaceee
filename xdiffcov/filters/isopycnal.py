"""The graph of diffusion along density surfaces.

Each horizontal edge is tilted, from either end, until it meets its own density in the other column.
The value there is interpolated between two levels. The energy is a sum of squared differences, so
it is never negative, and a steeper slope makes it no stiffer.
"""

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.errors import GridWarning, warn
from xdiffcov.filters.base import Direction, FilterFactory, Settings, factory_for
from xdiffcov.filters.lengths import diffusivity_for, length_field
from xdiffcov.filters.spectral import SpectralFactory
from xdiffcov.grid.diffusivity import Diffusivity, Isotropic
from xdiffcov.grid.frame import offsets
from xdiffcov.grid.patch import Patch
from xdiffcov.grid.sections import level_patch
from xdiffcov.kernels.lattice import walk_to
from xdiffcov.models.base import Length, SpectralModel
from xdiffcov.models.isopycnal import Isopycnal
from xdiffcov.models.mixture import as_model
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray
from xdiffcov.solvers.graph import Graph

_MIXED = 0.01  # of a column's range of density: about 0.04 kg/m³ in the tropical ocean
_HIGHEST_AIR_PRESSURE = 1.2e5


class _Columns:
    """The cells of a volume patch, in which those of a column follow each other."""

    def __init__(self, patch: Patch, depth: FloatArray, density: FloatArray, down: int) -> None:
        self.depth, self.density, self._down = depth, density, down
        self._joined: BoolArray = np.zeros(len(patch) + 1, bool)
        self._joined[patch.second[patch.second >= 0]] = True
        cell = np.arange(len(patch))
        before, after = cell - self._joined[:-1], cell + self._joined[1:]
        height = np.where(after > before, depth[after] - depth[before], 1)
        self.stratification = (density[after] - density[before]) / height

        starts = np.flatnonzero(~self._joined[:-1])
        column = np.cumsum(~self._joined[:-1]) - 1
        top = starts if down > 0 else np.append(starts[1:], len(patch)) - 1
        spread = np.maximum.reduceat(density, starts) - density[top]
        base = self.depth_of(top, density[top] + _MIXED * spread)[column]
        below = depth - depth[top][column]
        self.mixing = np.clip(below / np.maximum(base - depth[top][column], 1e-9), 0, 1)
        """The share of a slope that is kept: from 0 at the top to 1 at the mixed layer's base."""

    def find(
        self, values: FloatArray, start: IntArray, wanted: FloatArray
    ) -> tuple[IntArray, IntArray, FloatArray]:
        """Two cells of each start's column, and the share of the second, that give a value."""
        (near, far), share = np.empty((2, len(start)), np.int64), np.empty(len(start))
        walk_to(values, self._joined, start.astype(np.int64), wanted, self._down, near, far, share)
        return near, far, share

    def depth_of(self, start: IntArray, density: FloatArray) -> FloatArray:
        near, far, share = self.find(self.density, start, density)
        return self.depth[near] + share * (self.depth[far] - self.depth[near])


class Tilted(Diffusivity):
    """A horizontal diffusivity laid along density surfaces, and a vertical one."""

    same_on_levels = False

    def __init__(self, model: Isopycnal, along: Length, domain: Domain) -> None:
        levels = domain.levels
        if levels is None or levels.unit == "cell":
            raise ValueError(
                "Isopycnal needs levels with depths or pressures. Give the field a vertical "
                "coordinate with units, or use a plain horizontal length."
            )
        self._mesh, self._levels, self._wet = domain.mesh, levels, domain.wet
        self._density = domain.field(model.density, "Isopycnal's density")
        if levels.dim not in model.density.dims:
            raise ValueError(
                f"Isopycnal's density is on another grid: it lacks the levels {levels.dim!r}. Give "
                "it on every level."
            )
        self._along = diffusivity_for(along, domain, "horizontal")
        if self._along.signed:
            raise ValueError("Isopycnal takes no Aspect on an unstructured mesh. Give one length.")
        self._across = length_field(model.across, domain, "vertical", "Isopycnal's length across")
        self.stride = self._along.stride
        in_air = np.nanmax(levels.depth) < _HIGHEST_AIR_PRESSURE
        self._max_slope = model.max_slope * {"m": 1, "Pa": 10 if in_air else 1e4}[levels.unit]

        rise = np.diff(np.broadcast_to(self._density, domain.wet.shape), axis=0)
        rise = rise[domain.wet[1:] & domain.wet[:-1]] * (1 if levels.downward else -1)
        if rise.size > 100 and np.mean(rise < 0) > 0.9:
            warn(
                "Isopycnal's density falls with depth almost everywhere, so correlations will be "
                "level. To follow a quantity such as temperature, pass its negative.",
                GridWarning,
            )

    def _layers(self, patch: Patch) -> list[tuple[Patch, IntArray]]:
        """Each level as a patch, and where its cells are in the volume."""
        index = np.full(self._wet.shape, -1)
        index[patch.level, patch.position] = np.arange(len(patch))
        levels = np.unique(patch.level)
        found = (level_patch(self._mesh, self._levels, self._wet, k) for k in levels)
        return [(layer, index[layer.level, layer.position]) for layer in found]

    def graph(self, patch: Patch, boundary: str) -> Graph:
        depth, density = patch.take(self._levels.depth), patch.take(self._density)
        columns = _Columns(patch, depth, density, 1 if self._levels.downward else -1)
        total = Isotropic(*self._across).graph(patch, boundary)
        edges, sink = [], np.zeros(len(patch))
        for layer, cells in self._layers(patch):
            flat = self._along.graph(layer, boundary)
            scale = patch.size[cells[0]] / layer.size[0]
            sink[cells] = scale * flat.sink
            origin, beside = cells[flat.rows], cells[flat.conductance.indices]
            level = self._tilted_depth(patch, columns, origin, beside)
            near, far, share = columns.find(depth, beside, level)
            half = scale * flat.conductance.data / 2
            edges += [
                (origin, near, half * (1 - share)),
                (origin, far, half * share),
                (near, far, -half * share * (1 - share)),
            ]
        first, second, conductance = map(np.concatenate, zip(*edges, strict=True))
        return total + Graph.from_edges(patch.size, first, second, conductance, sink)

    def _tilted_depth(
        self, patch: Patch, columns: _Columns, origin: IntArray, beside: IntArray
    ) -> FloatArray:
        """Where the surface through each origin reaches the column beside it, after tapering."""
        depth, density, mesh = columns.depth, columns.density, self._mesh
        ends = patch.position[origin], patch.position[beside]
        most = self._max_slope * np.linalg.norm(offsets(mesh, *ends), axis=1)
        stratification = np.maximum(columns.stratification[origin], 0)
        drop = depth[beside] - depth[origin]
        contrast = density[beside] - density[origin] - stratification * drop
        # The ratio of the largest slope to the local one, which is infinite in a neutral column.
        ratio = np.minimum(most * stratification / np.maximum(np.abs(contrast), 1e-300), 1)
        rise = columns.depth_of(beside, density[origin]) - depth[origin]
        rise = np.sign(rise) * np.minimum(np.abs(rise) * ratio**2, most * ratio)
        return depth[origin] + rise * columns.mixing[origin]

    def cell_volume(self, patch: Patch) -> FloatArray:
        volume = np.empty(len(patch))
        for layer, cells in self._layers(patch):
            volume[cells] = self._along.cell_volume(layer)
        across, in_cells = self._across
        return volume * (1 if in_cells else patch.take(self._levels.thickness)) / patch.take(across)


@factory_for.register
def _(model: Isopycnal, domain: Domain, direction: Direction, settings: Settings) -> FilterFactory:
    if direction != "horizontal":
        raise ValueError("Isopycnal acts in all three directions. Pass it as horizontal=.")
    shape = as_model(model.along, "Isopycnal's length along")
    assert isinstance(shape, SpectralModel)
    return SpectralFactory(shape, Tilted(model, shape.length, domain), 3, settings)
