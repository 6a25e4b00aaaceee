import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.flows import basin
from tests.synthetic import assert_close, lat_lon, plane, tripolar, ugrid

OPTIONS = {"horizontal": "600 km"}


@pytest.fixture
def whole():
    field = tripolar(8, 24)
    return xr.Dataset({"sst": field, "sea": field.lat < 80, "side": field.lon > 0}).reset_coords()


@pytest.fixture
def tree(whole):
    nodes = {
        "/": whole.drop_vars("sst"),
        "run/a": whole[["sst"]],
        "run/b": 2 * whole[["sst"]].chunk(),
    }
    return xr.DataTree.from_dict(nodes | {"notes": xr.Dataset({"count": 3})})


def test_every_node_is_smoothed_on_the_grid_of_its_parents(tree, whole):
    options = OPTIONS | {"mask": "sea", "regions": "side"}
    result, expected = tree.diffcov.smooth(**options), whole.diffcov.smooth("sst", **options)
    assert_close(result["run/a/sst"], expected, 1e-12)
    assert result["run/b/sst"].chunks
    assert_close(result["run/b/sst"].compute(), 2 * expected, 1e-12)
    assert list(result["run/a"].data_vars) == ["sst"]
    assert result.to_dataset().identical(tree.to_dataset())
    assert result["notes"].identical(tree["notes"])
    assert tree["run/a/sst"].variable.equals(whole["sst"].variable)
    assert tree["run"].diffcov.smooth(**options)["a/sst"].equals(result["run/a/sst"])


def test_a_variable_is_named_by_its_path(tree, whole):
    expected = whole.diffcov.smooth("sst", **OPTIONS)
    assert_close(tree.diffcov.smooth("run/a/sst", **OPTIONS), expected, 1e-12)
    assert_close(
        tree["run/a"].diffcov.operator(name="sst", **OPTIONS).smooth(whole.sst), expected, 1e-12
    )
    found = tree["run"].diffcov.spectrum("a/sst", ["2000 km"])
    xr.testing.assert_allclose(found, whole.diffcov.spectrum("sst", ["2000 km"]))
    with pytest.raises(KeyError, match="/run/a/sst"):
        tree.diffcov.smooth("sst", **OPTIONS)


def test_a_tree_has_every_method_of_a_dataset():
    assert {name for name in dir(xdc.DatasetAccessor) if name[0] != "_"} <= set(
        dir(xdc.DataTreeAccessor)
    )


def test_a_mesh_in_a_parent_serves():
    ds = ugrid(9)
    ds["faces"].attrs["cf_role"] = "face_node_connectivity"
    tree = xr.DataTree.from_dict({"/": ds.drop_vars("field"), "out": ds[["field"]]})
    result = tree.diffcov.smooth(horizontal="60 km")
    assert_close(result["out/field"], ds.diffcov.smooth("field", horizontal="60 km"), 1e-12)
    assert result.to_dataset().identical(tree.to_dataset())


def test_a_node_with_a_grid_of_its_own_keeps_it():
    coarse, fine = lat_lon(20, -40, 40), plane(7, 9, spacing=3e5)
    result = xr.DataTree.from_dict(
        {"/": coarse.to_dataset(), "nest": fine.to_dataset()}
    ).diffcov.smooth(**OPTIONS)
    assert_close(result["field"], coarse.diffcov.smooth(**OPTIONS), 1e-12)
    np.testing.assert_allclose(result["nest/field"], fine.diffcov.smooth(**OPTIONS))


def test_a_tree_without_fields_is_refused():
    with pytest.raises(xdc.NoGridError, match="None of the nodes"):
        xr.DataTree.from_dict({"a": xr.Dataset({"count": 3})}).diffcov.smooth(**OPTIONS)


def test_a_model_s_mesh_file_serves_as_the_root(model_file):
    mesh, output = (model_file(f"nemo42_gyre_{name}.nc") for name in ("mesh_mask", "grid_T"))
    tree = xr.DataTree.from_dict({"/": mesh.isel(time_counter=0, drop=True), "T": output})
    result = tree.diffcov.smooth(horizontal="200 km")
    assert_close(
        result["T/toce"], output.diffcov.smooth("toce", horizontal="200 km", grid=mesh), 1e-6
    )
    assert result.to_dataset().identical(tree.to_dataset())


def test_a_vector_may_have_its_components_in_two_siblings():
    ds = basin()
    tree = xr.DataTree.from_dict({"U": ds[["u"]], "V": ds[["v"]], "V/deep": ds[["v"]]})
    found = tree.diffcov.smooth(xdc.Vector("U/u", "V/v"), horizontal="2 km")
    xr.testing.assert_allclose(found, ds.diffcov.smooth(xdc.Vector("u", "v"), horizontal="2 km"))
    with pytest.raises(ValueError, match="different parents"):
        tree.diffcov.smooth(xdc.Vector("U/u", "V/deep/v"), horizontal="2 km")
