"""The table of combinations on the limits page is the one that holds."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import xdiffcov as xdc
from tests.cubes import cube
from tests.synthetic import assert_close, healpix_noise, lat_lon, octahedral, plane, tripolar, ugrid

PAGE = (Path(__file__).parents[1] / "docs" / "limits.md").read_text()
LINES = [
    line for line in PAGE.split("## Combinations")[1].split("\n## ")[0].splitlines() if "|" in line
]
HEADER, _, *ROWS = ([cell.strip(" `") for cell in line.strip("|").split("|")] for line in LINES)
TABLE = [
    (row[0], c, cell == "yes") for row in ROWS for c, cell in zip(HEADER[1:], row[1:], strict=True)
]
NORMALIZATIONS = ["probing", "monte-carlo", "exact", "analytic", "smoothed"]


@cache
def dataset(grid):
    """Two levels of white noise, and a length of about one and a half cells."""
    ds, length = {
        "plane": lambda: (plane(8, 10).to_dataset(), "1500 m"),
        "sphere": lambda: (
            lat_lon(20, -60, 60).pipe(lambda f: f.where(f < 1.5)).to_dataset(),
            "3000 km",
        ),
        "poles": lambda: (lat_lon(30, -105, 105).to_dataset(), "4000 km"),
        "fold": lambda: (tripolar(6, 24).to_dataset(), "500 km"),
        "mesh": lambda: (ugrid(9), "60 km"),
        "faces": lambda: (cube(4).to_dataset(), "3000 km"),
        "centres": lambda: (octahedral(2).to_dataset(), "4000 km"),
        "HEALPix": lambda: (healpix_noise(2)[:96].to_dataset(), "2500 km"),
        "stacked": lambda: (
            dataset("sphere")[0]
            .field[0]
            .drop_vars("depth")
            .stack(n=[...])
            .dropna("n")
            .to_dataset(),
            "3000 km",
        ),
    }[grid]()
    ds = ds.assign(field=ds.field.expand_dims(depth=3))
    return ds.assign_coords(depth=("depth", [5.0, 15, 30], {"units": "m"})), length


def make(name, field, length):
    zero = (0 * field[0].drop_vars("depth")).drop_attrs(deep=False)

    def longer(times):
        return f"{times * float(length.split()[0])} {length.split()[1]}"

    return {
        "Gaussian": lambda: xdc.Gaussian(length),
        "GDE": lambda: xdc.GDE(length, [1, 1]),
        "Matern": lambda: xdc.Matern(length, 3),
        "Quadratic": lambda: xdc.Quadratic("0.7 1/cells", "0.5 1/cells"),
        "HyperGaussian": lambda: xdc.HyperGaussian(length, 0.05),
        "Mixture": lambda: xdc.Mixture([length, "1 cells"], [zero + 2, 1]),
        "SideLobes": lambda: xdc.SideLobes(length),
        "CustomSpectrum": lambda: xdc.CustomSpectrum(length, lambda x: 1 / np.cosh(x)),
        "LowPass": lambda: xdc.LowPass(longer(3), width=1),
        "HighPass": lambda: xdc.HighPass(longer(3), width=1),
        "BandPass": lambda: xdc.BandPass(longer(2), longer(8), width=1),
        "Spline": lambda: xdc.Spline(2),
        "Aspect": lambda: xdc.Aspect(length, "1 km", 30),
        "Isopycnal": lambda: xdc.Isopycnal(field + field.depth, length, "9 m"),
        "RecursiveGaussian": lambda: xdc.RecursiveGaussian(length),
        "Deformed": lambda: xdc.Deformed(length, xdc.Deformation(zero + 100, zero)),
    }[name]()


def attempt(name, column, path):
    grid = column if column in HEADER[1:10] else "sphere" if name == "Spline" else "plane"
    ds, length = dataset(grid)
    x, vertical = ds.field, column == "vertical"
    options = {"solver": column} if column == "explicit" else {}
    options["vertical" if vertical else "horizontal"] = make(name, x, "9 m" if vertical else length)
    operator = ds.diffcov.operator("field", **options)
    expected = operator.apply(x)
    assert (np.isfinite(expected) == x.notnull()).all()
    if column == "smooth":
        assert_close(
            operator.smooth(0 * x + 1) + (name in ("HighPass", "BandPass")), 0 * x + 1, 1e-9
        )
    elif column == "inverse":
        assert_close(operator.inverse(expected), x, 1e-5)
    elif column == "save":
        operator.save(path)
        assert_close(xdc.open_operator(path).apply(x), expected, 1e-12)
    elif column != "explicit":
        solvers, methods, chunk = ["chebyshev", "implicit"], NORMALIZATIONS, 4
        if column in HEADER[6:10] or name.endswith("Pass"):
            turn = [row[0] for row in ROWS].index(name) + HEADER.index(column)
            solvers, methods = [solvers[turn % 2]], [methods[turn % 5]]
            chunk = x.shape[-1] // 2 + 1
            if turn % 3 == 0 and name != "CustomSpectrum":
                operator.save(path)
                operator = xdc.open_operator(path)
        assert_close(operator.apply(x.chunk(chunk).chunk(depth=1)), expected, 1e-11)
        assert_close(operator.sqrt(operator.sqrt_adjoint(x)), expected, 1e-10)
        for solver in solvers:
            assert_close(ds.diffcov.apply("field", solver=solver, **options), expected, 1e-4)
        for method in methods:
            sample = ds.diffcov.sample("field", 20, 0, normalization=method, **options)
            formula = method in NORMALIZATIONS[3:]  # which knows nothing of these small basins
            variance = float((sample**2).mean())
            assert 0 < variance < np.inf if formula else 0.5 < variance < 2


@pytest.mark.parametrize(("name", "column", "works"), TABLE)
def test_a_combination_works_or_is_refused(name, column, works, tmp_path):
    if works:
        attempt(name, column, tmp_path / "op.nc")
    else:
        with pytest.raises(ValueError, match=r"(Use|Give|Pass|Save|give) "):
            attempt(name, column, tmp_path / "op.nc")
