from html.parser import HTMLParser

import dask
import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from xdiffcov.grid import region
from xdiffcov.normalization.factors import Factors

MARKUP = "<i>a & b</i>"


class Page(HTMLParser):
    def __init__(self, thing):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(thing._repr_html_())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def flow(rows=9, columns=9):
    coords = {"lat": np.linspace(0, 8, rows), "lon": np.linspace(0, 8, columns)}
    field = xr.DataArray(np.ones((rows, columns)), coords)
    return xr.Dataset({"u": field, "v": field})


def shown(ds, name="u", **options):
    scalar = ds.diffcov.operator(name, horizontal="150 km", **options)
    vector = ds.diffcov.operator(xdc.Vector(name, "v"), horizontal="150 km", **options)
    return [scalar, vector, ds.diffcov.grid(name, **options)]


def refuse(*args, **kwargs):
    raise AssertionError("A repr started a computation.")


def test_html_has_every_row_of_the_text():
    for thing in shown(flow()):
        rows = [line.split("  ")[-1].strip() for line in repr(thing).splitlines()[1:]]
        assert len(rows) > 2
        assert [row for row in rows if row not in Page(thing).text] == []


def test_names_of_variables_and_dimensions_are_shown_as_text():
    ds = flow().rename(u=f"u{MARKUP}").rename_dims(lat=f"y{MARKUP}")
    scalar, vector, grid = map(Page, shown(ds, f"u{MARKUP}"))
    assert f"y{MARKUP}: 9" in scalar.text
    assert f"y{MARKUP}: 9" in grid.text
    assert f"u{MARKUP}" in vector.text
    assert "i" not in scalar.tags | vector.tags | grid.tags


def test_a_repr_starts_no_normalization(monkeypatch):
    monkeypatch.setattr(Factors, "values", refuse)
    for operator in shown(flow(10, 11))[:2]:
        assert "probing" in repr(operator)
        assert "probing" in Page(operator).text


@pytest.mark.parametrize("regions", [False, True], ids=["tiled", "deferred"])
def test_a_repr_reads_no_lazy_grid(regions, monkeypatch):
    monkeypatch.setattr(region, "LARGE_LEVEL", 300)
    ds = flow(60, 80).chunk(lat=30, lon=40)
    options = {"regions": ds.u.astype(int)} if regions else {}
    with xdc.set_options(max_client_cells=1000):
        things = shown(ds, **options)
    with dask.config.set(scheduler=refuse):
        assert ("not yet read" if regions else "read in tiles") in repr(things[0])
        for thing in things:
            assert repr(thing).startswith("<xdiffcov.")
            assert "table" in Page(thing).tags
