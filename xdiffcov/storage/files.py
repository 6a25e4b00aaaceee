"""Writing a description and its arrays to netCDF or zarr, whole or not at all."""

import hashlib
import json
import os
import shutil
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.runtime.extras import require
from xdiffcov.storage import versions

_VERSION, _TREE, _ARRAYS, _CHECKSUM = (
    f"diffcov_{name}" for name in ("format_version", "description", "arrays", "checksum")
)


def _checksum(text: str, arrays: Mapping[str, np.ndarray]) -> str:
    """Part of the format. zarr reads a lost chunk as fill values, without a word."""
    state = hashlib.sha256(text.encode())
    for name in sorted(arrays):
        array = arrays[name]
        if array.dtype.kind == "f":
            array = np.where(np.isnan(array), np.nan, array)  # NaN has many bit patterns
        state.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).tobytes())
    return state.hexdigest()


def _is_zarr(path: Path) -> bool:
    zarr = path.suffix == ".zarr"
    require("zarr" if zarr else "netCDF4", "io", f"Storing an operator in {path.name!r}")
    return zarr


def write(path: Path, tree: Any, arrays: Mapping[str, np.ndarray], shown: xr.Dataset) -> None:
    """Store `tree` and `arrays` beside `shown`, which is there for people and other tools."""
    zarr = _is_zarr(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(path.parent)!r} to save in. Create it.")
    if path.is_dir() and not (zarr and (_holds_operator(path) or not any(path.iterdir()))):
        raise FileExistsError(
            f"{str(path)!r} is a folder that is not a saved operator. Choose another path."
        )
    text = json.dumps(tree)
    dataset = shown.assign(
        {name: ([f"{name}_axis{k}" for k in range(a.ndim)], a) for name, a in arrays.items()}
    )
    dataset.attrs |= {_VERSION: versions.current(), _TREE: text, _ARRAYS: " ".join(arrays)}
    dataset.attrs[_CHECKSUM] = _checksum(text, arrays)
    scratch = Path(tempfile.mkdtemp(prefix=f".{path.name}.", dir=path.parent))
    new, old = scratch / "new", scratch / "old"
    try:
        if zarr:
            dataset.to_zarr(new, consolidated=False)
            if path.exists():  # one folder cannot be renamed over another
                os.rename(path, old)
        else:
            packed = {name: {"zlib": True, "complevel": 1} for name in arrays}
            dataset.to_netcdf(new, engine="netcdf4", encoding=packed)
        os.replace(new, path)
    finally:
        if old.exists() and not path.exists():
            os.rename(old, path)
        shutil.rmtree(scratch, ignore_errors=True)


def _open(path: Path, zarr: bool) -> xr.Dataset:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about whatever else a foreign file holds
        if zarr:
            return xr.open_dataset(path, engine="zarr", decode_cf=False, consolidated=False)
        return xr.open_dataset(path, engine="netcdf4", decode_cf=False)


def _holds_operator(path: Path) -> bool:
    try:
        with _open(path, zarr=True) as dataset:
            return _VERSION in dataset.attrs
    except Exception:  # each zarr version has its own errors
        return False


def damaged(path: Path, cause: object) -> ValueError:
    return ValueError(
        f"{str(path)!r} is truncated or damaged, or is not a saved operator ({cause}). Copy it "
        "again, or write it again with Operator.save."
    )


def read(path: Path) -> tuple[Any, dict[str, np.ndarray]]:
    """The tree and the arrays that `write` stored, brought up to the current version."""
    if not path.exists():
        raise FileNotFoundError(f"There is no file {str(path)!r}. Write one with Operator.save.")
    zarr = _is_zarr(path.with_suffix(".zarr") if path.is_dir() else path)
    try:
        with _open(path, zarr) as dataset:
            attrs = dict(dataset.attrs)
            version = int(attrs.get(_VERSION, 0))
            names = attrs[_ARRAYS].split() if 1 <= version <= versions.current() else []
            arrays = {name: dataset[name].values for name in names}
    except MemoryError:
        raise
    except Exception as error:  # netCDF, HDF5, zarr and its codecs share no base class
        raise damaged(path, error) from error
    if _VERSION not in attrs:
        raise ValueError(
            f"{str(path)!r} is not a saved operator: it has no {_VERSION} attribute. Give a file "
            "written by Operator.save, or open this one with xarray."
        )
    if version > versions.current():
        raise ValueError(
            f"{str(path)!r} has format version {version}, which is newer than this xdiffcov reads "
            f"(up to {versions.current()}). Upgrade xdiffcov."
        )
    if version < 1:
        raise damaged(path, f"there is no format version {version}")
    if _checksum(attrs.get(_TREE, ""), arrays) != attrs.get(_CHECKSUM):
        raise damaged(path, "its checksum does not match")
    return versions.upgrade(version, json.loads(attrs[_TREE]), arrays)
