"""What all pages share: the head, notices, and the notes at the end."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ... import __version__
from .html import Html, bullets, tag
from .options import Options
from .style import STYLE
from .wording import counted, listed, title_of

_HEAD = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">"
    f'<meta name="generator" content="sparsevip {__version__}">'
)
_MOST_LINES = 30


def document(summary: Mapping[str, Any], options: Options, lead: str, *body: str) -> str:
    """``lead`` goes under the title, after a sentence about the model."""
    title, size = options.title or title_of(summary), summary["size"]
    several = size["markets"] > size["nodes"]  # then the routes are counted for each commodity and period
    counts = listed([counted(size[f"{what}s"], what) for what in ("node", "market" if several else "route")])
    about = tag(
        "p", f"Results of a spatial price equilibrium model with {counts}. {lead}".strip(), kind="lead"
    )
    amounts = "Amounts are rounded" if options.units else "Amounts are in the model's own units, and rounded"
    footer = f"Made by sparsevip {__version__}. {amounts}; the files of the results have every row in full."
    head = tag("head", _HEAD, tag("title", title), tag("style", Html(STYLE)))
    content = tag("body", tag("h1", title), about, *body, tag("footer", footer))
    return f"<!DOCTYPE html>\n{tag('html', head, content, lang='en')}\n"


def notice(kind: str, heading: str, lines: Sequence[str]) -> Html:
    """Nothing without lines."""
    more = [f"and {len(lines) - _MOST_LINES:,} more in summary.json"] * (len(lines) > _MOST_LINES)
    content = tag("strong", heading), bullets([*lines[:_MOST_LINES], *more], "")
    return tag("div", *content, kind=f"status {kind}") if lines else Html()


def scientific(value: float | None) -> str:
    return "unknown" if value is None else f"{value:.1e}"
