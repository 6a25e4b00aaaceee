"""Matching the rows and columns of a field with those of its mesh, by the labels of its axes."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import static
from xdiffcov.grid.surface import wrap
from xdiffcov.readers.coordinates import Coordinates
from xdiffcov.readers.matching import Variables
from xdiffcov.readers.metadata import Metadata, attribute
from xdiffcov.readers.roles import System
from xdiffcov.runtime.arrays import FloatArray, IntArray


def match_axes(
    metadata: Metadata,
    variables: Variables,
    names: dict[str, str],
    own: Coordinates | None,
    mesh: Coordinates,
) -> dict[Hashable, IntArray]:
    """The indices along those of the mesh's dimensions that the field has cut or reordered.

    `names` are the field's for them. Plain numbers tie no cut to its mesh: they may count anew.
    """
    found: dict[Hashable, IntArray] = {}
    regular = own and own.y.ndim == 1 and own.system is mesh.system is System.SPHERE
    for axis, (theirs, ours) in enumerate(names.items()):
        labels, known = metadata.along(ours), variables.get(theirs)
        if labels is not None and known is not None and theirs == ours:
            angles = attribute(labels, "units").lower().startswith("deg")
            if not (angles or len(labels) == len(known)) or known.dtype.kind not in "fiu":
                continue
            wanted, line = labels.values.astype(float), known.values.astype(float)
        elif own and regular and (edge := _line(mesh, axis)) is not None:
            wanted, line, angles = own.centres()[axis], edge, True
        else:
            continue
        index = _indices(wanted, line, angles)
        if index is not None and not np.array_equal(index, np.arange(len(line))):
            found[theirs] = index
    return found


def _line(mesh: Coordinates, axis: int) -> FloatArray | None:
    """The latitudes of the rows or the longitudes of the columns, if the outermost two agree."""
    array: xr.DataArray = static((mesh.y, mesh.x)[axis], mesh.dims)
    ends = mesh.values(array.isel({mesh.dims[1 - axis]: [0, -1]}), axis)
    first, last = np.moveaxis(np.asarray(ends), 1 - axis, 0)
    return first if np.allclose(first, last) else None


def _indices(wanted: FloatArray, line: FloatArray, angles: bool) -> IntArray | None:
    """Where each value lies on a line, if all do."""
    if wanted.shape == line.shape and np.allclose(wanted, line):
        return np.arange(len(line))
    if angles:
        wanted, line = wrap(wanted + 1e-3, 180), wrap(line + 1e-3, 180)
    order = np.argsort(line)
    slack = 0.01 * np.median(np.diff(line[order])) if len(line) > 1 else 0
    index = order[np.searchsorted(line[order], wanted - slack).clip(max=len(line) - 1)]
    return index if (np.abs(line[index] - wanted) <= slack).all() else None
