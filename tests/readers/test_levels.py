"""Levels as CF's Appendix D and the models define them. The depths are worked out from its text."""

from itertools import product
from math import exp, sinh, tanh

import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.readers.test_conventions import DX, DY, WET, roms
from tests.synthetic import Box, assert_close, plane
from xdiffcov.readers.formulas import FORMULAS
from xdiffcov.units import _COMMON, factor

pytestmark = pytest.mark.filterwarnings("error::xdiffcov.GridWarning")

S = [-0.1, -0.5, -0.9]
SIGMA = [0.2, 0.5, 0.9]
F = 60 - 40 * tanh(2 * 0.5 / -80 * (200 - 150))


def stretched(s):
    return 0.6 * sinh(3 * s) / sinh(3) + 0.4 * (tanh(3 * (s + 0.5)) / (2 * tanh(1.5)) - 0.5)


# The terms, of which the first is the coordinate, and the depth or pressure that they give.
APPENDIX_D = [
    (
        "atmosphere_ln_pressure",
        {"lev": [0, 1, 2.0], "p0": "1000 hPa"},
        [1e5, 1e5 / exp(1), 1e5 / exp(2)],
    ),
    ("atmosphere_sigma", {"sigma": SIGMA, "ps": "90 kPa", "ptop": "100 hpa"}, [26e3, 50e3, 82e3]),
    ("atmosphere_sigma", {"sigma": SIGMA, "ps": "90 kPa"}, [18e3, 45e3, 81e3]),
    (
        "atmosphere_hybrid_sigma_pressure",
        {"b": SIGMA, "a": [0.1, 0.05, 0], "ps": "900 mb", "p0": "1e5 Pa"},
        [28e3, 50e3, 81e3],
    ),
    (
        "atmosphere_hybrid_sigma_pressure",
        {"b": SIGMA, "ap": ([100, 50, 0], "hPa"), "ps": "9e4 Pa"},
        [28e3, 50e3, 81e3],
    ),
    (
        "atmosphere_hybrid_height",
        {"a": ([0.1, 1, 5], "km"), "b": [0.9, 0.5, 0], "orog": "200 m"},
        [-280, -1100, -5000],
    ),
    (
        "atmosphere_sleve",
        {
            "a": SIGMA,
            "b1": [0.5, 0.2, 0],
            "b2": [0.1, 0, 0],
            "ztop": "20 km",
            "zsurf1": "1 km",
            "zsurf2": "5000 cm",
        },
        [-4505, -10200, -18000],
    ),
    ("ocean_sigma", {"sigma": S, "eta": "0 m", "depth": "0.2 km"}, [20, 100, 180]),
    (
        "ocean_s",
        {"s": S, "depth": "200 m", "a": 3, "b": 0.4, "depth_c": "1000 cm"},
        [-10 * s - 190 * stretched(s) for s in S],
    ),
    ("ocean_s", {"s": S, "depth": "200 m", "depth_c": "10 m"}, [20, 100, 180]),
    (
        "ocean_s_g1",
        {"s": S, "C": [-0.01, -0.2, -0.8], "depth": "200 m", "depth_c": "10 m"},
        [2.9, 43, 161],
    ),
    (
        "ocean_s_g2",
        {"s": S, "C": [-0.01, -0.2, -0.8], "depth": "200 m", "depth_c": "50 m"},
        [5.6, 52, 164],
    ),
    (
        "ocean_sigma_z",
        {
            "sigma": [-0.25, -0.75, np.nan],
            "zlev": ([np.nan, np.nan, -0.1], "km"),
            "depth": "200 m",
            "depth_c": "40 m",
        },
        [10, 30, 100],
    ),
    (
        "ocean_sigma_z",
        {
            "sigma": [-0.25, -0.75, -1],
            "zlev": ([0, 0, -100], "m"),
            "nsigma": 2,
            "depth": "20 m",
            "depth_c": "40 m",
        },
        [5, 15, 100],
    ),
    (
        "ocean_double_sigma",
        {
            "sigma": [0.5, 1.25, 1.75],
            "depth": "200 m",
            "z1": "20 m",
            "z2": "0.1 km",
            "a": "0.5 m",
            "href": "150 m",
            "k_c": 1,
        },
        [F / 2, F + (200 - F) / 4, F + 3 * (200 - F) / 4],
    ),
]


def standard_name(kind):
    return kind.replace("_g", "_coordinate_g") if kind[-2] == "g" else f"{kind}_coordinate"


def parametric(kind, terms):
    ds = plane(3, 4).expand_dims(k=3).to_dataset()
    names = {term: f"the_{term}" for term in terms} | {next(iter(terms)): "k"}
    for term, value in terms.items():
        if isinstance(value, str):
            number, units = value.split()
            dims = ("y", "x") if term in ("ps", "depth", "orog", "eta", "zsurf1") else ()
            values = np.full([ds.sizes[dim] for dim in dims], float(number))
            ds[names[term]] = dims, values, {"units": units}
        elif isinstance(value, tuple):
            ds[names[term]] = "k", value[0], {"units": value[1]}
        else:
            ds[names[term]] = ("k",) * np.ndim(value), value
    formula = " ".join(f"{term}: {name}" for term, name in names.items())
    ds.k.attrs.update(standard_name=standard_name(kind), formula_terms=formula)
    return ds


def depths(ds, name="field"):
    return ds.diffcov.grid(name)._domain.levels.depth


def thickness(ds, name="field"):
    grid = ds.diffcov.grid(name)
    return grid.volume / grid.area


def test_every_formula_has_a_case():
    assert {standard_name(kind) for kind, *_ in APPENDIX_D} == set(FORMULAS)


@pytest.mark.parametrize(("kind", "terms", "expected"), APPENDIX_D, ids=[c[0] for c in APPENDIX_D])
def test_formulas_give_the_values_of_the_text(kind, terms, expected):
    ds = parametric(kind, terms)
    np.testing.assert_allclose(depths(ds)[:, -1], expected, rtol=1e-12)
    if "nsigma" not in terms:
        np.testing.assert_allclose(depths(ds.isel(k=[2, 1]))[:, 0], expected[:0:-1], rtol=1e-12)


@pytest.mark.parametrize("own_terms", [True, False])
def test_bounds_inherit_the_units_of_their_parent(own_terms):
    ds = parametric(*APPENDIX_D[4][:2])
    ds["k_bnds"] = ("k", "two"), [[0, 0.3], [0.3, 0.7], [0.7, 1]]
    ds["ap_edges"] = ("k", "two"), [[120, 80], [80, 20], [20, 0]]
    ds.k.attrs["bounds"] = "k_bnds"
    if own_terms:
        ds.k_bnds.attrs["formula_terms"] = "ap: ap_edges b: k_bnds ps: the_ps"
    else:
        ds.the_ap.attrs["bounds"] = "ap_edges"
    np.testing.assert_allclose(thickness(ds)[:, 0, 0], [23e3, 30e3, 25e3])


@pytest.mark.parametrize("kind", [None, "hybrid_sigma_pressure"])
def test_coefficients_on_a_dimension_of_their_own_follow_the_level_numbers(kind):
    ds = parametric(*APPENDIX_D[4][:2])
    ds = ds.assign(hyam=("nhym", [1e4, 5e3, 0]), hybm=("nhym", SIGMA))
    kind = kind or ds.k.standard_name
    attrs = {"standard_name": kind, "axis": "Z", "formula_terms": "ap: hyam b: hybm ps: the_ps"}
    ds = ds.assign_coords(k=("k", [1.0, 2, 3], attrs))
    np.testing.assert_allclose(depths(ds.isel(k=[1, 2]))[:, 0], [50e3, 81e3])


@pytest.mark.parametrize(
    ("units", "target", "expected"),
    [
        *((units, "Pa", 100) for units in ("hpa", "HPA", "100 Pa", "1e2 Pa", "10^2 Pa", "100*pa")),
        ("mPa", "Pa", 1e-3),
        ("0.01 m", "m", 0.01),
        ("1e6 m2", "m**2", 1e6),
        ("hPa", "100 Pa", 1),
        ("1/km", "1/m", 1e-3),
    ],
)
def test_units_in_any_case_and_with_a_scale(units, target, expected):
    assert factor(units, target) == pytest.approx(expected)


def test_common_units_convert_as_they_do_in_pint():
    for units, target in product(_COMMON, ("", "m", "km", "m**2", "Pa", "hPa", "degree")):
        assert factor(units, target) == factor(f"{units} ", target)  # a space leads to pint


def test_a_length_with_a_space_between_its_digits_is_refused():
    with pytest.raises(ValueError, match="not a number with units"):
        plane(3, 3).diffcov.smooth(horizontal="1 500 km")


def croco():
    """Four levels in water 100 m deep, with the attributes that CROCO writes."""
    ds, s = roms(), np.linspace(-1, 0, 9)
    for dim, point, values, suffix in (
        ("s_rho", "r", s[1::2], ""),
        ("s_w", "w", s[::2], "_at_w_location"),
    ):
        terms = f"s: sc_{point} C: Cs_{point} eta: zeta depth: h depth_c: hc"
        attrs = {"standard_name": f"ocean_s_coordinate_g2{suffix}", "formula_terms": terms}
        ds.coords[dim] = dim, values, attrs
        ds[f"Cs_{point}"] = dim, -(values**2)
    ds = ds.assign(hc=25.0, h=xr.full_like(ds.field, 100), zeta=xr.ones_like(ds.field))
    return ds.assign(field=ds.field.expand_dims(s_rho=4), w=ds.field.expand_dims(s_w=5))


def as_attributes(ds):
    curves = {name: ds[name].values for name in ("Cs_r", "Cs_w", "hc")}
    return ds.drop_vars(curves).assign_attrs(curves)


def mislabelled(ds):
    for dim in ("s_rho", "s_w"):
        ds[dim].attrs["standard_name"] = "ocean_s_coordinate"
        ds[dim].attrs["formula_terms"] = f"s: {dim} eta: zeta depth: h a: ts b: tb depth_c: hc"
    return ds.assign(Vtransform=2, ts=5.0, tb=0.4)


@pytest.mark.parametrize(
    "form",
    [xr.Dataset.copy, as_attributes, mislabelled, lambda ds: ds.drop_attrs().assign(Vtransform=2)],
)
def test_the_levels_of_roms_and_croco(form):
    ds = form(croco())
    np.testing.assert_allclose(thickness(ds)[:, 0, 0], [40, 30, 20, 10])
    np.testing.assert_allclose(thickness(ds, "w")[:, 0, 0], [21.25, 35, 25, 15, 3.75])
    np.testing.assert_allclose(thickness(ds.isel(s_rho=[2, 1]))[:, 0, 0], [20, 30])
    assert ds.diffcov.smooth(horizontal="20 km").w.count() == 5 * WET.sum()


@pytest.mark.parametrize("transform", [1, 2])
@pytest.mark.parametrize(("h", "zeta", "water"), [(-0.5, 2, 1.5), (0, 1, 1), (-2, 1, 0.1)])
def test_a_tidal_flat_holds_the_water_of_the_tide(transform, h, zeta, water):
    ds = croco().assign(Vtransform=transform)
    ds.h[0, 0], ds.zeta[0, 0] = h, zeta
    volume = ds.diffcov.grid("field").volume.sum("s_rho")
    np.testing.assert_allclose(volume[0, :2], DX * DY * np.array([water, 100]))


@pytest.mark.parametrize("measures", ["area: area volume: volume", "volume: volume"])
def test_volumes_from_cell_measures(measures):
    box = Box(6, 7, nz=4)
    ds = box.ds.drop_vars(["dz"] if "area" in measures else ["dz", "area"])
    ds["volume"] = box.label(box.volume / 1e9).assign_attrs(units="km3")
    ds.field.attrs["cell_measures"] = measures
    np.testing.assert_allclose(box.vector(ds.diffcov.grid("field").volume), box.volume)


FAULTS = {
    "absent": lambda ds: ds.drop_vars("the_depth"),
    "the units 'kg'": lambda ds: ds.assign(the_depth=ds.the_depth.assign_attrs(units="kg")),
    "missing or out of order": lambda ds: ds.assign(the_depth=ds.the_depth.where(ds.x > 0)),
    "no formula": lambda ds: ds.assign_coords(
        k=ds.k.assign_attrs(standard_name="ocean_k", axis="Z")
    ),
    "repeated": lambda ds: ds.assign_coords(k=("k", [5, 5, 9], {"units": "m"})),
    "sortby": lambda ds: ds.assign_coords(k=("k", [5, 1, 9], {"units": "m"})),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_levels_that_cannot_be_read_block_only_a_vertical_length(fault):
    ds = FAULTS[fault](parametric(*APPENDIX_D[7][:2]))
    with pytest.warns(xdc.GridWarning, match=f"cannot be read.*{fault}"):
        found = ds.diffcov.smooth("field", horizontal="1 km")
    assert_close(found[1], plane(3, 4).diffcov.smooth(horizontal="1 km"), 1e-6)
    with pytest.warns(xdc.GridWarning), pytest.raises(ValueError, match=fault):
        ds.diffcov.smooth("field", vertical="10 m")


def test_wrf_levels_that_were_turned_over_keep_their_thickness():
    ds = plane(3, 4).expand_dims(bottom_top=3).to_dataset().assign(MAPFAC_M=1 + 0 * plane(3, 4))
    heights = xr.DataArray([0.0, 100, 300, 600], dims="bottom_top_stag") * ds.MAPFAC_M
    ds = ds.assign(PH=0 * heights, PHB=9.81 * heights, ZNU=("bottom_top", [0.99, 0.9, 0.8]))
    grid = ds.isel(bottom_top=np.s_[::-1]).diffcov.grid("field")
    np.testing.assert_allclose((grid.volume / grid.area)[:, 0, 0], [300, 200, 100])


def test_an_axis_of_one_value_beside_the_levels_is_passed_over():
    ds = parametric(*APPENDIX_D[1][:2])
    np.testing.assert_allclose(depths(ds.assign_coords(height=[2.0])), depths(ds))
