"""The manual builds, which runs the Python blocks of each page, and the README's example runs."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = sorted((ROOT / "docs").glob("*.md"))
# The other pages with code must show a picture.
WITHOUT_FIGURES = {"api", "architecture", "format"}
TOPICS = [p.stem for p in PAGES if BLOCK.search(p.read_text()) and p.stem not in WITHOUT_FIGURES]

# One fixture runs every page, and may have to compile every kernel first.
pytestmark = pytest.mark.timeout(600)


def build(source, target, *options):
    command = [sys.executable, "-m", "sphinx", "-qW", "--keep-going", *options, source, target]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


@pytest.fixture(scope="module")
def manual(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    return folder, build("docs", folder)


def test_the_manual_builds_without_warnings(manual):
    _, done = manual
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", TOPICS)
def test_a_topic_shows_a_figure_of_its_own(manual, page):
    folder, _ = manual
    figures = re.findall(rf'src="(_images/{page}-[^"]+)"', (folder / f"{page}.html").read_text())
    assert figures
    assert all((folder / figure).exists() for figure in figures)


def test_a_page_shows_what_it_prints_and_a_failed_block_fails_the_build(tmp_path):
    (tmp_path / "conf.py").write_text(
        f"import sys; sys.path.insert(0, {str(ROOT / 'docs' / '_ext')!r})\n"
        "extensions = ['myst_parser', 'run_blocks']"
    )
    blocks = ["x = 1234", "print(x * 1001)", "x / 0"]
    (tmp_path / "index.md").write_text("".join(f"```python\n{block}\n```\n" for block in blocks))
    done = build(tmp_path, tmp_path / "out")
    assert done.returncode != 0
    assert "index.md:7" in done.stderr
    assert "ZeroDivisionError" in done.stderr
    assert "1235234" in (tmp_path / "out" / "index.html").read_text()


def test_the_example_of_the_readme_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    exec("\n".join(BLOCK.findall((ROOT / "README.md").read_text())), namespace)
    assert 0 < namespace["smooth"].std() < namespace["ds"].tos.std()


def test_the_readme_links_to_every_page_and_to_nothing_absent():
    links = re.findall(r"\]\(([^)#]+)", (ROOT / "README.md").read_text())
    assert [link for link in links if not (ROOT / link).exists()] == []
    unlisted = {page.stem for page in PAGES if f"docs/{page.name}" not in links}
    assert unlisted == {"index", "changelog"}
