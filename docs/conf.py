import sys
from pathlib import Path

import xdiffcov

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "xdiffcov"
release = xdiffcov.__version__
copyright = "2026 The xdiffcov contributors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "run_blocks"]
default_role = "code"
myst_heading_anchors = 2
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"xdiffcov {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_scaled_image_link = False
