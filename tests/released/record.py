"""What wrote the records in this folder. They are kept for ever, so do not write them again.

It ran as ``PYTHONPATH=checkout python tests/released/record.py``, with a checkout of 0.1.0.
"""

import dataclasses
import inspect
import json
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pint
import xarray as xr

import xdiffcov as xdc
from tests import synthetic

HERE = Path(__file__).parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def coast():
    return synthetic.Box(7, 8).ds


def plane():
    return synthetic.plane(8, 9).to_dataset()


def basin():
    return synthetic.Box(5, 6, nz=4).ds


def profile():
    return synthetic.plane(1, 1, depth=np.geomspace(2, 90, 9)).squeeze(drop=True).to_dataset()


def globe():
    return synthetic.lat_lon(30).astype("float32").to_dataset()


def poles():
    field = synthetic.lat_lon(30, -105, 105)
    field[[0, -1]] = field.values[[0, -1], :1]
    return field.to_dataset()


def split_region():
    return synthetic.lat_lon(10, -30, 30).isel(lon=[0, 1, 2, 3, -3, -2, -1]).to_dataset()


def fold(pivot):
    return synthetic.tripolar(6, 20, pivot, halo=True).to_dataset()


def nodes():
    return synthetic.ugrid(6)


def faces():
    ds = nodes()
    values = np.random.default_rng(1).normal(size=ds.sizes["face"])
    return ds.assign(field=("face", values, {"mesh": "mesh", "location": "face"}))


def closed_faces():
    """NEMO's names, with a wall between two columns of wet cells on the lower levels."""
    dims, shape = ("deptht", "y", "x"), (3, 5, 6)
    lon, lat = np.meshgrid(10 + 0.1 * np.arange(6), 0.1 * np.arange(5))
    ds = xr.Dataset(coords={"deptht": ("deptht", [5.0, 15, 30], {"units": "m"})})
    ds["glamt"], ds["gphit"] = (dims[1:], lon), (dims[1:], lat)
    for point in "tuv":
        ds[f"e1{point}"], ds[f"e2{point}"] = 0 * ds.glamt + 9e3, 0 * ds.glamt + 13e3
        ds[f"{point}mask"] = dims, np.ones(shape, "int8")
    ds.umask[1:, :, 2] = 0
    return ds.assign(field=(dims, np.random.default_rng(2).normal(size=shape)))


def varying(ds, units, least=1.0):
    return (
        (least * (1 + 0.5 * np.sin(ds.field.fillna(0)) ** 2)).drop_attrs().assign_attrs(units=units)
    )


def isopycnal(ds):
    density = (1025 + 0.02 * ds.depth + 1e-4 * ds.x + 0 * ds.field).drop_attrs(deep=False)
    return xdc.Isopycnal(density, xdc.Matern("2 km", 4), "9 m", max_slope=0.02)


def shear(ds):
    zero = xr.zeros_like(ds.field)
    return xdc.Deformation(zero + 300 * np.sin(2 * np.pi * ds.y.values[:, None] / 8e3), zero, True)


def isotropized(ds):
    one = xr.ones_like(ds.field)
    metric = xr.Dataset({"metric_xx": one / 4e6, "metric_xy": one / 2e7, "metric_yy": one / 3e6})
    return xdc.isotropize(metric)


def across(model, **more):
    return lambda ds: {"horizontal": model(ds) if callable(model) else model, **more}


# The archive of each case, and its Dataset and the keywords of its operator.
ARCHIVES = {
    "models": {
        "gaussian": (coast, across("1.5 km")),
        "matern": (coast, across(xdc.Matern("2 km", 3), solver="implicit", boundary="absorbing")),
        "divand": (coast, across(xdc.Matern.from_divand("1 km"), normalization="exact")),
        "gde": (coast, across(xdc.GDE("1.5 km", [1, 2], ndim=2), normalization="analytic")),
        "quadratic": (coast, across(xdc.Quadratic("1 1/km", "0.5 1/km"), tol=1e-8)),
        "side_lobes": (coast, across(xdc.SideLobes("1.5 km"))),
    },
    "sums": {
        "hyper_gaussian": (coast, across(xdc.HyperGaussian("1.5 km", 0.2))),
        "mixture": (
            coast,
            across(lambda ds: xdc.Mixture(["1 km", "2 km"], [varying(ds, "1"), 1], "variance")),
        ),
        "recursive": (plane, across(xdc.RecursiveGaussian("2 km", order=6, passes=2))),
        "recursive_sum": (plane, across(xdc.HyperGaussian("2 km", 0.1, xdc.RecursiveGaussian))),
    },
    "lengths": {
        "varying": (coast, across(lambda ds: varying(ds, "km"), normalization="monte-carlo")),
        "aspect": (coast, across(lambda ds: xdc.Aspect(varying(ds, "km", 2), "1.2 km", 30))),
        "deformed": (plane, across(lambda ds: xdc.Deformed("1.5 km", shear(ds)))),
        "isotropized": (plane, across(lambda ds: xdc.Deformed("1.5 km", isotropized(ds)))),
        "given": (coast, lambda ds: {"horizontal": "1 km", "normalization": varying(ds, "m", 2e3)}),
    },
    "spheres": {
        "spline": (globe, across(xdc.Spline(2))),
        "poles": (poles, across(xdc.Spline.from_coefficients([1, -0.5, 0.1]))),
        "split_region": (split_region, across("12 degrees")),
        "t_fold": (lambda: fold("T"), across("600 km")),
        "f_fold": (lambda: fold("F"), across("2 cells")),
    },
    "meshes": {
        "nodes": (nodes, across("50 km")),
        "faces": (faces, across("40 km")),
    },
    "levels": {
        "volume": (basin, across("1.5 km", vertical=xdc.Matern(pint.Quantity(9, "m"), 2))),
        "isopycnal": (basin, across(isopycnal)),
        "closed_faces": (closed_faces, across("15 km")),
        "profile": (profile, lambda ds: {"vertical": "20 m"}),
    },
}
ALSO_IN_ZARR = ["t_fold", "nodes", "volume", "varying"]


def results(operator, field):
    """All that an operator computes, but for the methods that its model does not have."""
    adjoint = operator.sqrt_adjoint(field)
    found = {
        "apply": operator.apply(field),
        "sqrt_adjoint": adjoint,
        "sqrt": operator.sqrt(adjoint.copy(data=np.sin(3 * field).broadcast_like(adjoint).values)),
        "sample": operator.sample(2, seed=7),
        "normalization": operator.normalization,
        "area": operator.grid.area,
        "mask": operator.grid.mask,
    }
    for name, method in {"smooth": operator.smooth, "inverse": operator.inverse}.items():
        try:
            found[name] = method(field)
        except ValueError as error:
            if not re.search("cannot smooth|has no inverse", str(error)):
                raise
    return found


def write_archive(archive, cases):
    with tempfile.TemporaryDirectory() as scratch:
        for name, (make, keywords) in cases.items():
            (folder := Path(scratch, name)).mkdir()
            make().to_netcdf(folder / "input.nc")
            ds = xr.load_dataset(folder / "input.nc")
            operator = ds.diffcov.operator("field", **keywords(ds))
            operator.save(folder / "operator.nc")
            if name in ALSO_IN_ZARR:
                operator.save(folder / "operator.zarr")
            found = {key: value.variable for key, value in results(operator, ds.field).items()}
            texts = {"operator": repr(operator), "grid": repr(operator.grid)}
            xr.Dataset(found, attrs=texts).to_netcdf(folder / "results.nc")
        shutil.make_archive(HERE / "format_1" / archive, "xztar", scratch)


def call(name, function):
    """A line with the signature, without `self` and the annotations."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def interface(name, thing):
    """A line for `thing`, and one for each of its public members."""
    if not isinstance(thing, type):
        yield call(name, thing) if callable(thing) else name
    elif issubclass(thing, Exception):
        yield name
    else:
        made_by_users = name not in ("Grid", "Operator") and not name.endswith(".diffcov")
        yield call(name, thing) if made_by_users else name
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        for member in sorted({*dir(thing), *(field.name for field in fields)}):
            if not member.startswith("_"):
                yield from interface(f"{name}.{member}", getattr(thing, member, None))


def write_interface():
    things = {name: getattr(xdc, name) for name in xdc.__all__}
    things |= {f"plot.{name}": getattr(xdc.plot, name) for name in xdc.plot.__all__}
    things |= {"DataArray.diffcov": xr.DataArray.diffcov, "Dataset.diffcov": xr.Dataset.diffcov}
    lines = [line for name, thing in things.items() for line in interface(name, thing)]
    (HERE / "interface.txt").write_text("\n".join(lines) + "\n")


def programs(root):
    """The code of the README, the manual's pages, the examples and the notebook in a checkout."""
    found = {}
    for page in [root / "README.md", *sorted(root.glob("docs/*.md"))]:
        found[page] = "\n".join(BLOCK.findall(page.read_text()))
    for script in sorted(root.glob("examples/*.py")):
        found[script] = script.read_text()
    cells = json.loads((notebook := root / "examples" / "tour.ipynb").read_text())["cells"]
    found[notebook] = "".join(
        "".join(c["source"]) + "\n" for c in cells if c["cell_type"] == "code"
    )
    return {path.relative_to(root).as_posix(): code for path, code in found.items() if code}


def write_programs():
    found = programs(Path(xdc.__file__).parents[1])
    entries = [f"\"{name}\" = '''\n{code}'''\n" for name, code in found.items()]
    (HERE / "programs.toml").write_text("\n".join(entries))


if __name__ == "__main__":
    write_interface()
    write_programs()
    for archive, cases in ARCHIVES.items():
        write_archive(archive, cases)
