"""Saving an operator with its grid and its normalization, and opening it again."""

import dataclasses
import hashlib
import os
from pathlib import Path

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.filters.base import Settings
from xdiffcov.normalization.methods import Method
from xdiffcov.operator.build import build_pipeline
from xdiffcov.operator.labels import Template
from xdiffcov.operator.operator import Definition, Operator
from xdiffcov.runtime.cache import digest
from xdiffcov.storage import files, grids
from xdiffcov.storage.models import MODELS
from xdiffcov.storage.tree import Encoder, Kind, decode

_KINDS = [
    *MODELS,
    Kind("Definition", Definition, "horizontal", "vertical", "settings"),
    Kind("Settings", Settings, "boundary", "tol", "solver"),
    Kind("Method", Method, "name", "samples", "seed"),
]


def _fingerprint(domain: Domain) -> str:
    """Of the wet cells and their copies. Sizes are compared apart: they round by platform."""
    state = hashlib.sha256(repr(tuple(map(int, domain.shape))).encode())
    state.update(np.packbits(domain.wet).tobytes() + domain.mesh.owner.astype("<i8").tobytes())
    return state.hexdigest()


def save(operator: Operator, path: "str | os.PathLike[str]") -> None:
    """See `Operator.save`."""
    encode, pipeline = Encoder(_KINDS), operator._pipeline
    description = {"definition": encode(operator._definition, "model")}  # before the long wait
    shown = Operator(operator._definition, pipeline, operator._template).normalization.compute()
    description |= {
        "grid": encode(grids.write_domain(pipeline.domain), "grid"),
        "factors": encode(pipeline.factors(), "factors"),
        "method": encode(pipeline.method, "method"),
        "samples": pipeline.samples,
        "error": pipeline.error,
        "dims": encode(operator._template.dims, "dims"),
        "dtype": operator._template.dtype.name,
    }
    attrs = {
        "title": "xdiffcov operator",
        "diffcov_grid_fingerprint": _fingerprint(pipeline.domain),
    }
    dataset = shown.to_dataset().drop_encoding().assign_attrs(attrs)
    files.write(Path(path).expanduser(), description, encode.arrays, dataset)


def open_operator(path: "str | os.PathLike[str]", grid: Grid | None = None) -> Operator:
    """Open an operator that `Operator.save` wrote. It needs no grid file and no new normalization.

    Parameters
    ----------
    path : str or Path
        A netCDF file or a zarr store.
    grid : Grid, optional
        Refuse the file unless it was made on this grid. Without it, each field is still checked
        against the saved dimensions and coordinates.

    Examples
    --------
    >>> import tempfile, numpy as np, xarray as xr, xdiffcov as xdc
    >>> field = xr.DataArray(np.ones((9, 9)), {"lat": np.arange(9.0), "lon": np.arange(9.0)})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     field.diffcov.operator(horizontal="200 km").save(f"{folder}/op.nc")
    ...     C = xdc.open_operator(f"{folder}/op.nc")
    >>> C.apply(field).dims
    ('lat', 'lon')
    """
    path = Path(path).expanduser()
    description, arrays = files.read(path)
    try:
        stored = {k: decode(v, arrays, _KINDS, grids.READERS) for k, v in description.items()}
    except (KeyError, TypeError) as error:
        raise ValueError(
            f"{str(path)!r} holds something that this xdiffcov does not know ({error}), so a newer "
            "one wrote it. Upgrade xdiffcov."
        ) from error
    domain = dataclasses.replace(
        stored["grid"], key=digest(stored["grid"].fingerprint, description["grid"], arrays)
    )
    if grid is not None and not _same_grid(domain, grid._domain):
        raise ValueError(
            f"{str(path)!r} was saved on another grid: its fingerprint or its cell sizes differ. "
            f"Build a new operator on this one. The saved grid is\n{Grid(domain)!r}"
        )
    definition = stored["definition"]
    pipeline = build_pipeline(domain, definition, digest(domain.key, description))
    pipeline.method, pipeline.samples, pipeline.error = (
        stored[k] for k in ("method", "samples", "error")
    )
    pipeline.set_factors(stored["factors"])
    return Operator(definition, pipeline, Template(stored["dims"], np.dtype(stored["dtype"]), None))


def _same_grid(saved: Domain, other: Domain) -> bool:
    if _fingerprint(saved) != _fingerprint(other):
        return False
    wet = saved.wet.any(axis=0)
    reach = 1e-3 * np.sqrt(saved.mesh.area[saved.mesh.owner][wet])[:, None]
    sizes = [
        np.broadcast_to(d.mesh.area * (d.levels.thickness if d.levels else 1), d.wet.shape)[d.wet]
        for d in (saved, other)
    ]
    moved = np.abs(saved.mesh.points[wet] - other.mesh.points[wet]) > reach
    return np.allclose(sizes[0], sizes[1], rtol=1e-4, atol=0) and not moved.any()
