"""Read delimited text, a range of its bytes on each rank.

A rank guesses that the first line end after its share of the bytes also ends a row. Where that line end
is inside quotes, the rank before is left with an unfinished row, and says where that row starts; the
ranks whose start has moved read again. So most files are read once, and all are read correctly.
"""

from __future__ import annotations

import codecs
import csv
import io
import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import BinaryIO

import numpy as np
from mpi4py import MPI

from .._core.errors import InputError
from .._core.mpi import together
from . import encoding, kernels
from .header import SEARCHED_ROWS, Header, find_header
from .kernels import ABSENT, BAD, Cells, Dictionary, Splitter
from .margins import Line, find_notes, units_in
from .table import Schema, Text

LONGEST_ROW = 1 << 22
_PIECE = 1 << 20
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


@dataclass
class Rows:
    """One rank's rows as they are written. The cells of a matrix are one column, row after row."""

    columns: dict[str, Cells | Text]
    jumps: np.ndarray
    """A pair (row, line) for each row that may not be on the line after the row before it."""
    overfull: np.ndarray
    """A mask of the rows with a cell under no column's name that may be a value."""
    annotated: np.ndarray
    """A mask of the rows with such a cell that is more likely a note."""
    short: np.ndarray
    """A mask of the rows that end before the last column."""

    def __len__(self) -> int:
        return len(self.short)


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
        spills = not is_sheet and separator + " " not in lines[ends[at]]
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


def read_rows(file: BinaryIO, label: str, layout: Layout, schema: Schema, comm: MPI.Intracomm) -> Rows:
    """This rank's rows. Collective, also in its errors."""
    with together(comm):
        start, end = (_boundary(file, layout, rank, comm.size) for rank in (comm.rank, comm.rank + 1))
        part = _Part(file, layout, schema, start, end)
    while True:
        starts, stops, lines, stuck = zip(*comm.allgather(part.outcome()), strict=True)
        wanted = (layout.start, *stops[:-1])
        for rank in range(comm.size):
            if starts[rank] != wanted[rank]:
                break
            if stuck[rank]:
                raise InputError(
                    f"{label}, row {layout.first_line + sum(lines[: rank + 1])}: a quotation mark is never "
                    f"closed, or the row is longer than the limit of {LONGEST_ROW >> 20} MB"
                )
        else:
            return part.rows(layout.first_line + sum(lines[: comm.rank]))
        with together(comm):
            if starts[comm.rank] != wanted[comm.rank] and not any(stuck[: comm.rank][-1:]):
                part = _Part(file, layout, schema, wanted[comm.rank], end)


def _boundary(file: BinaryIO, layout: Layout, rank: int, ranks: int) -> int:
    """The start of the first line in a rank's share of the bytes."""
    if rank in (0, ranks):
        return layout.size if rank else layout.start
    feed, carriage = "\n".encode(layout.encoding), "\r".encode(layout.encoding)
    unit = len(feed)
    at = layout.start + (layout.size - layout.start) // unit * rank // ranks * unit
    while at < layout.size:
        file.seek(at)
        block = file.read((1 << 14) + unit)
        units = np.frombuffer(block, f"V{unit}", len(block) // unit)
        feeds, returns = units == np.void(feed), units == np.void(carriage)
        ends = np.flatnonzero(feeds[:-1] | (returns[:-1] & ~feeds[1:]))
        if len(ends):
            return at + (int(ends[0]) + 1) * unit
        at += 1 << 14
    return layout.size


class _Part:
    """The whole rows in a range of bytes. Columns grow in place, so that none is ever held twice."""

    def __init__(self, file: BinaryIO, layout: Layout, schema: Schema, start: int, end: int) -> None:
        self._layout, self._text = layout, schema.text
        self._start, self._end = start, end
        fields = layout.header.fields
        self._dictionaries = {name: Dictionary() for name in fields}
        self._values = {name: bytearray() for name in fields}
        self._kinds = {name: bytearray() for name in fields}
        self._jumps, self._overfull, self._annotated, self._short = (bytearray() for _ in range(4))
        self._margins = layout.header.margins()
        roles = np.full(len(layout.header.titles) + 2, kernels.SKIP, np.int8)
        dictionaries: list[Dictionary | None] = [None] * len(roles)
        for name, where in fields.items():
            roles[where] = kernels.TEXT if name in schema.text else kernels.NUMBER
            dictionaries[where] = [self._dictionaries[name]] * (where.stop - where.start)
        roles[[at for at in self._margins if roles[at] == kernels.SKIP]] = kernels.MARGIN
        # Had a separator in a cell pushed the others to the right, these margins would get a name.
        self._after_names = [
            at for at in self._margins if not layout.is_sheet and roles[at - 1] != kernels.NUMBER
        ]
        self._splitter = Splitter(layout.separator, roles, dictionaries, not layout.is_sheet)
        self._read(file)

    def _read(self, file: BinaryIO) -> None:
        name = self._layout.encoding
        decoder = None if name == "utf-8" else codecs.getincrementaldecoder(name)("replace")
        file.seek(self._start)
        for at in range(self._start, self._end, _PIECE):
            piece, last = file.read(min(_PIECE, self._end - at)), at + _PIECE >= self._end
            if decoder:
                piece = decoder.decode(piece, last).encode()
            for batch in self._splitter.feed(piece, last):
                self._keep(*batch)
            if len(self._splitter.rest) > LONGEST_ROW:
                break

    def _keep(self, values: np.ndarray, kinds: np.ndarray, lines: np.ndarray) -> None:
        header = self._layout.header
        for name, where in header.fields.items():
            if name in self._text:  # an empty cell's NaN becomes -1
                self._values[name] += np.fmax(values[:, where], -1).astype(np.int32).tobytes()
            else:
                self._values[name] += np.ascontiguousarray(values[:, where]).data
                self._kinds[name] += np.ascontiguousarray(kinds[:, where]).data
        jumps = np.flatnonzero(np.diff(lines, prepend=-2) != 1)
        self._jumps += np.column_stack([len(self._short) + jumps, lines[jumps]]).tobytes()
        overfull, annotated = self._outside(kinds)
        self._overfull += overfull.tobytes()
        self._annotated += annotated.tobytes()
        last_field = max((where.stop for where in header.fields.values()), default=1) - 1
        self._short += (kinds[:, last_field] == ABSENT).tobytes()

    def _outside(self, kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows with a value outside the columns, and those with what is only likely to be a note."""
        overfull, annotated = np.zeros((2, len(kinds)), bool)
        for at in self._margins:
            filled = kinds[:, at] > ABSENT
            if filled.any():
                is_word = (kinds[:, at] == BAD) & (at not in self._after_names)
                overfull |= filled & ~is_word
                annotated |= is_word
        if not self._layout.is_sheet:  # a spreadsheet would have made the header as long as any row
            annotated |= (kinds[:, -2] > ABSENT) | (kinds[:, -1] > ABSENT)
        return overfull, annotated

    def outcome(self) -> tuple[int, int, int, bool]:
        """Where the rows start and stop, how many lines they take, and whether a row cannot end."""
        rest, name = self._splitter.rest, self._layout.encoding
        unread = len(rest if name == "utf-8" else rest.decode().encode(name))
        stuck = len(rest) > LONGEST_ROW or (bool(rest) and self._end == self._layout.size)
        return self._start, self._end - unread, self._splitter.lines, stuck

    def rows(self, first_line: int) -> Rows:
        columns: dict[str, Cells | Text] = {}
        for name, values in self._values.items():
            texts = self._dictionaries.pop(name).values()
            if name in self._text:
                codes = np.frombuffer(values, np.int32)
                if codes.min(initial=0) < 0:
                    codes[codes < 0] = len(texts)
                    texts = np.append(texts, b"")
                columns[name] = Text(codes, texts)
            else:
                columns[name] = Cells(
                    np.frombuffer(values), np.frombuffer(self._kinds[name], np.uint8), texts
                )
        jumps = np.frombuffer(self._jumps, np.int64).reshape(-1, 2) + np.array([0, first_line])
        masks = (np.frombuffer(mask, bool) for mask in (self._overfull, self._annotated, self._short))
        return Rows(columns, jumps, *masks)
