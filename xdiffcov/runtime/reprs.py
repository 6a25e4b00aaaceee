"""Notebook displays."""

import re
from html import escape


def as_html(thing: object) -> str:
    """A repr of a title and rows "  topic  text", as a table."""
    title, *lines = repr(thing).splitlines()
    rows = (re.split(r"\s{2,}", escape(line.strip()), maxsplit=1) for line in lines)
    left = "style='text-align: left'"
    cells = "".join(
        f"<tr><th {left}>{r[0]}</th><td {left}>{''.join(r[1:])}</td></tr>" for r in rows
    )
    return f"<div><strong>{escape(title.strip('<>'))}</strong><table>{cells}</table></div>"
