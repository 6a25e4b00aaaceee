"""Install the wheel, the source package and the last commit, each into an empty environment.

Each is tried without extras, and then runs the README's example. `make installs` runs this.
"""

import os
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parents[1]
UV = Path(sys.executable).with_name("uv")
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def run(folder, *command):
    subprocess.run(command, cwd=folder, env=ENVIRONMENT, check=True)


def check(source):
    example = "\n".join(BLOCK.findall((ROOT / "README.md").read_text()))
    with TemporaryDirectory() as folder:
        python = Path(folder, "env", "bin", "python")
        install = UV, "pip", "install", "--quiet", "--python", python
        run(folder, UV, "venv", "--quiet", "--python", sys.executable, "env")
        run(folder, *install, f"xdiffcov @ {source}")
        run(folder, python, ROOT / "ci" / "without_extras.py")
        run(folder, *install, f"xdiffcov[examples] @ {source}")
        run(folder, python, "-c", example)
    print(f"{source} installs, and runs the README's example", flush=True)


if __name__ == "__main__":
    (wheel,), (sdist,) = ROOT.glob("dist/*.whl"), ROOT.glob("dist/*.tar.gz")
    commit = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=ROOT, text=True).strip()
    for source in wheel.as_uri(), sdist.as_uri(), f"git+{ROOT.as_uri()}@{commit}":
        check(source)
