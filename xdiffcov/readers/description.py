"""All that was read of a grid, and making a domain of that: of the whole, or of one tile."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xdiffcov.domain.domain import Domain
from xdiffcov.grid.curve_mesh import Divisible, whole_mesh
from xdiffcov.grid.cut import Place
from xdiffcov.grid.face_masks import Openings, with_openings
from xdiffcov.grid.levels import Vertical, fit_levels
from xdiffcov.grid.mesh import Mesh, share_wet
from xdiffcov.grid.region import is_large
from xdiffcov.grid.samples import Verdicts
from xdiffcov.grid.triangle_mesh import close_corners
from xdiffcov.readers.mask import Mask
from xdiffcov.readers.placement import Geometry
from xdiffcov.runtime.arrays import BoolArray, is_lazy
from xdiffcov.runtime.nested import replaced


@dataclass(frozen=True, eq=False)
class Description:
    """Plain arrays. Those that span a large level may be lazy. `sizes` start with the levels."""

    label: str
    sizes: dict[str, int]
    horizontal: Geometry
    vertical: Vertical | None
    mask: Mask
    openings: Openings | None
    coords: dict[Hashable, xr.Variable]
    axes: dict[str, Hashable]
    moving: tuple[str, ...]

    def loaded(self) -> "Description":
        """This with all arrays in memory."""
        if not is_large(tuple(self.sizes.values())[bool(self.vertical) :]):
            return self
        return replaced(self, is_lazy, lambda array: array.compute())

    def whole(self, key: str) -> Domain:
        """The domain of the whole grid, once it is `loaded`."""
        given = self.wet(tuple(self.sizes.values()))
        ever = np.asarray(given.any(axis=0))
        if isinstance(self.horizontal, Divisible) and is_large(ever.shape):
            mesh, notes = whole_mesh(self.horizontal, ever, self.label)
        else:
            mesh, notes = self.horizontal.mesh(ever, self.label)
        return self.on(mesh, notes, given, key)

    def wet(self, shape: tuple[int, ...]) -> BoolArray:
        """The mask as (levels or 1, *horizontal), for a grid or a tile of this shape."""
        return np.broadcast_to(self.mask.wet, shape if self.vertical else (1, *shape))

    def on(
        self,
        mesh: Mesh,
        notes: dict[str, str],
        given: BoolArray,
        key: str,
        place: Place | None = None,
    ) -> Domain:
        """The domain with this mesh and this mask."""
        if moving := ", ".join(self.moving):
            notes["coordinates"] += f"; they change along {moving}: this is the first grid"
        on_globe = mesh.area > 0
        on_globe[mesh.copies] = on_globe[mesh.owner[mesh.copies]]
        given = given.reshape(len(given), -1) & on_globe
        wet, levels = share_wet(given, mesh.owner), None
        if self.vertical is not None:
            verdicts = place.verdicts if place else Verdicts()
            flat = replaced(self.vertical, np.ndarray, _flat)
            levels, notes["levels"] = fit_levels(flat, mesh, wet, self.label, verdicts)
            levels = close_corners(mesh, levels, wet)
        notes["mask"] = self.mask.note
        if (openings := self.openings) is not None:
            if "does not fit" in notes.get("levels", ""):
                openings = replace(openings, heights=())
            mesh, levels, note = with_openings(openings, mesh, levels, wet)
            notes |= {"faces": note} if note else {}
        coords = {name: array.copy(deep=True) for name, array in self.coords.items()}
        blank, labels = np.flatnonzero(wet & ~given), (coords, self.axes, notes)
        return Domain(
            mesh, levels, wet, blank, *labels, self.mask.provisional, key, self.moving, place
        )


def _flat(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1) if values.ndim > 2 else values
