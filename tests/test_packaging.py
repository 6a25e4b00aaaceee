"""What the package says of itself is true. `make installs` tries the built packages."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import xdiffcov as xdc

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
# Each is required by a dependency, which fixes its version.
BROUGHT_ALONG = {"cloudpickle", "llvmlite"}


def normalized(requirement):
    return re.match(r"[\w-]+", requirement)[0].lower().replace("_", "-")


def imported_on_loading(path):
    for statement in ast.parse(path.read_text()).body:
        if isinstance(statement, ast.Import):
            yield from (alias.name.split(".")[0] for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            yield statement.module.split(".")[0]


def test_the_changelog_begins_with_this_version():
    versions = re.findall(r"^## (\S+)", (ROOT / "CHANGELOG.md").read_text(), re.MULTILINE)
    assert versions[0] == xdc.__version__


def test_no_module_needs_an_extra_to_load():
    required, owners = set(map(normalized, PROJECT["dependencies"])), packages_distributions()
    imported = {
        name for path in ROOT.glob("xdiffcov/**/*.py") for name in imported_on_loading(path)
    }
    outside = imported - sys.stdlib_module_names - BROUGHT_ALONG - {"xdiffcov"}
    assert "numba" in outside
    assert [name for name in outside if not required & set(map(normalized, owners[name]))] == []


def test_every_requirement_has_a_lower_bound_for_make_oldest_to_try():
    extras = [group for name, group in PROJECT["optional-dependencies"].items() if name != "dev"]
    requirements = [item for group in [PROJECT["dependencies"], *extras] for item in group]
    assert [r for r in requirements if ">=" not in r and normalized(r) != "xdiffcov"] == []
