import inspect
import pickle
import pydoc
import re
import traceback
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from xdiffcov.calibration.estimate import estimate
from xdiffcov.normalization.methods import METHODS
from xdiffcov.operator.build import operator_for
from xdiffcov.operator.keywords import NormalizationMethod
from xdiffcov.readers.overrides import Overrides

ACCESSORS = [xdc.DataArrayAccessor, xdc.DatasetAccessor]
NAMES = [name for name in vars(xdc.DataArrayAccessor) if not name.startswith("_")]


@pytest.fixture
def field():
    axes = {name: (name, np.arange(9.0), {"units": "m"}) for name in "yx"}
    return xr.DataArray(np.random.default_rng(0).normal(size=(9, 9)), axes, name="t")


@pytest.fixture
def pyplot():
    pytest.importorskip("matplotlib").use("Agg")
    import matplotlib.pyplot as plt

    yield plt
    plt.close("all")


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.kind == p.KEYWORD_ONLY}


@pytest.mark.parametrize("accessor", ACCESSORS)
@pytest.mark.parametrize("name", NAMES)
def test_every_keyword_of_an_accessor_is_named_and_typed(accessor, name):
    method = getattr(accessor, name)
    for parameter in list(inspect.signature(method).parameters.values())[1:]:
        assert parameter.kind != parameter.VAR_KEYWORD
        assert parameter.annotation is not parameter.empty
    assert "mask: " in pydoc.render_doc(method)


@pytest.mark.parametrize("accessor", ACCESSORS)
def test_the_defaults_that_are_shown_are_those_that_are_used(accessor):
    for name in ("operator", "apply", "smooth", "correlation", "sample"):
        assert keywords(getattr(accessor, name)) == keywords(operator_for)
    assert keywords(accessor.estimate) == keywords(estimate)
    assert keywords(accessor.grid) == {"grid": None, "regions": None, **vars(Overrides())}
    assert set(get_args(NormalizationMethod)) == set(METHODS)


@pytest.mark.parametrize("name", NAMES)
def test_a_misspelt_keyword_names_the_method_and_the_right_one(field, name):
    for accessor in (field.diffcov, field.to_dataset().diffcov):
        owner = type(accessor).__name__
        with pytest.raises(TypeError, match=rf"{owner}\.{name}\(\).*'maks'. Did you mean 'mask'"):
            getattr(accessor, name)(maks=None)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.diffcov.smooth(horizontl="2 m"), "smooth() 'horizontl' 'horizontal'"),
        (lambda x: x.diffcov.smooth(qqq=1), "smooth() 'qqq' Choose 'vertical'"),
        (lambda x: xdc.Matern("2 m", ordr=3), "Matern() 'ordr' 'order'"),
        (lambda x: xdc.Gaussian("2 m").variance(ndims=2), "variance() 'ndims' 'ndim'"),
        (lambda x: xdc.Aspect.from_tensor(1, 0, yyy=1), "from_tensor() 'yyy' 'yy'"),
        (lambda x: xdc.analyse(x, None, None, member=3), "analyse() 'member' 'members'"),
        (lambda x: xdc.isotropize(found=x, periodc=True), "isotropize() 'periodc' 'periodic'"),
        (lambda x: xdc.plot.field(x, gird=None), "field() 'gird' 'grid'"),
    ],
)
def test_functions_and_classes_suggest_keywords_too(field, pyplot, call, message):
    with pytest.raises(TypeError, match=".*".join(map(re.escape, message.split()))):
        call(field)


def test_other_type_errors_pass_unchanged():
    with pytest.raises(TypeError, match="Give a callable"):
        xdc.CustomSpectrum(length="2 m", function=3)


def test_models_still_pickle():
    model = xdc.Quadratic("1 1/km", "2 1/km")
    assert pickle.loads(pickle.dumps(model.correlation))("2 km") == model.correlation("2 km")


def test_passing_the_defaults_that_are_shown_changes_nothing(field):
    accessor, grid = field.diffcov, field.diffcov.grid()
    assert accessor.grid(**keywords(accessor.grid) | {"grid": grid}).mask.all()
    given = {"horizontal": "2 m", "method": "exact"}
    xr.testing.assert_identical(
        accessor.normalization(**keywords(accessor.normalization) | given),
        accessor.normalization(horizontal="2 m", normalization="exact"),
    )


def test_a_grid_takes_a_mask_and_no_other_override(field):
    grid = field.diffcov.grid()
    assert field.diffcov.grid(grid=grid, mask=field > 0).mask.sum() == (field > 0).sum()
    with pytest.raises(ValueError, match="cannot be changed"):
        field.diffcov.grid(grid=grid, periodic=False)


def test_an_estimate_is_still_taken_under_its_former_name(field, pyplot):
    one = xr.ones_like(field)
    metric = xr.Dataset({"metric_xx": one / 4, "metric_xy": 0 * one, "metric_yy": one})
    for keyword in ("found", "estimate"):
        lengths = xdc.transport(**{keyword: metric}, eastward=0, northward=0, duration="1 s")
        np.testing.assert_allclose(xdc.Aspect.from_dataset(**{keyword: lengths}).major, 2)
        np.testing.assert_allclose(xdc.isotropize(**{keyword: metric}).lengths.length_x, 2**0.5)
        still = xdc.Deformation(0 * one, 0 * one)
        np.testing.assert_allclose(still.carry(**{keyword: metric}).length_x, 2)
        assert xdc.plot.ellipses(**{keyword: lengths}, count=4).lines
    with pytest.raises(TypeError, match="only one"):
        xdc.isotropize(found=metric, estimate=metric)


@pytest.mark.parametrize("name", ["t", None])
def test_apply_goes_straight_from_the_accessor_to_the_operator(field, monkeypatch, name):
    files = set()

    def apply(operator, x):
        files.update(Path(frame.filename) for frame in traceback.extract_stack())
        return x

    monkeypatch.setattr(xdc.Operator, "apply", apply)
    field.to_dataset().diffcov.apply(name, horizontal="2 m")
    package = Path(xdc.__file__).parent
    assert {file.name for file in files if package in file.parents} == {"operators.py"}


def test_the_types_that_users_meet_are_exported(field):
    assert isinstance(xdc.Gaussian("2 m"), xdc.SpectralModel)
    assert isinstance(xdc.Aspect("2 m", "1 m"), xdc.Length)
    B = xdc.Covariance(field.diffcov.operator(horizontal="2 m"))
    assert isinstance(0.5 * B + B, xdc.BaseCovariance)
    with pytest.raises(xdc.UnknownVariableError):
        field.to_dataset().diffcov.grid("s")
    with pytest.raises(xdc.NoGridError):
        xr.Dataset({"t": ("n", [1.0, 2.0])}).diffcov.smooth(horizontal="2 m")
