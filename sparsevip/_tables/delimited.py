"""Read delimited text, a range of its bytes on each rank.

A rank guesses that the first line end after its share of the bytes also ends a row. Where that line end
is inside quotes, the rank before is left with an unfinished row, and says where that row starts; the
ranks whose start has moved read again. So most files are read once, and all are read correctly.
"""

from __future__ import annotations

import codecs
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from mpi4py import MPI

from .._core.errors import InputError
from .._core.mpi import together
from . import kernels
from .kernels import ABSENT, BAD, Cells, Dictionary, Splitter
from .layout import LONGEST_ROW, Layout
from .table import Schema, Text

_PIECE = 1 << 20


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
        has_gaps = lines[-1] - lines[0] >= len(lines)
        jumps = np.flatnonzero(np.diff(lines, prepend=-2) != 1) if has_gaps else np.zeros(1, np.int64)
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
