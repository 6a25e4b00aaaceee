"""A Sphinx extension that runs each page's Python blocks and shows what they print and draw.

The pages stay plain Markdown, which reads well in a checkout. They share one process, so the
kernels are loaded once, and each has its own namespace and an empty working directory.
"""

import io
import os
import traceback
import warnings
from contextlib import chdir, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
from docutils import nodes
from sphinx.util import logging

from xdiffcov import AccuracyWarning, GridWarning

STYLE = {"figure.figsize": (7.5, 3.8), "font.size": 9, "figure.constrained_layout.use": True}
SHARPNESS = 1.5  # pixels of a figure to each of the page
logger = logging.getLogger(__name__)


def printed_by(block, namespace):
    """Run a block. The manual must not teach a call that the library warns of."""
    with redirect_stdout(io.StringIO()) as output, warnings.catch_warnings():
        warnings.simplefilter("error", AccuracyWarning)
        warnings.simplefilter("error", GridWarning)
        exec(compile(block.astext(), f"<block at line {block.line}>", "exec"), namespace)
    return output.getvalue().rstrip()


def take_figures(app, stem):
    """Save and close the open figures, and yield a node for each."""
    folder = Path(app.doctreedir, "figures")
    folder.mkdir(parents=True, exist_ok=True)
    for number in plt.get_fignums():
        figure, path = plt.figure(number), folder / f"{stem}-{number}.png"
        figure.set_layout_engine("compressed")
        figure.savefig(path, dpi=96 * SHARPNESS, bbox_inches="tight")
        plt.close(figure)
        titles = filter(None, [figure.get_suptitle(), *(ax.get_title() for ax in figure.axes)])
        yield nodes.image(
            uri="/" + Path(os.path.relpath(path, app.srcdir)).as_posix(),
            alt="; ".join(titles) or "The figure that the code above draws",
            width=f"{plt.imread(path).shape[1] / SHARPNESS:.0f}px",
            classes=["result"],
        )


def run_page(app, doctree):
    blocks = [
        block
        for block in doctree.findall(nodes.literal_block)
        if block.get("language") == "python" and str(block.source).endswith(".md")
    ]
    namespace = {"__name__": "page"}
    with TemporaryDirectory() as scratch, chdir(scratch), plt.rc_context(STYLE):
        for number, block in enumerate(blocks, 1):
            try:
                text = printed_by(block, namespace)
                figures = list(take_figures(app, f"{app.env.docname}-{number}"))
            except Exception:
                logger.warning("This block failed.\n%s", traceback.format_exc(), location=block)
                plt.close("all")
                return
            output = nodes.literal_block(text, text, language="text", classes=["result"])
            after = block.parent.index(block) + 1
            block.parent[after:after] = [output, *figures] if text else figures


def setup(app):
    plt.switch_backend("agg")
    app.connect("doctree-read", run_page, priority=100)  # before Sphinx collects the images
    return {"parallel_read_safe": True}
