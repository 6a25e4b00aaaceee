"""Run the benchmarks named, or all but the large ones, each in a process of its own."""

import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
NAMES = sorted({path.stem for path in FOLDER.glob("*.py")} - {"common", "run"})
LARGE = {"cluster", "large_mesh", "tiles"}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"There is no benchmark {sorted(unknown)}. Choose from {NAMES}.")
    for name in sys.argv[1:] or sorted(set(NAMES) - LARGE):
        subprocess.run([sys.executable, FOLDER / f"{name}.py"], check=True)
