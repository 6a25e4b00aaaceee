"""A description and its arrays as one Dataset, with a version and a checksum."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.chunks.stored import checksums, verified
from xdiffcov.runtime.arrays import AnyArray, canonical, is_lazy
from xdiffcov.storage import versions
from xdiffcov.storage.locations import SUMS, VERSION, Address, Options, location_of

_TREE, _ARRAYS, _CHECKSUM = (f"diffcov_{name}" for name in ("description", "arrays", "checksum"))
_CHUNKS = "diffcov_chunks"


def _checksum(text: str, arrays: Mapping[str, np.ndarray]) -> str:
    """Part of the format. zarr reads a lost chunk as fill values, without a word."""
    state = hashlib.sha256(text.encode())
    for name in sorted(arrays):
        state.update(canonical(arrays[name]))
    return state.hexdigest()


def write(
    path: Address,
    tree: Any,
    arrays: Mapping[str, AnyArray],
    shown: xr.Dataset,
    options: Options = None,
) -> None:
    """Store `tree` and `arrays` beside `shown`, which is there for people and other tools.

    Lazy arrays are written by tasks.
    """
    text = json.dumps(tree)
    lazy = {name: array for name, array in arrays.items() if is_lazy(array)}
    stored = {**arrays, **{name + SUMS: checksums(array, name) for name, array in lazy.items()}}
    parts = {name: ([f"{name}_axis{k}" for k in range(a.ndim)], a) for name, a in stored.items()}
    arrays = {name: array for name, array in arrays.items() if name not in lazy}
    attrs = {VERSION: versions.current(), _TREE: text, _ARRAYS: " ".join(arrays)}
    attrs[_CHECKSUM] = _checksum(text, arrays)
    if lazy:
        attrs[_CHUNKS] = json.dumps({name: array.chunksize for name, array in lazy.items()})
    location_of(path, options).write(shown.assign_attrs(attrs), xr.Dataset(parts))


def damaged(name: str, cause: object) -> ValueError:
    return ValueError(
        f"{name!r} is truncated or damaged, or is not a saved operator ({cause}). Copy it again, "
        "or write it again with Operator.save."
    )


def read(path: Address, options: Options = None) -> tuple[Any, dict[str, AnyArray]]:
    """The tree and the arrays that `write` stored, brought up to the current version."""
    location = location_of(path, options)
    name = location.name
    if not location.exists():
        raise FileNotFoundError(f"There is no file {name!r}. Write one with Operator.save.")
    try:
        with location.open() as dataset:
            attrs = dict(dataset.attrs)
            version = int(attrs.get(VERSION, 0))
            names = attrs[_ARRAYS].split() if 1 <= version <= versions.current() else []
            arrays = {name: dataset[name].values for name in names}
            lazy = {
                key: verified(dataset[key].variable, key, sides, dataset[key + SUMS].values, name)
                for key, sides in json.loads(attrs.get(_CHUNKS, "{}") if names else "{}").items()
            }
    except (MemoryError, ImportError, PermissionError):
        raise
    except Exception as error:  # netCDF, HDF5, zarr and its codecs share no base class
        raise damaged(name, error) from error
    if VERSION not in attrs:
        raise ValueError(
            f"{name!r} is not a saved operator, or its saving was interrupted: it has no {VERSION} "
            "attribute. Give a file written by Operator.save, or open this one with xarray."
        )
    if version > versions.current():
        raise ValueError(
            f"{name!r} has format version {version}, which is newer than this xdiffcov reads "
            f"(up to {versions.current()}). Upgrade xdiffcov."
        )
    if version < 1:
        raise damaged(name, f"there is no format version {version}")
    if _checksum(attrs.get(_TREE, ""), arrays) != attrs.get(_CHECKSUM):
        raise damaged(name, "its checksum does not match")
    return versions.upgrade(version, json.loads(attrs[_TREE]), arrays | lazy)
