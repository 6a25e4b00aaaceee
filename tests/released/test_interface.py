"""Every call that 0.1.0 accepted still means the same. Additions are free."""

import dataclasses
import inspect
from functools import reduce
from inspect import Parameter
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.synthetic import plane

LINES = Path(__file__).with_name("interface.txt").read_text().splitlines()
SIGNATURES = {line.partition("(")[0]: "".join(line.partition("(")[1:]) for line in LINES}
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)

# What the accessors took as **options, with the defaults. These are tested by calling.
OPERATOR = {
    "horizontal": None,
    "vertical": None,
    "grid": None,
    "mask": None,
    "boundary": "no-flux",
    "normalization": "probing",
    "tol": 1e-6,
    "solver": "auto",
}
GRID = {
    **dict.fromkeys(["grid", "mask", "lon", "lat", "x", "y", "z", "area", "thickness"]),
    **dict.fromkeys(["periodic", "fold", "radius", "convention", "point"]),
    "bounds": True,
    "metrics": True,
}
ESTIMATE = {
    **dict.fromkeys(["smooth", "min_length", "max_length", "grid", "mask"]),
    "dim": "member",
    "formula": "gaussian",
    "max_anisotropy": 8.0,
}
NORMALIZATION = OPERATOR | {"normalization": None, "method": None, "samples": None, "seed": 0}


def resolve(path):
    root = xr if path[:1] in (["DataArray"], ["Dataset"]) else xdc
    return reduce(getattr, path, root)


def breaks(released, function):
    """The ways in which a call that fitted the `released` signature no longer binds as it did."""
    old = inspect.signature(eval(f"lambda {released[1:-1]}: None")).parameters
    new = {k: p for k, p in inspect.signature(function).parameters.items() if k != "self"}
    slots = [p for p in new.values() if p.kind in POSITIONAL]
    kinds, matched = {p.kind for p in new.values()}, set()
    for index, was in enumerate(old.values()):
        if was.kind in VARIADIC:
            if was.name not in ("options", "overrides", "settings") and was.kind not in kinds:
                yield f"{was} is gone"
            continue
        if was.kind in POSITIONAL:
            now = slots[index] if index < len(slots) else None
        else:
            now = new.get(was.name)
        if now is None:
            if was.name not in NORMALIZATION or Parameter.VAR_KEYWORD not in kinds:
                yield f"{was.name} is gone"
            continue
        matched.add(now.name)
        by_name = now.name == was.name and now.kind != Parameter.POSITIONAL_ONLY
        if not by_name and was.kind != Parameter.POSITIONAL_ONLY and was.name != "found":
            yield f"{was.name} moved"
        if was.default is not was.empty and repr(now.default) != repr(was.default):
            yield f"{was.name} has another default"
    for name, now in new.items():
        if name not in matched and now.default is now.empty and now.kind not in VARIADIC:
            yield f"{name} is required"


@pytest.mark.parametrize("owner", sorted({name.split(".")[0] for name in SIGNATURES}))
def test_released_names_exist_and_their_calls_bind_as_before(owner):
    assert owner in [*xdc.__all__, "plot", "DataArray", "Dataset"]
    for name, released in SIGNATURES.items():
        *path, last = name.split(".")
        if name.split(".")[0] != owner:
            continue
        parent = resolve(path) if path else xdc
        if released:
            assert list(breaks(released, getattr(parent, last))) == [], name
        else:
            fields = dataclasses.fields(parent) if dataclasses.is_dataclass(parent) else ()
            assert hasattr(parent, last) or last in [field.name for field in fields], name


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda a, b=1, d=0, *, c=2, e=0, **style: 0, []),
        (lambda x, b=1, *, c=2, **style: 0, ["a moved"]),
        (lambda a, /, b=1, *, c=2, **style: 0, ["a moved"]),
        (lambda a, *, b=1, c=2, **style: 0, ["b is gone"]),
        (lambda a, b=1, *, c=3, **style: 0, ["c has another default"]),
        (lambda a, b=1, *, c=2, d, **style: 0, ["d is required"]),
        (lambda a, b=1, *, c=2: 0, ["**style is gone"]),
    ],
)
def test_the_comparison_of_signatures_notices_each_kind_of_break(function, expected):
    assert list(breaks("(a, b=1, *, c=2, **style)", function)) == expected


@pytest.fixture(scope="module")
def field():
    return plane(6, 7, depth=[5.0, 15, 30])


@pytest.fixture(scope="module")
def ensemble():
    return plane(8, 8).diffcov.sample(6, 0, horizontal="2 km").rename("field")


def both_accessors(field, method):
    yield getattr(field.diffcov, method)
    on_dataset = getattr(field.to_dataset().diffcov, method)
    yield lambda **keywords: on_dataset(name="field", **keywords)


@pytest.mark.parametrize("length", [{"horizontal": "1 km"}, {"vertical": "9 m"}], ids=str)
@pytest.mark.parametrize(
    ("method", "needed", "defaults"),
    [
        ("operator", {}, OPERATOR),
        ("apply", {}, OPERATOR),
        ("smooth", {}, OPERATOR),
        ("correlation", {"at": {"x": 0, "y": 0, "depth": 5}}, OPERATOR),
        ("sample", {"seed": 1}, OPERATOR | {"members": 1}),
        ("normalization", {}, NORMALIZATION),
    ],
)
def test_accessors_take_the_released_keywords_and_defaults(field, method, needed, defaults, length):
    for call in both_accessors(field, method):
        short, spelled_out = call(**needed, **length), call(**needed, **defaults | length)
        if method == "operator":
            short, spelled_out = short.apply(field), spelled_out.apply(field)
        xr.testing.assert_identical(short, spelled_out)


@pytest.mark.parametrize("method", ["apply", "smooth"])
def test_a_whole_dataset_takes_the_released_keywords(field, method):
    call = getattr(field.to_dataset().diffcov, method)
    length = {"horizontal": "1 km"}
    xr.testing.assert_identical(call(**length), call(name=None, **OPERATOR | length))


def test_normalization_takes_its_method_under_either_name(field):
    for call in both_accessors(field, "normalization"):
        for keyword in ("method", "normalization"):
            found = call(horizontal="1 km", samples=8, seed=3, **{keyword: "monte-carlo"})
            assert (found.method, found.samples, found.seed) == ("monte-carlo", 8, 3)


def test_grid_takes_the_released_keywords_and_defaults(field):
    for call in both_accessors(field, "grid"):
        assert repr(call()) == repr(call(**GRID))


def test_estimate_takes_the_released_keywords_and_defaults(ensemble):
    for call in both_accessors(ensemble, "estimate"):
        xr.testing.assert_identical(call(), call(**ESTIMATE))


def test_set_options_takes_the_released_keywords(field):
    limits = {"max_work": 1e13, "max_memory": 1e9, "max_client_cells": 2e7}
    with xdc.set_options(threads=None, progress=None, **limits):
        assert field.diffcov.sample(horizontal="1 km").notnull().all()
    with xdc.set_options(threads=1, progress=False, max_memory=1), pytest.raises(xdc.LimitError):
        field.diffcov.sample(horizontal="1 km")


def test_an_estimate_can_be_passed_as_found(ensemble):
    found = ensemble.diffcov.estimate(smooth="4 km")
    zero = xr.zeros_like(found.metric_xx).drop_attrs(deep=False)
    flow = {"eastward": 0.1, "northward": 0, "duration": "1 hour"}
    calls = {
        "Aspect.from_dataset": lambda *a, **k: xdc.Aspect.from_dataset(*a, **k).major,
        "Deformation.carry": xdc.Deformation(zero + 100, zero).carry,
        "isotropize": lambda *a, **k: xdc.isotropize(*a, **k, method="local").dx,
        "transport": lambda *a, **k: xdc.transport(*a, **k, **flow),
        "plot.ellipses": lambda *a, **k: xr.DataArray(xdc.plot.ellipses(*a, **k).dataLim.bounds),
    }
    assert set(calls) == {name for name, released in SIGNATURES.items() if "found" in released}
    for call in calls.values():
        xr.testing.assert_identical(call(found=found), call(found))
    plt.close("all")


def test_errors_and_warnings_are_caught_as_before():
    for error in (xdc.ConvergenceError, xdc.LimitError):
        assert issubclass(error, ValueError)
    for warning in (xdc.AccuracyWarning, xdc.ConvergenceWarning, xdc.GridWarning):
        assert issubclass(warning, UserWarning)


def test_instances_keep_their_attributes():
    operator = plane(4, 5).diffcov.operator(horizontal="1 km")
    assert xdc.Covariance(operator, 1.0).correlation is operator
    interpolation = xdc.Interpolation(operator.grid, pd.DataFrame({"x": [500.0], "y": [500.0]}))
    np.testing.assert_allclose(interpolation.matrix.sum(), 1)
    assert list(interpolation.reason) == [""]
    assert isinstance(xdc.__version__, str)
