"""The README, the manual and the examples of 0.1.0 still run, as its users' programs."""

import ast
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.released.record import programs

ROOT = Path(__file__).parents[2]
RELEASED = tomllib.loads(Path(__file__).with_name("programs.toml").read_text())
TODAY = programs(ROOT)


def statements(code):
    return [ast.dump(statement) for statement in ast.parse(code).body]


def begins_with(code, start):
    wanted = statements(start)
    return statements(code)[: len(wanted)] == wanted


def run(code, folder):
    (folder / "program.py").write_text(code)
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "program.py"]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


# test_docs.py and test_examples.py run the others, as they are today.
CHANGED = [name for name, code in RELEASED.items() if not begins_with(TODAY.get(name, ""), code)]


@pytest.mark.parametrize("name", [name for name in CHANGED if name.endswith(".md")])
def test_a_released_page_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile(RELEASED[name], name, "exec"), {"__name__": "page"})


@pytest.mark.parametrize("name", [name for name in CHANGED if not name.endswith(".md")])
def test_a_released_program_runs(name, tmp_path):
    done = run(RELEASED[name], tmp_path)
    assert done.returncode == 0, done.stderr


def test_a_program_is_left_out_only_if_all_of_it_runs_elsewhere():
    assert begins_with("f(a=1)  # why\ng()", "f(a=1)")
    assert not begins_with("f(b=1)", "f(a=1)")
    assert not begins_with("f(a=1)", "f(a=1)\ng()")
    assert not begins_with("", "f(a=1)")
