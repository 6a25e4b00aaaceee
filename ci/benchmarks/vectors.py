"""A flow on a C grid with eORCA1's coasts, beside gcm-filters and beside one scalar."""

import warnings

import gcm_filters
import numpy as np
import xarray as xr
from common import best_times, coasts, machine, report

import xdiffcov as xdc

SHAPE, SPACING, TOL, MEMBERS = (330, 360), 50e3, 1e-6, 16
FLOW = xdc.Vector("u", "v")


def ocean(members):
    """Noise on the cells and on their east and north faces, of a plane that is closed by land."""
    wet = coasts(*SHAPE)
    wet[[0, -1]] = wet[:, [0, -1]] = False
    lines = {"y": 0, "y_v": 0.5, "x": 0, "x_u": 0.5}
    ds = xr.Dataset({"wet": (("y", "x"), wet)})
    for dim, shift in lines.items():
        values = SPACING * (np.arange(SHAPE[dim[0] == "x"]) + shift)
        ds.coords[dim] = dim, values, {"units": "m", "axis": dim[0].upper()}
    noise = np.random.default_rng(0).normal(size=(3, members, *SHAPE))
    ds["t"] = ("member", "y", "x"), np.where(wet, noise[0], np.nan)
    ds["u"] = ("member", "y", "x_u"), np.where(wet & np.roll(wet, -1, 1), noise[1], np.nan)
    ds["v"] = ("member", "y_v", "x"), np.where(wet & np.roll(wet, -1, 0), noise[2], np.nan)
    return ds


def peer(ds, length):
    """VECTOR_C_GRID with the fewest steps that keep its spectrum within the tolerance."""
    one = xr.ones_like(ds.wet, float).drop_vars(["x", "y"])
    sizes = ["dxT", "dyT", "dxCu", "dyCu", "dxCv", "dyCv", "dxBu", "dyBu"]
    corners = ds.u[0].notnull().values & np.roll(ds.u[0].notnull().values, -1, 0)
    variables = dict.fromkeys(sizes, SPACING * one) | {
        "wet_mask_t": one * ds.wet.values,
        "wet_mask_q": one * corners,
        "area_u": SPACING**2 * one * ds.u[0].notnull().values,
        "area_v": SPACING**2 * one * ds.v[0].notnull().values,
        "kappa_iso": one,
        "kappa_aniso": 0 * one,
    }
    settings = {"filter_scale": np.sqrt(12) * length, "dx_min": SPACING, "grid_vars": variables}
    share = np.sin(np.linspace(0, np.pi / 2, 4000)) ** 2
    exact = np.exp(-share * 4 * (length / SPACING) ** 2)
    for steps in range(3, 500):
        with warnings.catch_warnings(action="ignore"):  # that there are few steps
            found = gcm_filters.Filter(
                n_steps=steps, grid_type=gcm_filters.GridType.VECTOR_C_GRID, **settings
            )
        series = np.polynomial.chebyshev.chebval(2 * share - 1, found.filter_spec.p)
        if np.abs(series - exact).max() <= TOL:
            return found
    raise ValueError("gcm-filters does not reach the tolerance.")


def compare(many, length):
    one, other = many.isel(member=0), peer(many, length)
    flow, scalar = (
        many.diffcov.operator(n, horizontal=f"{length} m", tol=TOL) for n in (FLOW, "t")
    )
    u, v = (xr.DataArray(one[name].values, dims=("y", "x")) for name in "uv")
    calls = {
        "peer": lambda: other.apply_to_vector(u, v, dims=("y", "x")),
        "flow": lambda: flow.smooth(one),
        "scalar": lambda: scalar.smooth(one.t),
        "flows": lambda: flow.smooth(many),
        "scalars": lambda: scalar.smooth(many.t),
    }
    with np.errstate(divide="ignore"):
        times = best_times(calls)
        theirs = calls["peer"]()[0]
    # The two have other conditions at coasts, so they agree only in open water.
    offshore = (
        one.wet.rolling(
            x=int(14 * length / SPACING), y=int(14 * length / SPACING), center=True
        ).min()
        > 0
    )
    difference = np.abs(theirs.values - flow.smooth(one).u.values)[offshore.values]
    print(f"L = {length / SPACING:g} cells, tol {TOL:g}, one thread, on {machine()}")
    report(f"gcm-filters, {other.n_steps} steps, one flow", f"{times['peer'] * 1e3:.1f} ms")
    if difference.size:
        report("largest difference in open water", f"{difference.max():.1e}")
    report("one flow", f"{times['flow'] * 1e3:.1f} ms")
    report("one flow against gcm-filters", f"{times['peer'] / times['flow']:.1f} x", "at least 20")
    each = times["flows"] / MEMBERS
    report(f"{MEMBERS} flows against gcm-filters", f"{times['peer'] / each:.1f} x", "at least 20")
    report("one flow over one scalar", f"{times['flow'] / times['scalar']:.1f} x", "at most 4")
    ratio = times["flows"] / times["scalars"]
    report(f"{MEMBERS} flows over {MEMBERS} scalars", f"{ratio:.1f} x", "at most 4")


if __name__ == "__main__":
    xdc.set_options(threads=1)
    fields = ocean(MEMBERS)
    for cells in (4, 10):
        compare(fields, cells * SPACING)
