"""Files after the everyday xarray calls: each result is right, or the call says what is wrong.

The mask, the areas and the smoothed field of the untouched file go through the same calls, so that
xarray alone makes the expectations. Calls that only move cells about must commute with smoothing.
"""

import tempfile
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.readers.test_levels import croco
from tests.readers.test_masks import stepped
from tests.synthetic import RADIUS, Box, lat_lon, tripolar

SEEDS = 7  # for each file


@dataclass(frozen=True)
class Case:
    """A Dataset with "field", its smoothed values as "truth", and the area of columns as "size".

    It is `intact` while no cell is lost or changed.
    """

    ds: xr.Dataset
    calls: tuple[str, ...] = ()
    intact: bool = True

    def after(self, call, ds, **changes):
        return replace(self, ds=ds, calls=(*self.calls, call), **changes)


def cut(case, dim, rng):
    start = int(rng.integers(case.ds.sizes[dim] // 2))
    part = slice(start, start + max(case.ds.sizes[dim] // 2, 2))
    return case.after(f"isel({dim}={part})", case.ds.isel({dim: part}), intact=False)


def doubled(ds, dim):
    """Half as many cells cover the same ground."""
    return (
        ds.assign(size=ds["size"].copy(data=2 * ds["size"].values))
        if dim in ds["size"].attrs["across"].split()
        else ds
    )


def stride(case, dim, rng):
    part = slice(int(rng.integers(2)), None, 2)
    ds = doubled(case.ds.isel({dim: part}), dim)
    return case.after(f"isel({dim}={part})", ds, intact=False)


def reverse(case, dim, rng):
    return case.after(f"reverse {dim}", case.ds.isel({dim: slice(None, None, -1)}))


def select(case, dim, rng):
    if dim not in case.ds.indexes or not case.ds.indexes[dim].is_unique:
        return case
    labels = case.ds[dim].values[1:-1]
    return case.after(f"sel({dim})", case.ds.sel({dim: labels}), intact=False)


def rejoin(case, dim, rng):
    at = int(rng.integers(1, case.ds.sizes[dim]))
    parts = [case.ds.isel({dim: part}) for part in (slice(at), slice(at, None))]
    return case.after(f"concat({dim})", xr.concat(parts, dim, data_vars="minimal"))


def stack(case, dim, rng):
    if "run" in case.ds.dims:
        return case
    return case.after("concat(run)", xr.concat([case.ds] * 2, "run", data_vars="all"))


def roll(case, dim, rng):
    shift = int(rng.integers(1, case.ds.sizes[dim]))
    return case.after(f"roll({dim}={shift})", case.ds.roll({dim: shift}, roll_coords=True))


def coarsen(case, dim, rng):
    ds = doubled(case.ds.coarsen({dim: 2}, boundary="trim").mean(), dim)
    return case.after(f"coarsen({dim})", ds, intact=False)


def drop(case, dim, rng):
    keep = xr.DataArray(np.arange(case.ds.sizes[dim]) > 0, dims=dim)
    return case.after(f"where({dim}, drop)", case.ds.where(keep, drop=True), intact=False)


def transpose(case, dim, rng):
    return case.after("transpose", case.ds.transpose(*rng.permutation(list(case.ds.dims))))


def average(case, dim, rng):
    return case.after("mean", stack(case, dim, rng).ds.mean("run", keep_attrs=True))


def narrow(case, dim, rng):
    numeric = [name for name, array in case.ds.items() if array.dtype.kind in "fiub"]
    return case.after("astype", case.ds.assign(case.ds[numeric].astype("f4").data_vars))


def store(case, dim, rng):
    with tempfile.TemporaryDirectory() as folder:
        case.ds.drop_encoding().to_netcdf(f"{folder}/case.nc")
        return case.after("netCDF", xr.load_dataset(f"{folder}/case.nc"))


CALLS = (
    cut,
    stride,
    reverse,
    select,
    rejoin,
    stack,
    roll,
    coarsen,
    drop,
    transpose,
    average,
    narrow,
    store,
)


def globe():
    field = lat_lon(15)
    return field.where(np.sin(field.lon / 40) * np.cos(field.lat / 30) < 0.6).to_dataset()


GENERATED = {
    "globe": (globe, "2000 km"),
    "tripolar": (lambda: tripolar(10, 24, halo=True).to_dataset(), "400 km"),
    "partial cells": (lambda: Box(8, 9, nz=4).ds, "1.5 km"),
    "counted levels": (lambda: stepped(0)[0], "20 km"),
    "s-levels": (lambda: croco().drop_vars("w"), "20 km"),
}
# The variable, a length, and a part that is small enough.
REAL = {
    "roms_nordic4km.nc": ("temp", "10 km", {"ocean_time": 0}),
    "mitgcm_global4deg.nc": ("THETA", "700 km", {"Z": slice(4), "time": 0}),
    "nemo40_gyre_domain_cfg.nc": ("e3t_0", "200 km", {}),
    "pop_gx3_grid.nc": ("HT", "600 km", {}),
    "wrfout_mercator.nc": ("T", "30 km", {"Time": 0}),
    "orca2_votemper.nc": ("votemper", "400 km", {}),
    "rotated_pole.nc": ("air_pressure_at_sea_level", "400 km", {}),
    "atlantic_profiles.nc": ("theta", "400 km", {}),
}


@pytest.fixture(scope="module", params=[*GENERATED, *REAL])
def start(request, iris_file, model_file):
    if request.param in GENERATED:
        make, length = GENERATED[request.param]
        ds = make()
    else:
        name, length, part = REAL[request.param]
        load = iris_file if request.param in list(REAL)[5:] else model_file
        ds = load(request.param, decode_times=False).isel(part, drop=True)
        ds = ds.assign(field=ds[name].copy())
    grid = ds.diffcov.grid("field")
    truth = ds.diffcov.smooth("field", horizontal=length)
    size = grid.area.where(grid.area > 0)
    across = {"across": " ".join(size.dims)}
    ds = ds.assign(truth=(truth.dims, truth.values), size=(size.dims, size.values, across))
    return Case(ds), length, grid.dims, [*GENERATED, *REAL].index(request.param)


def check(case, length):
    ds = case.ds
    grid, found = ds.diffcov.grid("field"), ds.diffcov.smooth("field", horizontal=length)
    field, truth = ds.field.variable, ds.truth.variable
    found = found.variable.transpose(*truth.dims)
    assert grid.area.sum() < 1.001 * 4 * np.pi * RADIUS**2
    if not any("coarsen" in call for call in case.calls):
        assert (found.notnull() == truth.notnull()).all(), "the mask"
    values = field.where(found.notnull())
    slack = 1e-4 * abs(values).max()
    assert values.min() - slack <= found.min() <= found.max() <= values.max() + slack
    ratio = (grid.area.where(grid.area > 0).variable / ds["size"].variable).values
    assert np.nanmedian(ratio) == pytest.approx(1, abs=0.25), "the areas"
    if case.intact:
        spread = values.max() - values.min()
        assert abs(found - truth).max() <= 2e-3 * spread + slack, "the values"


def attempt(case, length):
    """Whether the result is right. If not, the package has said why in words of its own."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", xdc.GridWarning)
        try:
            check(case, length)
        except (xdc.GridWarning, ValueError) as error:
            if "'field'" not in str(error):
                raise
            return False
    return True


def chain(case, dims, seed):
    """One to three calls. Consecutive seeds begin with each of them in turn."""
    rng = np.random.default_rng(seed)
    for call in (CALLS[seed % len(CALLS)], *rng.choice(CALLS, seed // len(CALLS) % 3)):
        if long := [dim for dim in dims if case.ds.sizes[dim] >= 4]:
            case = call(case, str(rng.choice(long)), rng)
    return case


def test_each_result_is_right_or_the_call_says_what_is_wrong(start):
    case, length, dims, number = start
    seeds, right = range(SEEDS * number, SEEDS * (number + 1)), 0
    for changed in (chain(case, dims, seed) for seed in seeds):
        try:
            right += attempt(changed, length)
        except Exception as error:
            error.add_note(f"after {changed.calls}")
            raise
    assert right >= SEEDS / 3  # refusing everything is no answer


ATTRIBUTES = (
    "units standard_name formula_terms bounds edges positive axis cell_measures coordinates "
    "grid_mapping flag_values flag_masks flag_meanings valid_range scale_factor mesh location"
)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", GENERATED)
def test_broken_metadata_gives_a_grid_or_a_plain_error(kind):
    whole, rng, grids = GENERATED[kind][0](), np.random.default_rng(0), 0
    for _ in range(25):
        ds, name = whole.copy(deep=True), str(rng.choice(list(whole.variables)))
        attrs = ds.variables[name].attrs
        junk = ["", 3, np.array([1, 2]), None, "absent", "a: b", np.nan, name, "area: field"]
        attrs[str(rng.choice([*attrs, rng.choice(ATTRIBUTES.split())]))] = junk[rng.integers(9)]
        ds = ds.drop_vars(name) if name != "field" and rng.random() < 0.2 else ds
        with suppress(ValueError):  # but no KeyError, AttributeError or TypeError
            grids += ds.diffcov.grid("field").mask.any()
    assert grids > 12
