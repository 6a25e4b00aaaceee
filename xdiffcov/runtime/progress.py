"""Progress bars for long computations, shown only to a person who is waiting."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from xdiffcov.runtime.options import OPTIONS

_DELAY = 1.0  # seconds before a bar appears


def _wanted() -> bool:
    if threading.current_thread() is not threading.main_thread() or find_spec("tqdm") is None:
        return False
    if OPTIONS["progress"] is not None:
        return bool(OPTIONS["progress"])
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress(total: float | None, description: str) -> Iterator[Callable[[float], object]]:
    """Yield a function that advances a bar towards `total`. It needs tqdm, or does nothing."""
    if not _wanted():
        yield lambda amount: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, desc=description, delay=_DELAY, leave=False) as bar:
        yield bar.update
