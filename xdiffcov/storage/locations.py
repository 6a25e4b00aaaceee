"""Where a Dataset is kept: a path, a URL or a Zarr store. It is written whole or not at all."""

import os
import shutil
import tempfile
import uuid
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import fsspec
import xarray as xr

from xdiffcov.errors import warn
from xdiffcov.runtime.arrays import is_lazy
from xdiffcov.runtime.extras import require

if TYPE_CHECKING:
    from zarr.storage import StoreLike

Address: TypeAlias = "str | os.PathLike[str] | StoreLike"
Options: TypeAlias = Mapping[str, Any] | None
"""For fsspec, such as credentials."""

VERSION, _PARTS = "diffcov_format_version", "diffcov_parts"
SUMS = "__checksums"
"""Ends the name of the variable with a checksum for each chunk of another."""
_ZARR: dict[str, Any] = {"consolidated": False}


class Location(ABC):
    """A place for one saved operator. `name` is for messages."""

    name: str

    @abstractmethod
    def exists(self) -> bool:
        """Whether anything is there."""

    @abstractmethod
    def write(self, shown: xr.Dataset, parts: xr.Dataset) -> None:
        """Replace what is there by both, with the attributes of the first."""

    @abstractmethod
    def open(self) -> xr.Dataset:
        """The parts, undecoded, with those attributes."""


def is_zarr(address: Address) -> bool:
    """Whether it is a store, or has a name that ends in ".zarr"."""
    named = isinstance(address, str | os.PathLike)
    return not named or str(address).split("::")[0].rstrip("/").endswith(".zarr")


def location_of(address: Address, options: Options) -> Location:
    """A Zarr store or else a netCDF file."""
    if not isinstance(address, str | os.PathLike):
        is_plain = isinstance(address, Mapping)  # which would print all that it holds
        return Store(address, f"<{type(address).__name__}>" if is_plain else str(address), options)
    name = str(address)
    if "://" not in (path := name.removeprefix("file://").removeprefix("local://")):
        if options:
            raise ValueError(
                f"{name!r} is a local path. Leave out storage_options=, or give a URL."
            )
        return LocalPath(Path(path).expanduser())
    if is_zarr(name):
        return Store(name, name, options)
    return RemoteFile(name, options)


class LocalPath(Location):
    """Written under another name, and then moved into place."""

    def __init__(self, path: Path) -> None:
        self._path, self.name = path, str(path)

    def exists(self) -> bool:
        return self._path.exists()

    def write(self, shown: xr.Dataset, parts: xr.Dataset) -> None:
        path, zarr = self._path, self._path.suffix == ".zarr"
        require("zarr" if zarr else "netCDF4", "io", f"Storing an operator in {path.name!r}")
        if not path.parent.is_dir():
            raise FileNotFoundError(
                f"There is no folder {str(path.parent)!r} to save in. Create it."
            )
        if path.is_dir() and not (
            zarr and (Store(path, self.name).is_ours() or not any(path.iterdir()))
        ):
            raise _occupied(self.name)
        scratch = Path(tempfile.mkdtemp(prefix=f".{path.name}.", dir=path.parent))
        new, old = scratch / "new", scratch / "old"
        try:
            if zarr:
                shown.assign(parts.variables).to_zarr(new, **_ZARR)
                _read_back(parts, self.name, new)
                if path.exists():  # one folder cannot be renamed over another
                    os.rename(path, old)
            else:
                packed = {name: {"zlib": True, "complevel": 1} for name in parts}
                shown.assign(parts.variables).to_netcdf(new, engine="netcdf4", encoding=packed)
            os.replace(new, path)
        finally:
            if old.exists() and not path.exists():
                os.rename(old, path)
            shutil.rmtree(scratch, ignore_errors=True)

    def open(self) -> xr.Dataset:
        if self._path.is_dir() or self._path.suffix == ".zarr":
            return Store(self._path, self.name).open()
        require("netCDF4", "io", f"Opening {self.name!r}")
        return _undecoded(self._path, engine="netcdf4")


class RemoteFile(Location):
    """A netCDF file behind a URL, which passes through a local copy."""

    def __init__(self, url: str, options: Options) -> None:
        self.name = url
        self._files, self._path = fsspec.url_to_fs(url, **(options or {}))

    def exists(self) -> bool:
        self._files.invalidate_cache()
        return bool(self._files.exists(self._path))

    def write(self, shown: xr.Dataset, parts: xr.Dataset) -> None:
        if self._files.isdir(self._path):
            raise _occupied(self.name)
        pending = f"{self._path}.{uuid.uuid4().hex}"
        with tempfile.TemporaryDirectory() as folder:
            LocalPath(local := Path(folder, "operator.nc")).write(shown, parts)
            try:
                self._files.put_file(str(local), pending)
                self._files.mv(pending, self._path)
            finally:
                with suppress(OSError):
                    self._files.rm_file(pending)

    def open(self) -> xr.Dataset:
        with tempfile.TemporaryDirectory() as folder:
            self._files.get_file(self._path, local := os.path.join(folder, "operator.nc"))
            with LocalPath(Path(local)).open() as dataset:
                return dataset.load()


class Store(Location):
    """A Zarr store, in which nothing can be renamed.

    The parts go into a group of a new name. One write of the root's attributes then switches to it.
    """

    def __init__(self, store: Address, name: str, options: Options = None) -> None:
        self._zarr = require("zarr", "io", f"Storing an operator in {name!r}")
        self._store, self.name, self._options = store, name, dict(options) if options else None

    def _root(self, mode: str) -> Any:
        settings = {"storage_options": self._options, "use_consolidated": False}
        return self._zarr.open_group(self._store, mode=mode, **settings)

    def exists(self) -> bool:
        with suppress(FileNotFoundError):
            return self._root("r") is not None
        return False

    def is_ours(self) -> bool:
        """Whether it holds an operator, or what an interrupted save left."""
        try:
            return not {VERSION, _PARTS}.isdisjoint(self._root("r").attrs)
        except (FileNotFoundError, ValueError):
            return False

    def write(self, shown: xr.Dataset, parts: xr.Dataset) -> None:
        try:
            root = self._root("a")
        except ValueError as error:  # it holds an array
            raise _occupied(self.name) from error
        if {VERSION, _PARTS}.isdisjoint(root.attrs):
            if len(root) or len(root.attrs):
                raise _occupied(self.name)
            root.attrs[_PARTS] = ""
        group = f"parts-{uuid.uuid4().hex[:12]}"
        form = {"mode": "a", "zarr_format": root.metadata.zarr_format, **_ZARR}
        parts.to_zarr(root.store, group=f"{root.path}/{group}", **form)
        written = _read_back(parts, self.name, root.store, f"{root.path}/{group}".strip("/"))
        shown = _from_parts(shown, written).assign_attrs({_PARTS: group})
        root.attrs.put(shown.attrs)
        try:
            for name in set(root) - {group}:
                del root[name]
            shown.to_zarr(root.store, group=root.path or None, **form)
        except OSError as error:
            warn(
                f"The operator was saved in {self.name!r}, but the copy of its factors for other "
                f"tools was not ({error}). Save it again if they need that.",
                RuntimeWarning,
            )

    def open(self) -> xr.Dataset:
        root = self._root("r")
        group = f"{root.path}/{root.attrs.get(_PARTS, '')}".strip("/")
        parts = _undecoded(root.store, engine="zarr", group=group or None, **_ZARR)
        return parts.assign_attrs(root.attrs)


def _read_back(
    parts: xr.Dataset, name: str, store: Any, group: str | None = None
) -> dict[str, Any]:
    """What tasks wrote, by the names of the lazy arrays that it came from. It must have arrived."""
    lazy = {key: part.data for key, part in parts.items() if is_lazy(part)}
    if not lazy:
        return {}
    found = _undecoded(store, engine="zarr", group=group, chunks={}, **_ZARR)
    if not found[[key for key in lazy if str(key).endswith(SUMS)]].all().to_dataarray().all():
        raise OSError(
            f"What the workers wrote did not arrive in {name!r}, so nothing was saved. Give a "
            "place that they share with this process, such as a common disk or an object store."
        )
    return {array.name: found[key].data for key, array in lazy.items()}


def _from_parts(shown: xr.Dataset, written: Mapping[str, Any]) -> xr.Dataset:
    """`shown`, with lazy values copied from the store, which spares working them out again."""
    shown = shown.copy()
    for variable in shown.variables.values():
        if is_lazy(variable):
            variable.data = written.get(variable.data.name, variable.data)
    return shown


def _undecoded(source: Any, **settings: Any) -> xr.Dataset:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about whatever else a foreign file holds
        return xr.open_dataset(source, decode_cf=False, **settings)


def _occupied(name: str) -> FileExistsError:
    return FileExistsError(
        f"{name!r} is a folder that is not a saved operator. Choose another path."
    )
