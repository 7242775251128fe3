"""Markup. Every string that goes in is escaped, unless it is already ``Html``."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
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


def folded(title: str, *parts: str, shown: bool = False) -> Html:
    """A section for those who want it, which a click opens."""
    content = tag("summary", title), *parts
    return tag("details", *content, open="open" * shown) if any(parts) else Html()


def remarks(*parts: str) -> str:
    return "; ".join(filter(None, parts))


def block(title: str, remark: str, *content: str, kind: str = "") -> Html:
    caption = tag("figcaption", title, tag("small", f" {remark}") if remark else "")
    return tag("figure", caption, *content, kind=kind)


def side_by_side(*blocks: str) -> Html:
    return tag("div", *blocks, kind="pair") if any(blocks) else Html()


def bullets(lines: Iterable[str], kind: str) -> Html:
    items = [tag("li", line) for line in lines]
    return tag("ul", *items, kind=kind) if items else Html()


def tiles(figures: Iterable[Sequence[str]]) -> Html:
    """Each is a title, a value and perhaps a remark."""
    items = [
        tag("div", tag("dt", title), tag("dd", value, *(tag("small", each) for each in remark)))
        for title, value, *remark in figures
    ]
    return tag("dl", *items)


def table(excerpt: Excerpt, pictures: Sequence[Html] = ()) -> Html:
    """``pictures`` are the cells of a last column."""
    if not len(excerpt):
        return block(excerpt.title, "", tag("p", "None.", kind="quiet"))
    heads, cells, body = [], [], len(excerpt) - excerpt.footers
    for column in excerpt.columns:
        is_name, unit = column.values is None, tag("small", column.unit) if column.unit else ""
        heads.append(tag("th", column.title[:1].upper() + column.title[1:], unit, kind="name" * is_name))
        cells.append(_names(column) if is_name else _numbers(column))
        if column.bars:
            heads.append(tag("th", kind="bar"))
            cells.append(_bars(column, body))
    if pictures:
        heads.append(tag("th", kind="bar wide"))
        cells.append(list(pictures))
    rows = [tag("tr", *row) for row in zip(*cells, strict=True)]
    parts = tag("thead", tag("tr", *heads)), tag("tbody", *rows[:body]), tag("tfoot", *rows[body:])
    return block(excerpt.title, excerpt.remark, tag("div", tag("table", *parts), kind="scroll"))


def _names(column: Column) -> list[Html]:
    return [
        tag("td", printable(cell, _LONGEST_NAME), kind="name long" if len(cell) > 16 else "name")
        for cell in column.cells
    ]


def _numbers(column: Column) -> list[Html]:
    def kind(cell: str) -> str:
        return (
            "quiet"
            if cell in ("0", "≈0", "0.0%", "n/a")
            else {"+": "up", "-": "down"}.get(cell[:1], "") * column.signed
        )

    return [tag("td", minus(cell), kind=kind(cell)) for cell in column.cells]


def _stretch(start: float, end: float, every: np.ndarray, kind: str) -> Html:
    """A piece of a cell whose width spans 0 and ``every`` value."""
    low, high = np.fmin.reduce(every, None, initial=0), np.fmax.reduce(every, None, initial=0)
    left, width = (100 * length / ((high - low) or 1) for length in (min(start, end) - low, abs(end - start)))
    return Html() if np.isnan(width) else tag("i", kind=kind, style=f"left:{left:.1f}%;width:{width:.1f}%")


def _bars(column: Column, rows: int) -> list[Html]:
    """Only the first ``rows`` get one: sums would dwarf them."""
    assert column.values is not None
    values = np.where(np.isfinite(column.values) & (np.arange(len(column.values)) < rows), column.values, 0)
    kinds = np.where(values < 0, "down", "up" if column.signed else "level").tolist()
    bars = [_stretch(0, value, values, kind) for value, kind in zip(values.tolist(), kinds, strict=True)]
    return [tag("td", tag("span", bar), kind="bar") for bar in bars]


def boxes(quantiles: np.ndarray) -> list[Html]:
    """For each row of five quantiles, a cell with a box plot."""
    cells = []
    for low, lower, middle, upper, high in quantiles.tolist():
        side = "down" if high <= 0 else "up" if low >= 0 else "level"
        pieces = (
            (0, 0, "zero"),
            (low, high, f"whisker {side}"),
            (lower, upper, side),
            (middle, middle, "median"),
        )
        drawn = [_stretch(start, end, quantiles, kind) for start, end, kind in pieces]
        cells.append(tag("td", tag("span", *drawn), kind="bar wide"))
    return cells
