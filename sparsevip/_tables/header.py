"""Find a table's header among its first rows, and say what each field is."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .kernels import BAD, EMPTY, read_numbers
from .suggest import nearest
from .table import Schema

SEARCHED_ROWS = 50
_SEARCHED_FIELDS = 200
_REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks", "description"}
_OTHER_WORDS = {
    "from": ("origin", "orig", "source", "src", "exporter", "start", "tail"),
    "to": ("destination", "dest", "dst", "target", "importer", "end", "head"),
    "node": ("region", "country", "market", "location", "name"),
    "commodity": ("product", "good", "item"),
    "cost": ("freight", "transport_cost", "distance"),
    "quantity": ("qty", "volume", "amount"),
    "capacity": ("cap", "max", "limit"),
    "max": ("maximum", "capacity"),
    "min": ("minimum",),
}

Rows = Sequence[Sequence[str]]


@dataclass
class Header:
    """What the fields of a table's rows are."""

    titles: list[str]
    """Each field's name as it is written."""
    fields: dict[str, slice] = field(default_factory=dict)
    """The field that holds each known column, or for the cells of a matrix all of them."""
    unnamed: list[int] = field(default_factory=list)
    """Fields without a name, which should be empty."""
    is_matrix: bool = False
    faults: list[str] = field(default_factory=list)


def key(title: str) -> str:
    """A column's or a table's name as schemas spell it."""
    return re.sub(r"[\s_-]+", "_", title.strip().casefold())


def find_header(readings: Mapping[str, Rows], schema: Schema) -> tuple[str, int, Header] | None:
    """The separator, the header's row and the header, given the first rows under each separator.

    Separators come in order of preference. None means that there is nothing but empty rows.
    """
    known = set(schema.columns)
    scores = {
        (separator, at): len(known.intersection(map(key, row[:_SEARCHED_FIELDS])))
        for separator, rows in readings.items()
        for at, row in enumerate(rows)
        if any(row)
    }
    if not scores:
        return None
    separator, at = max(scores, key=lambda at: (scores[at], -at[1], len(readings[at[0]][at[1]])))
    if scores[separator, at] < 2:
        wide = _first_wide_row(readings)
        if wide and schema.matrix:
            matrix = as_matrix(readings[wide[0]][wide[1] :], schema)
            if matrix and not is_long(readings[separator][at], schema):
                return *wide, matrix
        if wide and (not scores[separator, at] or scores[wide]):
            separator, at = wide
    return separator, at, as_long(readings[separator][at], schema)


def as_long(titles: Sequence[str], schema: Schema) -> Header:
    """The header of a table with a row for each record."""
    header = Header(list(titles))
    unknown = []
    for at, title in enumerate(titles):
        name = key(title)
        if name in header.fields:
            header.faults.append(f"column {name} appears twice")
        elif name in schema.columns:
            header.fields[name] = slice(at, at + 1)
        elif not name:
            header.unnamed += [at] if at else []  # pandas and R put row numbers first, with no name
        elif not (schema.ignore_unknown or name in _REMARKS or name.startswith(("#", "_", "unnamed:"))):
            unknown.append(title)
    if unknown and not header.fields and not any(_meant(title, schema) for title in unknown[:20]):
        shown = ", ".join(titles)[:60]
        header.faults.append(f"{shown!r} is not a header; a row should name the columns ({_listing(schema)})")
        return header
    meant = {title: _meant(title, schema) for title in unknown[:20]}
    listing = f"the columns are {_listing(schema)}, and any whose name starts with # is ignored"
    for title, match in meant.items():
        advice = f"did you mean {match!r}?" if match else listing
        header.faults.append(f"unknown column {title[:60]!r}; {advice}")
    missing = [name for name in schema.required if name not in header.fields and name not in meant.values()]
    header.faults += [f"column {name} is missing" for name in missing]
    return header


def as_matrix(rows: Rows, schema: Schema) -> Header | None:
    """The header of a matrix that starts with these rows, if they look like one."""
    assert schema.matrix
    titles, body = list(rows[0]), [row for row in rows[1:] if any(row)]
    corner = min((next(at for at, cell in enumerate(row) if cell) for row in body), default=len(titles))
    end = max(at for at, title in enumerate(titles) if title) + 1
    if corner + 1 >= end or is_long(titles, schema) or _count_numbers(titles[corner : corner + 1])[0]:
        return None
    numbers, words = _count_numbers([cell for row in body for cell in row[corner + 1 : corner + 2]])
    if titles[corner] and words > numbers:
        return None
    fields = {schema.matrix[0]: slice(corner, corner + 1), schema.matrix[2]: slice(corner + 1, end)}
    header = Header(
        titles, fields, [at for at, title in enumerate(titles) if not title and at != corner], True
    )
    seen = set()
    for title in filter(None, titles[corner + 1 : end]):
        if title in seen:
            header.faults.append(f"the matrix has two columns named {title!r}")
        elif title.casefold() in ("total", "grand total", "sum"):
            header.faults.append(
                f"the matrix has a column named {title!r}, which is no destination; delete it"
            )
        seen.add(title)
    return header


def is_long(titles: Sequence[str], schema: Schema) -> bool:
    """Whether a header means to name two of the columns that a matrix would stand for."""
    meant = {_meant(title, schema) for title in titles[:20]}
    return len(meant.intersection(schema.matrix or ())) >= 2


def _meant(title: str, schema: Schema) -> str | None:
    """The known column that a title is, resembles, or is another word for."""
    name = key(re.sub(r"[(\[].*", "", title[:100]))  # a unit in brackets
    if name in schema.columns:
        return name
    for column in schema.columns:
        if name in _OTHER_WORDS.get(column, ()):
            return column
    words = [column for column in schema.columns if column in name.split("_")]
    return nearest(name, schema.columns) or (words[0] if len(words) == 1 else None)


def _first_wide_row(readings: Mapping[str, Rows]) -> tuple[str, int] | None:
    """The first row that is wide enough to be no title, under the first separator that splits two rows."""
    for least in (2, 1):
        for separator, rows in readings.items():
            widths = [sum(map(bool, row[1:])) for row in rows]
            if sum(len(row) > 1 for row in rows) >= least and any(widths):
                enough = max(max(widths) / 2, min(max(widths), 2))
                return separator, next(at for at, width in enumerate(widths) if width >= enough)
    return None


def _count_numbers(cells: Sequence[str]) -> tuple[int, int]:
    """How many cells are numbers, and how many are words."""
    kinds = read_numbers(np.array([cell[:100].encode() for cell in cells], "S")).kinds
    words = sum(kind == BAD and any(map(str.isalpha, cell)) for kind, cell in zip(kinds, cells, strict=True))
    return int(np.count_nonzero((kinds != BAD) & (kinds != EMPTY))), int(words)


def _listing(schema: Schema) -> str:
    return ", ".join(schema.columns)
