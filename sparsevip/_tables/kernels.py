"""The compiled routines that split text into cells and join cells into text."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ._kernels import (
    Dictionary,
    find_first_rows,
    hash_numbers,
    hash_text,
    mark_crowded,
    number_texts,
    parse_forms,
    parse_numbers,
    split_rows,
    write_rows,
)
from .table import Text

# What a cell holds, as explained in numbers.hpp. PERCENT is added to the others.
EMPTY, ABSENT, PLAIN, POINT, COMMA, EITHER_POINT, EITHER_COMMA, BAD, PERCENT = range(9)
# What to make of a field.
SKIP, TEXT, NUMBER, INTEGER, MARGIN = range(5)
# First characters that mark a typed cell. An unusable one goes on to say what is wrong with it.
TYPED_NUMBER, TYPED_PERCENT, UNUSABLE = "\x01", "\x02", "\x03"
LONGEST_TEXT = 1000

_BATCH_CELLS = 1 << 16
_BATCH_BYTES = 1 << 22


@dataclass
class Cells:
    """A number column before its decimal mark is known. A BAD cell's value is its index in ``texts``."""

    values: np.ndarray
    kinds: np.ndarray
    texts: np.ndarray

    def take(self, rows: np.ndarray) -> Cells:
        return Cells(self.values[rows], self.kinds[rows], self.texts)


class Splitter:
    """Turns consecutive pieces of delimited text into batches of rows, leaving out the empty ones.

    The last of ``roles`` stands for all further fields. Text, and what fails as a number, becomes its
    code in the field's dictionary.
    """

    def __init__(
        self,
        separator: str,
        roles: np.ndarray,
        dictionaries: list[Dictionary | None],
        count_inner_lines: bool,
    ) -> None:
        room = _BATCH_CELLS // len(roles) | 1  # odd, so that the fields do not share cache sets
        self._fixed = (ord(separator), count_inner_lines, roles, dictionaries)
        shape = (len(roles), room)
        self._batch = (np.empty(shape), np.empty(shape, np.uint8), np.empty(room, np.int64))
        self.lines = 0
        self.rest = b""
        """The start of a row that the text so far has not ended."""

    def feed(self, piece: bytes, last: bool) -> Iterator[list[np.ndarray]]:
        """Yield the values, kinds and line numbers of the next rows. The arrays are reused."""
        text = self.rest + piece
        progress = np.array([0, self.lines], np.int64)
        array = np.frombuffer(text, np.uint8)
        while rows := split_rows(array, last, *self._fixed, *self._batch, progress):
            yield [part.T[:rows] for part in self._batch]
        self.rest, self.lines = text[progress[0] :], int(progress[1])


def read_numbers(texts: np.ndarray) -> Cells:
    """Read an array of dtype ``S`` as numbers."""
    cells = Cells(np.empty(len(texts)), np.empty(len(texts), np.uint8), texts)
    parse_numbers(as_bytes(texts), cells.values, cells.kinds)
    bad = np.flatnonzero(cells.kinds == BAD)
    cells.values[bad] = bad
    return cells


def read_forms(texts: np.ndarray) -> tuple[Cells, Text]:
    """The number within each of some texts, and their forms: the text with a # for that number."""
    digits = Cells(np.empty(len(texts)), np.empty(len(texts), np.uint8), texts)
    forms, codes = Dictionary(), np.empty(len(texts), np.int32)
    parse_forms(as_bytes(texts), forms, codes, digits.values, digits.kinds)
    return digits, Text(codes, forms.values())


def hash_rows(columns: Sequence[np.ndarray | Text]) -> np.ndarray:
    """A hash of each row, which does not depend on the rank."""
    hashes = np.zeros(len(columns[0]), np.uint64)
    for column in columns if len(hashes) else ():
        if isinstance(column, Text):
            hash_text(np.ascontiguousarray(column.codes, np.int32), as_bytes(column.values), hashes)
        else:
            hash_numbers(np.ascontiguousarray(column), hashes)
    return hashes


def code_texts(texts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct items of dtype ``S`` as they appear: each one's number, and the first of each."""
    return number_texts(as_bytes(texts))


def first_rows(column: Text) -> np.ndarray:
    """The first row with each of the values that are in use."""
    firsts = find_first_rows(np.ascontiguousarray(column.codes, np.int32), len(column.values))
    return firsts[firsts >= 0]


def crowded_runs(column: Text, starts: np.ndarray) -> np.ndarray:
    """A mask of the runs of rows, given by their starts, that hold some name twice."""
    crowded = np.empty(len(starts), bool)
    mark_crowded(
        np.ascontiguousarray(column.codes, np.int32), len(column.values), starts, crowded.view(np.uint8)
    )
    return crowded


def join_rows(columns: Sequence[np.ndarray | Text]) -> Iterator[bytes]:
    """Yield the CSV text of equally long columns, a few megabytes at a time."""
    widest_row = sum(2 * c.values.itemsize + 3 if isinstance(c, Text) else 33 for c in columns)
    step = max(_BATCH_BYTES // widest_row, 1)
    buffer = np.empty(step * widest_row, np.uint8)
    for start in range(0, len(columns[0]), step):
        rows = min(step, len(columns[0]) - start)
        parts = [_part(column, slice(start, start + step)) for column in columns]
        yield buffer[: write_rows(rows, parts, buffer)].tobytes()


def as_bytes(texts: np.ndarray) -> np.ndarray:
    """An array of dtype ``S`` with a row of bytes for each item."""
    return np.ascontiguousarray(texts).view(np.uint8).reshape(len(texts), texts.itemsize)


def _part(column: np.ndarray | Text, rows: slice) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    if isinstance(column, Text):
        codes = np.ascontiguousarray(column.codes[rows], np.int32)
        if codes.min() < 0 or codes.max() >= len(column.values):
            raise IndexError("a text column has a code without a value")
        return codes, as_bytes(column.values)
    return np.ascontiguousarray(column[rows], np.int64 if column.dtype.kind in "iub" else np.float64)
