"""Find how a delimited file is written, and where its rows start and end."""

from __future__ import annotations

import csv
import io
import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import BinaryIO

import numpy as np

from .._core.errors import InputError
from . import encoding, kernels
from .header import SEARCHED_ROWS, Header, find_header
from .margins import Line, find_notes, units_in
from .table import Schema

LONGEST_ROW = 1 << 22
_FOOT = 1 << 13  # bytes at the end of a file in which notes are looked for
_SEPARATORS = "\t;|,"  # a comma is the likeliest to be part of a cell


@dataclass
class Layout:
    """How a file is written, and where its rows are."""

    encoding: str
    separator: str
    header: Header
    header_line: int
    first_line: int
    start: int
    size: int
    """Where the rows end, which is before any notes."""
    is_sheet: bool
    """The text stands for a worksheet, where a line break in a cell does not count as a row."""
    doubtful_note: str = ""
    """The first note, if it might be an incomplete record instead."""


def read_layout(file: BinaryIO, label: str, schema: Schema, is_sheet: bool) -> Layout:
    """Find the encoding, the separator and the header from the start of a file, and notes from its end."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    head = file.read(1 << 16)
    if max(head.count(b"\n"), head.count(b"\r")) < SEARCHED_ROWS:
        head += file.read(LONGEST_ROW)
    name, mark = encoding.detect(head, label)
    errors = "surrogateescape" if name == "utf-8" else "replace"
    lines = list(islice(io.StringIO(head[mark:].decode(name, errors), newline=""), 4 * SEARCHED_ROWS))
    stated = re.match(r'"?sep=([\t;|,])', lines[0]) if lines else None
    separators = "," if is_sheet else stated[1] if stated else _SEPARATORS
    sample = "".join(lines)
    unused = [separator for separator in separators if separator not in sample]  # these all read alike
    readings = {each: _first_rows(lines, each) for each in separators if each not in unused[1:]}
    found = find_header({separator: rows for separator, (rows, _) in readings.items()}, schema)
    if found is None:
        what = "is empty" if len(head) == size and not sample.strip('\t;|,"\r\n ') else "has no header"
        raise InputError(f"{label} {what}; a row at its top should name the columns")
    separator, at, header = found
    rows, ends = readings[separator][0], [0, *readings[separator][1]]
    body = at + 1
    if not header.is_matrix and body < len(rows) and (units := units_in(rows[body], header, schema)):
        header.units, body = units | header.units, body + 1
    start = mark + len("".join(lines[: ends[body]]).encode(name, errors))
    before, through = (at, body) if is_sheet else (ends[at], ends[body])
    layout = Layout(name, separator, header, before + 1, through + 1, start, size, is_sheet)
    if header.fields and not schema.ignore_unknown:
        # A space after each separator shows a sentence, unless the table is written that way.
        samples = [lines[ends[at]], *lines[ends[body] : ends[body] + 1]]
        spills = not is_sheet and all(line.count(separator + " ") < line.count(separator) for line in samples)
        _cut_notes(file, layout, schema, separator if spills else "")
    return layout


def _cut_notes(file: BinaryIO, layout: Layout, schema: Schema, spill: str) -> None:
    """Move the end of the rows to before the notes under the table."""
    name = layout.encoding
    start = max(layout.start, layout.size - _FOOT)
    start -= (start - layout.start) % len("\n".encode(name))
    file.seek(start)
    errors = "surrogateescape" if name == "utf-8" else "replace"
    lines = list(io.StringIO(file.read().decode(name, errors), newline=""))
    if start > layout.start:  # drop the part of a line, and any lines that end a quoted cell
        quotes = np.cumsum([line.count('"') for line in lines[:0:-1]], dtype=int)
        lines = lines[len(lines) - 1 - max(np.flatnonzero(quotes % 2 == 0), default=-1) :]
    rows, ends = _split(lines, layout.separator, len(lines))
    if not rows or ends[-1] < len(lines):
        return
    starts = [0, *ends]
    backwards = (
        Line(_tidied(rows[at]), "".join(lines[starts[at] : ends[at]])) for at in reversed(range(len(rows)))
    )
    count, layout.doubtful_note = find_notes(backwards, layout.header, schema, spill)
    layout.size -= len("".join(lines[starts[len(rows) - count] :]).encode(name, errors))


def _first_rows(lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    rows, ends = _split(lines, separator, SEARCHED_ROWS)
    return list(map(_tidied, rows)), ends


def _split(lines: list[str], separator: str, most: int) -> tuple[list[list[str]], list[int]]:
    """The first rows' cells, and the line on which each row ends."""
    reader = csv.reader(
        (line.replace("\0", "") for line in lines), delimiter=separator, skipinitialspace=True
    )
    rows, ends = [], []
    with suppress(csv.Error):  # a huge cell, most likely because the separator is another
        for row in islice(reader, most):
            rows.append(row)
            ends.append(reader.line_num)
    return rows, ends


def _tidied(row: list[str]) -> list[str]:
    cells = (cell.lstrip(kernels.TYPED_NUMBER + kernels.TYPED_PERCENT).rstrip("\x1a") for cell in row)
    return [
        cell.strip()
        if cell.isascii()
        else encoding.tidy(encoding.decode(cell.encode("utf-8", "surrogateescape")))
        for cell in cells
    ]
