"""Markup. Every string that goes in is escaped, unless it is already ``Html``."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape

import numpy as np

from .._compare.excerpt import Column, Excerpt, printable

_LONGEST_NAME = 80


class Html(str):
    """Finished markup."""


def join(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def tag(name: str, *children: str, **attributes: str | float | None) -> Html:
    """An element. In an attribute's name ``_`` stands for a hyphen, and ``kind`` for ``class``."""
    written = "".join(
        f' {"class" if key == "kind" else key.replace("_", "-")}="{_attribute(value)}"'
        for key, value in attributes.items()
        if value is not None and value != ""
    )
    return Html(f"<{name}{written}>{join(children)}</{name}>")


def _attribute(value: str | float) -> str:
    return escape(value) if isinstance(value, str) else f"{round(value, 1):g}"


def minus(number: str) -> str:
    return number.replace("-", "−")


def section(title: str, *parts: str) -> Html:
    """Nothing, if it has no content."""
    return tag("section", tag("h2", title), *parts, "\n") if any(parts) else Html()


def block(title: str, remark: str, *content: str, kind: str = "") -> Html:
    caption = tag("figcaption", title, tag("small", f" {remark}") if remark else "")
    return tag("figure", caption, *content, kind=kind)


def side_by_side(*blocks: str) -> Html:
    return tag("div", *blocks, kind="pair") if any(blocks) else Html()


def bullets(lines: Iterable[str], kind: str) -> Html:
    items = [tag("li", line) for line in lines]
    return tag("ul", *items, kind=kind) if items else Html()


def tiles(figures: Iterable[tuple[str, str]]) -> Html:
    return tag("dl", *(tag("div", tag("dt", title), tag("dd", minus(value))) for title, value in figures))


def table(excerpt: Excerpt) -> Html:
    if not len(excerpt):
        return block(excerpt.title, "", tag("p", "None.", kind="quiet"))
    heads, cells = [], []
    for column in excerpt.columns:
        is_name = column.values is None
        heads.append(tag("th", column.title[:1].upper() + column.title[1:], kind="name" * is_name))
        cells.append(_names(column) if is_name else _numbers(column))
    for column in excerpt.columns:
        if column.bars:
            heads.append(
                tag("th", "" if column is excerpt.columns[-1] else column.title.capitalize(), kind="bar")
            )
            cells.append(_bars(column))
    rows = [tag("tr", *row) for row in zip(*cells, strict=True)]
    body = len(rows) - excerpt.footers
    parts = tag("thead", tag("tr", *heads)), tag("tbody", *rows[:body]), tag("tfoot", *rows[body:])
    return block(excerpt.title, excerpt.remark, tag("div", tag("table", *parts), kind="scroll"))


def _names(column: Column) -> list[Html]:
    return [
        tag("td", printable(cell, _LONGEST_NAME), kind="name long" if len(cell) > 16 else "name")
        for cell in column.cells
    ]


def _numbers(column: Column) -> list[Html]:
    def kind(cell: str) -> str:
        return "quiet" if cell in ("0", "n/a") else {"+": "up", "-": "down"}.get(cell[:1], "") * column.signed

    return [tag("td", minus(cell), kind=kind(cell)) for cell in column.cells]


def _bars(column: Column) -> list[Html]:
    assert column.values is not None
    values = np.where(np.isfinite(column.values), column.values, 0)
    low, high = min(values.min(), 0), max(values.max(), 0)
    percent = 100 / ((high - low) or 1)
    return [
        tag(
            "td",
            tag(
                "i",
                kind="down" if value < 0 else "up",
                style=f"margin-left:{(min(value, 0) - low) * percent:.1f}%;width:{abs(value) * percent:.1f}%",
            ),
            kind="bar",
        )
        for value in values.tolist()
    ]
