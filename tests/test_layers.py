import ast
import subprocess
import sys
from pathlib import Path

import pytest

import xdiffcov

LAYERS = [
    {"__init__", "public"},
    {"accessor", "plot"},
    {"analysis", "calibration"},
    {"operator"},
    {"normalization", "chunks", "storage"},
    {"filters"},
    {"models"},
    {"readers"},
    {"domain"},
    {"units"},
    {"grid"},
    {"solvers"},
    {"kernels"},
    {"runtime"},
    {"errors"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
PACKAGE = Path(xdiffcov.__file__).parent
SOURCES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))


def imports(source):
    for node in ast.walk(ast.parse((PACKAGE / source).read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("source", SOURCES, ids=str)
def test_imports_point_down_the_layers(source):
    own = DEPTH[source.parts[0].removesuffix(".py")]
    found = list(imports(source))
    assert [path for path in found if path[0] == "xdiffcov" and DEPTH[path[1]] < own] == []
    if own >= DEPTH["grid"]:
        assert not {path[0] for path in found} & {"xarray", "dask", "pint"}


def test_importing_the_package_compiles_and_loads_nothing_heavy():
    code = (
        "import sys, xdiffcov; assert not {'numba', 'cf_xarray', 'matplotlib'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_every_public_name_has_a_docstring():
    assert [name for name in xdiffcov.__all__ if not getattr(xdiffcov, name).__doc__] == []
