"""What the examples in the docstrings take for granted."""

import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xdiffcov as xdc


@pytest.fixture(autouse=True)
def _usual_imports(doctest_namespace, monkeypatch):
    doctest_namespace.update(np=np, pd=pd, xr=xr, xdc=xdc)
    monkeypatch.setenv("MPLBACKEND", "agg")
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
