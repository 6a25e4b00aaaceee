import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.synthetic import assert_close, plane, ugrid

DEPTH = np.arange(5.0, 80, 10)
FLAT, DEEP = plane(14, 16), plane(14, 16, depth=DEPTH)
WEST = FLAT.x + 0.5 * FLAT.y < 9e3
SLOPING = DEEP.depth + DEEP.x / 300 + 0 * DEEP.y < 55
DENSITY = DEEP.depth + DEEP.x / 1e3 + 0 * DEEP


@pytest.mark.parametrize(
    ("field", "labels", "options"),
    [
        (FLAT, WEST, {"horizontal": "3 km"}),
        (FLAT, WEST, {"horizontal": xdc.Matern("3 km", 4), "solver": "implicit"}),
        (FLAT, WEST, {"horizontal": xdc.Aspect("4 km", "1.5 km", 30)}),
        (FLAT, WEST, {"horizontal": xdc.RecursiveGaussian("3 km")}),
        (FLAT, WEST, {"horizontal": xdc.HighPass("8 km")}),
        (DEEP, WEST, {"horizontal": "3 km", "vertical": "20 m"}),
        (DEEP, SLOPING, {"horizontal": "3 km", "vertical": "20 m"}),
        (DEEP, SLOPING, {"vertical": xdc.RecursiveGaussian("20 m")}),
        (DEEP, DEEP.depth < 30, {"vertical": "20 m"}),
        (DEEP, SLOPING, {"horizontal": xdc.Isopycnal(DENSITY, "3 km", "10 m")}),
    ],
)
def test_each_region_is_smoothed_as_if_the_other_were_land(field, labels, options):
    together = field.diffcov.smooth(regions=labels, **options)
    inside, outside = (field.diffcov.smooth(mask=wet, **options) for wet in (labels, ~labels))
    exact = not isinstance(options.get("horizontal"), xdc.Isopycnal)  # its mixed layer may differ
    assert_close(together, inside.fillna(outside), 1e-4 if exact else 0.1)
    alone = field.where(labels, 0).diffcov.smooth(regions=labels, mask=False, **options)
    assert (alone.where(~labels, 0) == 0).all()


def test_nothing_passes_on_a_mesh():
    ds = ugrid(15)
    ds = ds.assign(side=ds.lon > 0.1)
    ds["field"] = ds["field"].where(ds.side, 0)
    result = ds.diffcov.smooth(
        "field", horizontal=xdc.Aspect("150 km", "50 km", 20), regions="side"
    )
    assert (result[~ds.side.values] == 0).all()
    assert result[ds.side.values].std() < 0.5


def test_correlations_are_normalized_and_saved_with_their_regions(tmp_path):
    DEEP.diffcov.operator(horizontal="2 km", vertical="15 m", regions=SLOPING).save(
        tmp_path / "a.nc"
    )
    found = xdc.open_operator(tmp_path / "a.nc").correlation({"x": 5e3, "y": 5e3, "depth": 35})
    assert float(found.sel(x=5e3, y=5e3, depth=35)) == pytest.approx(1, abs=0.06)
    assert (found.where(~SLOPING, 0) == 0).all()


def test_a_mask_of_land_that_is_named_as_regions_hides_nothing():
    ds = xr.Dataset({"t": FLAT, "mask": WEST.astype(float), "other": 2 * FLAT})
    with pytest.warns(xdc.GridWarning, match="guessed mask"):
        ds.diffcov.smooth("t", horizontal="3 km")
    result = ds.chunk(x=8).diffcov.smooth(horizontal="3 km", regions="mask")
    assert_close(result.t.compute(), FLAT.diffcov.smooth(horizontal="3 km", regions=WEST), 1e-12)
    assert result["mask"].equals(ds["mask"])


@pytest.mark.parametrize("labels", [xr.where(WEST, "land", "sea"), WEST.where(WEST)])
def test_words_and_missing_values_are_labels(labels):
    expected = FLAT.diffcov.smooth(horizontal="3 km", regions=WEST)
    assert_close(FLAT.diffcov.smooth(horizontal="3 km", regions=labels), expected, 1e-12)


@pytest.mark.parametrize(
    ("labels", "words"), [(FLAT, "fractions"), (WEST[1:], "another grid"), ("basin", "no variable")]
)
def test_bad_labels_are_refused(labels, words):
    with pytest.raises(ValueError, match=words):
        FLAT.diffcov.smooth(horizontal="3 km", regions=labels)
