"""One summary of an object, as text for a terminal and as HTML for a notebook."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape

# Text keeps the page's colour and every grey is translucent, so that any theme suits.
_STYLE = """<style>
.xdc { max-width: 56em; line-height: 1.5; }
.xdc .xdc-title { padding-bottom: 0.3em; border-bottom: 1px solid #8888; }
.xdc .xdc-size { padding: 0.1em 0.5em; border-radius: 0.3em; background: #8883; }
.xdc .xdc-state, .xdc th, .xdc summary { opacity: 0.75; }
div.xdc table { margin: 0.3em 0; border-collapse: collapse; table-layout: auto; color: inherit; }
div.xdc table tbody tr:nth-child(n) { background: none; }
div.xdc table :is(th, td) { padding: 0.1em 1em 0.1em 0; text-align: left; vertical-align: top; }
div.xdc table th { min-width: 8em; font-weight: normal; white-space: nowrap; }
div.xdc table td { overflow-wrap: anywhere; }
.xdc summary { cursor: pointer; }
</style>"""


@dataclass(frozen=True)
class Summary:
    """A title and rows of topics. `details` are further tables, which a notebook folds away."""

    name: str
    rows: Mapping[str, object]
    sizes: Mapping[str, int] = field(default_factory=dict)
    state: str = ""
    details: Mapping[str, Mapping[str, object]] = field(default_factory=dict)

    def text(self) -> str:
        sizes = f" ({', '.join(self._sizes())})" if self.sizes else ""
        state = f", {self.state}" if self.state else ""
        width = max(map(len, self.rows), default=0)
        lines = (f"  {topic:<{width}}  {note}" for topic, note in self.rows.items())
        return "\n".join([f"<xdiffcov.{self.name}{sizes}{state}>", *lines])

    def html(self) -> str:
        title = [
            f"<strong>xdiffcov.{escape(self.name)}</strong>",
            *(f"<span class='xdc-size'>{escape(size)}</span>" for size in self._sizes()),
            f"<span class='xdc-state'>{escape(self.state)}</span>",
        ]
        details = "".join(
            f"<details><summary>{escape(heading)}</summary>{_table(rows)}</details>"
            for heading, rows in self.details.items()
        )
        # The last two classes keep MathJax from reading dollar signs in names as formulas.
        return (
            f"<div class='xdc tex2jax_ignore mathjax_ignore'>{_STYLE}"
            f"<div class='xdc-title'>{' '.join(title)}</div>{_table(self.rows)}{details}</div>"
        )

    def _sizes(self) -> list[str]:
        return [f"{dim}: {size}" for dim, size in self.sizes.items()]


def _table(rows: Mapping[str, object]) -> str:
    lines = (f"<tr><th>{escape(k)}</th><td>{escape(str(v))}</td></tr>" for k, v in rows.items())
    return f"<table>{''.join(lines)}</table>"


class Summarized(ABC):
    """An object whose two reprs come from one `Summary`."""

    @abstractmethod
    def _summary(self) -> Summary:
        """What is known already: it must not read a lazy grid or start a normalization."""

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()
