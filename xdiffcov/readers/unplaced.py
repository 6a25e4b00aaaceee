"""Saying why a field has no horizontal grid, and what would give it one."""

from collections.abc import Hashable

from xdiffcov.errors import NoGridError
from xdiffcov.readers.healpix import is_whole_sphere
from xdiffcov.readers.listed import listed_pair
from xdiffcov.readers.meshes import meshes_in, size_of
from xdiffcov.readers.metadata import Metadata, attribute
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.unreadable import unreadable

_OBSERVATIONS = (
    "Stations and tracks cover no surface: pass them as the observations of xdiffcov.analyse, "
    "with a background on a grid."
)
_COORDINATES = (
    "Give it longitude and latitude coordinates (units 'degrees_east' and 'degrees_north') or x "
    "and y with units of length, pass the model's mesh Dataset as grid=, or name the coordinates "
    "with diffcov.grid(lon=..., lat=...)."
)


def no_horizontal_grid(
    label: str, dims: tuple[Hashable, ...], reason: str = f"{_COORDINATES} {_OBSERVATIONS}"
) -> NoGridError:
    return NoGridError(
        f"{label} has no recognisable horizontal grid on its dimensions {dims}. {reason}"
    )


def explain(metadata: Metadata, overrides: Overrides) -> str:
    """What was found in place of a grid, and the remedy."""
    sizes, named = dict(metadata.field.sizes), attribute(metadata.field, "mesh")
    if meshes := meshes_in(metadata):
        places = {mesh.dim: size_of(mesh) for mesh in meshes}
        return (
            f"Its mesh has cells or nodes on {places}, and it has {sizes}. Pass the mesh of this "
            "run as grid=, cut as the field is. Values on edges must first be averaged to cells."
        )
    if found := listed_pair(metadata, overrides):
        return (
            f"{found.pair.x.name!r} and {found.pair.y.name!r} place {sizes[found.dim]:,} points "
            f"along {found.dim!r}, which were not taken for the cells of a grid. {_OBSERVATIONS} "
            "If they are cells, pass their mesh as grid=."
        )
    if named and named not in metadata.variables:
        return f"Its mesh {named!r} is in another file. Pass that Dataset as grid=."
    if whole := [dim for dim, size in sizes.items() if size > 48 and is_whole_sphere(size)]:
        return (
            f"{whole[0]!r} has the size of a HEALPix sphere. If it is one, pass healpix='nested' "
            f"or healpix='ring' to diffcov.grid(). Otherwise: {_COORDINATES}"
        )
    return f"{unreadable(metadata)} {_COORDINATES}"
