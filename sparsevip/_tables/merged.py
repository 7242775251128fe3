"""Give the value of a merged cell to all the cells that it covers."""

from __future__ import annotations

import re
from typing import NamedTuple

from .kernels import TYPED_NUMBER, TYPED_PERCENT

_MERGE = re.compile(rb"""mergeCell\s+ref=["']\$?([A-Z]{1,3})\$?(\d+):\$?([A-Z]{1,3})\$?(\d+)["']""")


class _Block(NamedTuple):
    columns: range
    last_row: int
    value: str


class Merges:
    """The merged cells of a sheet, given its XML. Rows count from 1, and must come in order.

    A value is repeated downwards, and a number also sideways. Merging that is only layout repeats
    nothing: a caption across the table, a column two cells wide, or a record two rows high.
    """

    def __init__(self, xml: bytes) -> None:
        self._starting: dict[int, list[tuple[range, int]]] = {}
        for left, top, right, bottom in _MERGE.findall(xml, max(xml.rfind(b"sheetData"), 0)):
            columns = range(_column(left), _column(right) + 1)
            self._starting.setdefault(int(top), []).append((columns, int(bottom)))
        self._open: list[_Block] = []
        self._wide_columns: set[range] = set()

    def spread(self, row: int, cells: list[str]) -> list[str]:
        """A row's cells, with the values of those that are merged."""
        self._open = [block for block in self._open if block.last_row >= row]
        if not any(cells):
            return cells
        for columns, last_row in self._starting.get(row, ()):
            value = "".join(cells[columns.start : columns.start + 1])
            if value and not value.startswith((TYPED_NUMBER, TYPED_PERCENT)):
                self._wide_columns.add(columns)
            self._open.append(_Block(columns, last_row, value))
        for columns, _, value in self._open:
            if value:
                width = 1 if columns in self._wide_columns else len(columns)
                cells += [""] * (columns.start + width - len(cells))
                cells[columns.start : columns.start + width] = [value] * width
        return cells


def _column(letters: bytes) -> int:
    """0 for A, 26 for AA."""
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters))) - 1
