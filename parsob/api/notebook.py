"""How a State and its figure show themselves in a notebook."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping
from functools import partial
from html import escape
from typing import TYPE_CHECKING, Any

from parsob.report.table import summary_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEFT = 'style="text-align: left"'


def summary_html(summary: Mapping[str, Any]) -> str:
    """The printed table's own lines, so that the two never differ."""
    headline, *lines = summary_table(summary).splitlines()
    rows = [re.fullmatch(r"(?:  (\S.*?)\s{2,}|\s*)(.*)", line) for line in lines]
    cells = [(row[1] or "", row[2]) for row in rows if row]
    cells += [("warning", text) for text in summary["warnings"]]
    body = "".join(
        f"<tr><th {_LEFT}>{escape(name)}</th><td {_LEFT}>{escape(text)}</td></tr>"
        for name, text in cells
    )
    return f"<p><strong>{escape(headline)}</strong></p><table>{body}</table>"


def displayable(figure: Figure) -> Figure:
    """A notebook shows a figure by itself only once pyplot is loaded, which parsob leaves alone."""
    figure._repr_png_ = partial(_png, figure)
    return figure


def _png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png")
    return stream.getvalue()
