import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import xdiffcov as xdc
from tests.synthetic import assert_close, boxes, dense, plane


@st.composite
def cases(draw, boundaries=("no-flux", "absorbing")):
    box = draw(boxes(largest=9))
    weights = draw(st.sampled_from([[1], [0, 1], [1, 0, 1]]))
    boundary = draw(st.sampled_from(boundaries))
    longest = 1 if boundary == "no-flux" else 0.01  # see the test of faint cells
    options = {
        "horizontal": xdc.GDE(f"{draw(st.floats(0.3, 0.5 + 3.5 * longest))} km", weights),
        "tol": draw(st.sampled_from([1e-2, 1e-6])),
        "boundary": boundary,
    }
    if "depth" in box.dims and draw(st.booleans()):
        options["vertical"] = xdc.GDE(f"{draw(st.floats(0.1, 40 * longest))} m", weights)
    return box, box.operator(**options)


@given(cases())
def test_sqrt_adjoint_is_the_transpose_and_their_product_is_apply(case):
    box, operator = case
    x, v = box.ds.field, box.label(np.random.default_rng(7).normal(size=len(box.volume)))
    forward, backward = operator.sqrt(v), operator.sqrt_adjoint(x)
    scale = np.linalg.norm(box.vector(x)) * np.linalg.norm(box.vector(forward))
    assert abs(float((x * forward).sum() - (backward * v).sum())) <= 1e-12 * scale
    assert_close(operator.sqrt(backward), operator.apply(x), 1e-12)


@given(cases())
def test_correlation_is_symmetric_semi_definite_with_unit_variance(case):
    matrix = dense(case[1])
    assert np.abs(matrix - matrix.T).max() <= 1e-12
    assert np.linalg.eigvalsh(matrix).min() >= -1e-12
    np.testing.assert_allclose(np.diag(matrix), 1, atol=1e-9)


@given(cases(boundaries=["no-flux"]))
def test_smooth_keeps_the_mean_and_constants(case):
    box, operator = case
    x = box.ds.field + 3
    mean = box.vector(operator.smooth(x)) @ box.volume
    assert mean == pytest.approx(box.vector(x) @ box.volume, rel=1e-12)
    np.testing.assert_allclose(box.vector(operator.smooth(0 * x + 5)), 5, rtol=1e-12)


@given(cases())
def test_nothing_passes_through_land(case):
    box, operator = case
    wet = np.tile(box.wet.any(axis=0), (1, 15 if box.periodic else 1))
    basins = ndimage.label(wet)[0].reshape(len(wet), -1, len(box.dx))
    ours = np.isin(basins, basins[0, :, 0]).any(axis=1)
    outside = np.broadcast_to(~ours, box.wet.shape)[box.wet]
    x = box.label(np.where(outside, 0, 1e6))
    assert not box.vector(operator.apply(x))[outside].any()
    assert not box.vector(operator.smooth(x))[outside].any()
    assert box.vector(operator.apply(x))[~outside].any()


@pytest.mark.parametrize("normalization", ["probing", "exact", "analytic"])
@pytest.mark.parametrize("length", ["1 mm", "1e-200 m"])
def test_length_far_below_the_spacing_gives_the_identity(normalization, length):
    field = plane(60, 50, depth=np.array([10.0, 30, 70]))
    options = {"horizontal": length, "vertical": length, "normalization": normalization}
    assert_close(field.diffcov.apply(**options), field, 1e-6)
    assert_close(field.diffcov.smooth(**options), field, 1e-6)


def test_cells_left_faint_by_absorbing_walls_are_reported():
    with pytest.warns(xdc.AccuracyWarning, match="almost no variance on 9 cells"):
        plane(3, 3).diffcov.apply(horizontal="9 km", boundary="absorbing")


def test_gaps_are_left_out_of_the_mean_and_stay_gaps():
    field = plane(30, 30).expand_dims(time=2).copy()
    field[1, 10:14, 10:14] = np.nan
    found = field.diffcov.smooth(horizontal="3 km")
    known = field[1].notnull()
    total, weight = (x.diffcov.smooth(horizontal="3 km") for x in (field[1].fillna(0), 1.0 * known))
    assert_close(found[1], (total / weight).where(known), 1e-12)
    assert_close(found[0], field[0].diffcov.smooth(horizontal="3 km"), 1e-12)


@pytest.mark.parametrize("length", ["4 km", "40 km"])
def test_float32_keeps_a_large_offset(length):
    field = plane(100, 100) + 290
    single = field.astype("float32").diffcov.smooth(horizontal=length)
    assert single.dtype == np.float32
    assert_close(single, field.diffcov.smooth(horizontal=length), 5e-6)


def test_samples_have_the_correlation_and_depend_on_seed_and_member_only():
    operator = plane(12, 12).diffcov.operator(horizontal="2 km")
    found = operator.sample(members=6000, seed=3)
    vectors = found.values.reshape(6000, -1)
    assert np.abs(vectors.T @ vectors / 6000 - dense(operator)).max() < 0.07
    assert_close(operator.sample(members=2, seed=3), found[:2], 1e-12)
    assert abs(operator.sample(members=2, seed=4) - found[:2]).max() > 1
    assert operator.sample().seed != operator.sample().seed
