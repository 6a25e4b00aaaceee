"""A guess never destroys data, and the masks that formats define are read as they define them."""

import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.readers.test_conventions import pop
from tests.synthetic import assert_close, plane

pytestmark = pytest.mark.filterwarnings("error::xdiffcov.GridWarning")

SEA = (plane(8, 9) * 0 + plane(8, 9).x > 2500).drop_attrs(deep=False)
SURFACE_TYPES = {
    "lsm": (1.0 - SEA).assign_attrs(standard_name="land_binary_mask"),
    "LANDMASK": 1 - SEA,
    "sftof": (100.0 * SEA).assign_attrs(standard_name="sea_area_fraction"),
    "sea": (1 * SEA).assign_attrs(standard_name="sea_binary_mask"),
}


def rain(first):
    """Three times, of which only the later ones have rain on land."""
    return xr.concat([first * SEA, 5.0 + 0 * SEA, abs(plane(8, 9))], "time")


@pytest.mark.parametrize("chunks", [None, {"time": 1}])
@pytest.mark.parametrize("name", ["pr", "field"])
@pytest.mark.parametrize("kind", SURFACE_TYPES)
def test_a_surface_type_is_no_mask_for_rain(kind, name, chunks):
    field = rain(5.0 * (SEA.y > 3000))
    ds = xr.Dataset({name: field.chunk(chunks) if chunks else field, kind: SURFACE_TYPES[kind]})
    expected = field.diffcov.smooth(horizontal="1 km", mask=False)
    assert_close(ds.diffcov.smooth(name, horizontal="1 km"), expected, 1e-6)


@pytest.mark.parametrize(("name", "land"), [("sst", 3), ("field", 0), ("field", np.nan)])
@pytest.mark.parametrize("kind", SURFACE_TYPES)
def test_a_surface_type_masks_a_field_of_the_sea(kind, name, land):
    ds = xr.Dataset({name: plane(8, 9).where(SEA, land), kind: SURFACE_TYPES[kind]})
    assert (ds.diffcov.grid(name).mask == SEA).all()


def test_values_on_the_coast_are_kept():
    wider = SEA | (SEA.x == 2000)
    ds = xr.Dataset({"sst": plane(8, 9).where(wider), "lsm": SURFACE_TYPES["lsm"]})
    assert (ds.diffcov.grid("sst").mask == wider).all()


def test_a_mask_that_drops_values_says_so_unless_it_is_named():
    ds = xr.Dataset({"field": rain(5.0), "mask": 1 * SEA})
    with pytest.warns(xdc.GridWarning, match="guessed mask.*mask=False"):
        ds.diffcov.smooth("field", horizontal="1 km")
    assert ds.diffcov.smooth("field", horizontal="1 km", mask="mask").count() == 3 * SEA.sum()


@pytest.mark.parametrize("name", ["mask", "lsm"])
def test_a_later_chunk_that_contradicts_a_guess_is_reported(name):
    mask = 1 * SEA if name == "mask" else 1 - SEA
    ds = xr.Dataset({"field": rain(5.0)[:2].chunk(time=1), name: mask})
    assert ds.isel(time=[0, 0]).diffcov.apply("field", horizontal="1 km").count() == 2 * SEA.sum()
    with pytest.warns(xdc.GridWarning, match="guessed mask"):
        ds.diffcov.apply("field", horizontal="1 km").compute()


GHRSST = "water land optional_lake_surface sea_ice optional_river_surface"


@pytest.mark.parametrize("given", [None, "mask"])
@pytest.mark.parametrize(
    ("attrs", "water", "land"),
    [
        ({"flag_masks": [1, 2, 4, 8, 16], "flag_meanings": GHRSST}, [1, 9, 5, 13, 8, 3], 2),
        ({"flag_masks": "1b, 2b, 4b, 8b, 16b", "flag_meanings": GHRSST}, [1, 9], 2),
        ({"flag_masks": [1, 2, 4], "flag_meanings": "water land ice"}, [1, 4, 5], 6),
        ({"flag_values": [1, 2, 3], "flag_meanings": "land open_sea sea_ice"}, [2, 3], 1),
        ({"flag_masks": [1, 2], "flag_meanings": "cloud land"}, [0, 1], 3),
        (
            {"flag_masks": [3, 3, 4], "flag_values": [1, 2, 4], "flag_meanings": "sea land day"},
            [1, 5],
            6,
        ),
    ],
)
def test_flags_say_where_the_water_is(attrs, water, land, given):
    flags = SEA.copy(data=np.resize(water, SEA.shape)).where(SEA, land).assign_attrs(attrs)
    ds = xr.Dataset({"sst": plane(8, 9), "mask": flags.astype("f4")})
    assert (ds.diffcov.grid("sst", mask=given).mask == SEA).all()


@pytest.mark.parametrize(
    ("values", "meanings", "codes"),
    [([1, 2, 4, 8], "sea land lake ice", (1, 9, 2)), ([0, 1, 2], "sea land ice", (0, 2, 1))],
)
def test_ice_that_is_not_called_land_floats(values, meanings, codes):
    mask = xr.where(SEA, xr.where(SEA.y > 3000, *codes[:2]), codes[2])
    mask.attrs = {"flag_values": values, "flag_meanings": meanings}
    assert (xr.Dataset({"sst": plane(8, 9), "mask": mask}).diffcov.grid("sst").mask == SEA).all()


@pytest.mark.parametrize(
    "attrs",
    [
        {},
        {
            "flag_masks": [1, 2, 4, 8, 16],
            "flag_values": [1, 2, 5, 9, 13],
            "flag_meanings": "1=open-sea, 2=land, 5=open-lake, 9=open-sea with ice in the grid",
        },
    ],
)
def test_land_that_is_numbered_two_is_no_water(attrs):
    mask = xr.where(SEA, xr.where(SEA.y > 3000, 1, 9), 2).assign_attrs(attrs)
    ds = xr.Dataset({"sst": plane(8, 9).where(SEA), "mask": mask})
    assert (ds.diffcov.grid("sst").mask == SEA).all()


def test_the_sea_of_a_swath_has_no_flag():
    flags = {"flag_masks": [1, 2, 4, 8, 16], "flag_meanings": "microwave land ice lake river"}
    mask = xr.where(SEA, xr.where(SEA.y > 3000, 0, 10), 2).assign_attrs(flags)
    assert (plane(8, 9).diffcov.grid(mask=mask).mask == SEA).all()


def test_a_mean_of_the_flags_of_water_and_ice_is_not_land():
    mask = xr.where(SEA, 1.9, 2).assign_attrs(flag_masks=[1, 2, 8], flag_meanings="water land ice")
    assert (xr.Dataset({"sst": plane(8, 9), "mask": mask}).diffcov.grid("sst").mask == SEA).all()


def test_a_named_mask_that_is_one_on_land_is_read_by_its_flags_or_reported():
    flags = {"flag_values": [0, 1], "flag_meanings": "sea land"}
    ds = xr.Dataset({"sst": plane(8, 9).where(SEA), "mask": (1 - SEA).assign_attrs(flags)})
    assert (ds.diffcov.grid("sst", mask="mask").mask == SEA).all()
    assert (ds.diffcov.grid("sst", mask=ds.mask.copy(data=1 * SEA)).mask == SEA).all()
    ds["mask"].attrs = {}
    for data, mask in ((ds, "mask"), (ds.chunk(), None)):
        with pytest.warns(xdc.GridWarning, match="wrong way round"):
            data.diffcov.smooth("sst", horizontal="1 km", mask=mask).compute()


def test_a_range_of_short_integers_blanks_only_stray_values():
    field = (10 + plane(8, 9)).assign_attrs(valid_range=np.int16([0, 40]))
    assert field.where(SEA, -77).diffcov.smooth(horizontal="1 km").notnull().equals(SEA)
    assert (4 * field).diffcov.smooth(horizontal="1 km").notnull().all()  # as if unpacked


def test_what_is_worked_out_from_coordinates_is_none():
    lat, lon = xr.broadcast(SEA.y.drop_attrs() / 1e4, SEA.x.drop_attrs() / 1e4)
    ds = xr.Dataset({"field": plane(8, 9), "lat": lat, "lon": lon}).drop_vars(["x", "y"])
    ds["lat"].attrs, ds["lon"].attrs = {"units": "degrees_north"}, {"units": "degrees_east"}
    expected = ds.diffcov.grid("field").area
    derived = {"double": 2 * ds.lat, "a": ds.lat > 0.3, "b": ds.lon > 0.3}
    for name, source in zip(derived, ("lat", "lat", "lon"), strict=True):
        derived[name].attrs = ds[source].attrs
    found = xr.Dataset(derived).set_coords(["a", "b"]).merge(ds).diffcov.grid("field").area
    np.testing.assert_allclose(found, expected)


def stepped(below):
    """Twelve levels of POP over a sloping floor, with `below` in the rock."""
    ds = pop()
    ds["KMT"] = ds.KMT.where(ds.KMT == 0, np.arange(12) + 1)
    ds.coords["z_t"] = "z_t", 500.0 + 1000 * np.arange(12), {"units": "cm", "positive": "down"}
    wet = ds.z_t.copy(data=np.arange(12)) < ds.KMT
    return ds.assign(field=(10 + ds.field).where(wet, below).transpose("z_t", ...)), wet


@pytest.mark.parametrize("below", [0, np.nan])
@pytest.mark.parametrize(
    "levels",
    [np.s_[:], np.s_[:5], np.s_[4:], np.s_[::-1], np.s_[::2], np.s_[1::3], [0, 1, 7], [6], 6],
    ids=str,
)
def test_a_count_of_levels_holds_after_any_selection(levels, below):
    ds, wet = stepped(below)
    assert (ds.isel(z_t=levels).diffcov.grid("field").mask == wet.isel(z_t=levels)).all()


def test_a_count_holds_on_one_level_that_lost_its_depth():
    ds, wet = stepped(0)
    assert (ds.isel(z_t=6, drop=True).diffcov.grid("field").mask == wet[6]).all()


def test_a_count_that_nothing_ties_to_the_levels_is_reported():
    ds, wet = stepped(3.0)
    assert (ds.isel(z_t=slice(5)).diffcov.grid("field").mask == wet[:5]).all()
    with pytest.warns(xdc.GridWarning, match="'KMT' cannot say"):
        ds.isel(z_t=slice(4, None)).diffcov.grid("field")


def test_a_count_follows_a_mesh_that_is_cut_to_the_field():
    ds, wet = stepped(3.0)
    ds = ds.set_coords(["TLONG", "TLAT"])
    mesh = ds.rename(field="other")
    part = ds.field.isel(z_t=slice(4, None, 2))
    assert (part.diffcov.grid(grid=mesh).mask == wet.isel(z_t=slice(4, None, 2))).all()
