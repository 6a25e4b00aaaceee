"""The format is what docs/format.md says, whatever things are called in the code."""

import hashlib
import inspect
import json
import re
from dataclasses import dataclass, is_dataclass
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.synthetic import assert_close, plane
from xdiffcov.models.base import Parameters
from xdiffcov.storage import files, grids, operators, tiles, versions
from xdiffcov.storage.models import MODELS
from xdiffcov.storage.tree import Encoder, Kind, decode

PAGE = Path(__file__).parents[2] / "docs" / "format.md"
FIELD = plane(5, 6)


@pytest.fixture
def saved(tmp_path):
    FIELD.diffcov.operator(horizontal="1 km").save(path := tmp_path / "op.nc")
    return path


def replaced(description, old, new):
    text = json.dumps(description)
    assert old in text
    return json.loads(text.replace(old, new))


def test_every_public_model_has_a_row():
    public = [getattr(xdc, name) for name in xdc.__all__]
    models = {m for m in public if isinstance(m, type) and issubclass(m, Parameters)}
    concrete = {m for m in models if is_dataclass(m)}
    assert concrete - {kind.cls for kind in MODELS} == {xdc.CustomSpectrum}


@pytest.mark.parametrize("kind", operators._KINDS, ids=lambda kind: kind.name)
def test_a_row_stores_every_argument(kind):
    assert set(kind.arguments.values()) == set(inspect.signature(kind.cls).parameters)


def test_the_page_lists_every_kind_and_field():
    listed = {}
    for table in re.findall(r"^\| Kind .*\n.*\n((?:\|.*\n)+)", PAGE.read_text(), re.MULTILINE):
        for row in table.splitlines():
            kind, fields = (re.findall(r"`(\w+)`", cell) for cell in row.split("|")[1:3])
            if kind:
                names = listed[kind[0]] = set()
            names.update(fields)
    known = {kind.name: set(kind.arguments) for kind in operators._KINDS}
    shapes = set(inspect.signature(grids.read_mesh).parameters) - {"fields"}
    known |= {"Domain": set(grids.DOMAIN.arguments), "Mesh": set(grids.MESH.arguments) | shapes}
    known["Vector"] = {*inspect.signature(xdc.Vector).parameters, "labels", "ahead", "shut"}
    shared = set(inspect.signature(tiles._placed).parameters)
    for kind, reader in (("TiledGrid", tiles.read_tiles), ("TiledMesh", tiles.read_mesh_tiles)):
        known[kind] = shared | set(inspect.signature(reader).parameters) - {"key", "fields"}
    assert listed == known


def test_the_hashes_are_those_of_the_page(saved):
    ds = xr.load_dataset(saved, decode_cf=False)
    arrays = [ds[name].values.tobytes() for name in sorted(ds.diffcov_arrays.split())]
    contents = b"".join([ds.diffcov_description.encode(), *arrays])
    assert hashlib.sha256(contents).hexdigest() == ds.diffcov_checksum
    grid = b"(5, 6)" + b"\xff\xff\xff\xfc" + np.arange(30, dtype="<i8").tobytes()
    assert hashlib.sha256(grid).hexdigest() == ds.diffcov_grid_fingerprint


def test_names_in_the_code_do_not_reach_the_file():
    @dataclass
    class Bell:
        scale: str

    kinds = [Kind("Gaussian", Bell, length="scale")]
    node = Encoder(kinds)(Bell("1 km"), "model")
    assert node == Encoder(MODELS)(xdc.Gaussian("1 km"), "model")
    assert decode(node, {}, kinds, {}) == Bell("1 km")


def test_a_users_model_is_not_saved_as_one_of_ours(tmp_path):
    class Gaussian(xdc.Gaussian):
        pass

    for model in (Gaussian("1234 m"), xdc.CustomSpectrum("1 km", lambda x: np.exp(-x))):
        with pytest.raises(ValueError, match=r"cannot be saved.*normalization="):
            FIELD.diffcov.operator(horizontal=model).save(tmp_path / "op.nc")


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ('"Gaussian"', '"Bell"', "Bell"),
        ('"length"', '"skew": 1, "length"', "skew"),
        ('"geographic"', '"flattening": 0.1, "geographic"', "flattening"),
        ('"1 km"', '{"formula": "x"}', "formula"),
    ],
)
def test_an_unknown_kind_field_or_form_is_refused(saved, old, new, named):
    description, arrays = files.read(saved)
    files.write(saved, replaced(description, old, new), arrays, xr.Dataset())
    with pytest.raises(ValueError, match=f"{named}.*Upgrade xdiffcov"):
        xdc.open_operator(saved)


@pytest.mark.parametrize("version", [0, -1, "one"])
def test_an_impossible_version_is_damage(saved, version):
    with netCDF4.Dataset(saved, "a") as file:
        file.diffcov_format_version = version
    with pytest.raises(ValueError, match="damaged"):
        xdc.open_operator(saved)


def test_a_file_passes_through_the_upgrades_after_its_version(saved, tmp_path, monkeypatch):
    """Two made-up versions, which each give the length of a Gaussian another name."""
    expected, paths = xdc.open_operator(saved).apply(FIELD), [saved]

    def new_version(old, new):
        def step(description, arrays):
            return replaced(description, f'"{old}"', f'"{new}"'), arrays

        kinds = [kind for kind in operators._KINDS if kind.name != "Gaussian"]
        kinds.append(Kind("Gaussian", xdc.Gaussian, **{new: "length"}))
        monkeypatch.setattr(operators, "_KINDS", kinds)
        monkeypatch.setattr(versions, "UPGRADES", [*versions.UPGRADES, step])

    for old, new in [("length", "scale"), ("scale", "reach")]:
        new_version(old, new)
        paths.append(tmp_path / f"{new}.nc")
        xdc.open_operator(saved).save(paths[-1])
    for version, path in enumerate(paths, versions.current() - 2):
        assert xr.load_dataset(path).diffcov_format_version == version
        assert_close(xdc.open_operator(path).apply(FIELD), expected, 1e-13)
    monkeypatch.undo()
    with pytest.raises(ValueError, match="newer than this xdiffcov reads"):
        xdc.open_operator(paths[1])
