import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from inspect import stack
from pathlib import Path

import pytest

import xdiffcov
from tests.synthetic import plane
from xdiffcov.solvers import recurrence

LAYERS = [
    {"__init__", "public"},
    {"accessor", "plot"},
    {"analysis", "calibration", "diagnostics"},
    {"vectors"},
    {"operator"},
    {"chunks", "storage"},
    {"normalization"},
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


def test_imports_form_no_circle():
    modules = {("xdiffcov", *source.with_suffix("").parts): source for source in SOURCES}
    needs = {
        name: {tuple(p[:n]) for p in imports(source) for n in (None, -1)} & set(modules)
        for name, source in modules.items()
    }
    assert len(list(TopologicalSorter(needs).static_order())) == len(SOURCES)


def test_nothing_above_the_grid_asks_which_kind_it_has():
    """The file format must name the kind, and an `assert` only tells a type checker."""
    kinds = re.compile(r"\b(\w*Mesh|\w+Tile|Topology|Curve|\w*Cut|Panels|SortedTiles)\b")
    above = [s for s in SOURCES if DEPTH[s.parts[0].removesuffix(".py")] < DEPTH["grid"]]
    nodes = [
        node
        for source in above
        if source.parts[0] != "storage"
        for node in ast.walk(ast.parse((PACKAGE / source).read_text()))
    ]
    stated = {node.test for node in nodes if isinstance(node, ast.Assert)}
    calls = [node for node in nodes if isinstance(node, ast.Call) and node not in stated]
    asked = [ast.unparse(call.args[1]) for call in calls if ast.unparse(call.func) == "isinstance"]
    assert len(asked) > 100
    assert [classes for classes in asked if kinds.search(classes)] == []


def test_only_chunks_knows_dask():
    users = {s.parts[0] for s in SOURCES for p in imports(s) if p[0] in ("dask", "distributed")}
    assert users == {"chunks"}


def test_an_apply_reaches_the_kernel_through_six_files(monkeypatch):
    operator, files = plane(9, 9).diffcov.operator(horizontal="1 km"), set()
    assert operator.normalization.size
    monkeypatch.setattr(recurrence, "advance", lambda *_: files.update(f.filename for f in stack()))
    plane(9, 9).diffcov.apply(horizontal="1 km")
    assert len([name for name in files if name.startswith(str(PACKAGE))]) == 6


def test_importing_the_package_compiles_and_loads_nothing_heavy():
    code = (
        "import sys, xdiffcov; assert not {'numba', 'cf_xarray', 'matplotlib'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_every_public_name_has_a_docstring():
    assert [name for name in xdiffcov.__all__ if not getattr(xdiffcov, name).__doc__] == []
