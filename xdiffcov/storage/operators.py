"""An operator with its grid and its normalization, to a file and back."""

import hashlib
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.domain.stacks import unindexed
from xdiffcov.domain.tiles import Tiles
from xdiffcov.filters.base import Settings
from xdiffcov.filters.definition import Definition
from xdiffcov.filters.survey import Survey
from xdiffcov.normalization.methods import Method
from xdiffcov.runtime.arrays import BoolArray, FloatArray, is_lazy
from xdiffcov.runtime.cache import digest
from xdiffcov.storage import files, grids, tiles
from xdiffcov.storage.locations import Address, Options
from xdiffcov.storage.models import MODELS
from xdiffcov.storage.tree import Encoder, Kind, Readers, Record, decode

_KINDS = [
    *MODELS,
    *grids.KINDS,
    *tiles.KINDS,
    Kind("Definition", Definition, "horizontal", "vertical", "settings"),
    Kind("Settings", Settings, "boundary", "tol", "solver"),
    Kind("Method", Method, "name", "samples", "seed"),
]
_TITLE = "xdiffcov operator"
_READERS: Readers = {**grids.READERS, "Vector": dict}


class Saved(NamedTuple):
    """What a file holds. `dims` and `dtype` are those of new fields, and `key` is a hash of all.

    The operator of a `vector` also has the fields of that record.
    """

    definition: Definition
    domain: Domain
    factors: FloatArray
    method: Method | None
    samples: int
    error: float | None
    dims: tuple[Hashable, ...]
    dtype: str
    key: str = ""
    vector: dict[str, Any] | None = None


class SavedTiles(NamedTuple):
    """What a store holds of an operator on tiles. The `factors` are lazy."""

    definition: Definition
    grid: Tiles[Any]
    factors: xr.DataArray
    survey: Survey | None
    method: Method | None
    dims: tuple[Hashable, ...]
    dtype: str
    vector: dict[str, Any] | None = None


def check_savable(definition: Definition) -> None:
    """Refuse a model that is not plain data, before the long wait for its normalization."""
    Encoder(_KINDS)(definition, "model")


def write_operator(path: Address, saved: Saved, shown: xr.DataArray, options: Options) -> None:
    """Write a file. `shown` is the normalization as other tools see it."""
    encode = Encoder(_KINDS)
    description = {
        "definition": encode(saved.definition, "model"),
        "grid": encode(grids.write_domain(saved.domain), "grid"),
        "factors": encode(saved.factors, "factors"),
        "method": encode(saved.method, "method"),
        "samples": saved.samples,
        "error": saved.error,
        "dims": encode(saved.dims, "dims"),
        "dtype": saved.dtype,
    }
    if saved.vector is not None:
        description["vector"] = encode(Record("Vector", **saved.vector), "vector")
    attrs = {"title": _TITLE, "diffcov_grid_fingerprint": _fingerprint(saved.domain)}
    dataset = unindexed(shown).to_dataset().drop_encoding().assign_attrs(attrs)
    files.write(path, description, encode.arrays, dataset, options)


def write_tiled(path: Address, saved: SavedTiles, options: Options) -> None:
    """Have tasks write a store. Other tools see the factors with their labels."""
    labels = saved.grid.labels
    encode = Encoder(_KINDS, tiles.chunk_sides(labels), labels.horizontal[-2:])
    ordered = saved.factors.transpose(*labels.dims[: bool(labels.levels)], ..., *labels.horizontal)
    shown = ordered.to_dataset().drop_encoding().copy()
    for variable in shown.variables.values():
        if variable.ndim > 1 or is_lazy(variable):
            variable.data = encode.values_of(variable)
    factors = xr.DataArray(shown[saved.factors.name].data, dims=ordered.dims)
    description = {
        "definition": encode(saved.definition, "model"),
        "grid": encode(tiles.write_tiles(saved.grid), "grid"),
        "factors": encode(factors, "factors"),
        "survey": encode(saved.survey, "survey"),
        "method": encode(saved.method, "method"),
        "dims": encode(saved.dims, "dims"),
        "dtype": saved.dtype,
    }
    if saved.vector is not None:
        description["vector"] = encode(Record("Vector", **saved.vector), "vector")
    files.write(path, description, encode.arrays, shown.assign_attrs(title=_TITLE), options)


def other_grid(path: Address, saved: Grid) -> ValueError:
    return ValueError(
        f"{str(path)!r} was saved on another grid: its fingerprint or its cell sizes differ. "
        f"Build a new operator on this one. The saved grid is\n{saved!r}"
    )


def read_operator(path: Address, expected: Grid | None, options: Options) -> Saved | SavedTiles:
    """Read a file. One that is not in tiles is refused unless it is on the `expected` grid."""
    description, arrays = files.read(path, options)
    contents = {name: array.name if is_lazy(array) else array for name, array in arrays.items()}
    readers = dict(_READERS)
    if in_tiles := "survey" in description:
        key = digest(description, contents)
        readers["TiledGrid"] = partial(tiles.read_tiles, key)
        readers["TiledMesh"] = partial(tiles.read_mesh_tiles, key)
    try:
        stored = {k: decode(v, arrays, _KINDS, readers) for k, v in description.items()}
    except (KeyError, TypeError) as error:
        raise ValueError(
            f"{str(path)!r} holds something that this xdiffcov does not know ({error}), so a newer "
            "one wrote it. Upgrade xdiffcov."
        ) from error
    if in_tiles:
        return SavedTiles(**{name: stored[name] for name in SavedTiles._fields if name in stored})
    domain = replace(stored["grid"], key=digest(description["grid"], arrays))
    if expected is not None and not _same_grid(domain, expected._domain):
        raise other_grid(path, Grid(domain))
    rest = (stored[name] for name in ("factors", "method", "samples", "error", "dims", "dtype"))
    saved = Saved(stored["definition"], domain, *rest)
    return saved._replace(key=digest(domain.key, description), vector=stored.get("vector"))


def _fingerprint(domain: Domain) -> str:
    """Of the wet cells and their copies. Sizes are compared apart: they round by platform."""
    state = hashlib.sha256(repr(tuple(map(int, domain.shape))).encode())
    state.update(np.packbits(domain.wet).tobytes() + domain.mesh.owner.astype("<i8").tobytes())
    return state.hexdigest()


def _same_grid(saved: Domain, other: Domain) -> bool:
    if _fingerprint(saved) != _fingerprint(other):
        return False
    wet = saved.wet.any(axis=0)
    reach = 1e-3 * np.sqrt(saved.mesh.area[saved.mesh.owner][wet])[:, None]
    ours, theirs = (
        np.broadcast_to(d.mesh.area * (d.levels.thickness if d.levels else 1), d.wet.shape)[d.wet]
        for d in (saved, other)
    )
    moved = np.abs(saved.mesh.points[wet] - other.mesh.points[wet]) > reach
    slack = np.broadcast_to(np.where(_beside_pole(saved), 0.06, 1e-4), saved.wet.shape)[saved.wet]
    return bool((np.abs(ours - theirs) <= slack * theirs).all()) and not moved.any()


def _beside_pole(domain: Domain) -> BoolArray:
    """The last rows of a globe. Version 0.1 ended those of a Gaussian grid short of the poles."""
    height = np.abs(domain.mesh.points[:, 2]) / (domain.mesh.surface.radius or np.inf)
    return np.asarray(height > max(np.nanmax(height) - 1e-12, 0.99))
