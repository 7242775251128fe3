"""Groups of columns that share no row, so that one evaluation gives all their differences."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from ..._core.halo import Halo
from ..._core.mpi import offsets
from ..linear.entries import localise
from ..reductions import anywhere, largest

_MODULI_TRIED = 24
_SAMPLE = 2_000  # entries, which are enough to reject most moduli
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Columns:
    """The columns that this rank's rows reach, numbered [owned | ghosts]. ``index`` is global."""

    def __init__(self, comm: MPI.Intracomm, owned: int, reached: np.ndarray) -> None:
        starts = offsets(comm, owned)
        self.comm, self.owned, self.total = comm, owned, int(starts[-1])
        first = int(starts[comm.rank])
        self.of_reached, ghosts = localise(reached.astype(np.int64), first, owned)
        self.index = np.concatenate([np.arange(first, first + owned), ghosts])
        self._halo = Halo(comm, owned, ghosts)

    def extend(self, owned: np.ndarray) -> np.ndarray:
        """A number for each column, from the owners' numbers."""
        extended = np.concatenate([owned, np.empty(len(self.index) - self.owned)])
        self._halo.fetch(extended[: self.owned], extended[self.owned :])
        return extended

    def named(self, columns: np.ndarray) -> np.ndarray:
        """Which of the owned columns any rank lists."""
        marks = np.zeros(len(self.index))
        marks[columns] = 1
        self._halo.add(marks[self.owned :], marks[: self.owned])
        return marks[: self.owned] > 0

    def destroy(self) -> None:
        self._halo.destroy()


def colour(columns: Columns, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """A colour for each column of a pattern that is sorted by row and has no repeats."""
    longest = int(largest(columns.comm, np.bincount(row)))
    if 2 * longest > columns.total:
        return columns.index
    # Bands and stencils repeat with a short period, which gives about the fewest colours possible.
    index = columns.index[column]
    for modulus in range(max(longest, 1), min(2 * longest, longest + _MODULI_TRIED) + 2):
        parts = slice(_SAMPLE), slice(None)
        if not any(anywhere(columns.comm, _clash(row[part], index[part], modulus)) for part in parts):
            return columns.index % modulus
    return _independent_sets(columns, row, column)


def _clash(row: np.ndarray, index: np.ndarray, modulus: int) -> bool:
    places = np.sort(row.astype(np.int64) * modulus + index % modulus, kind="stable")
    return bool((places[1:] == places[:-1]).any())


def _independent_sets(columns: Columns, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Fill one colour after another with the columns that come first in all their rows (Luby, 1986)."""
    priority = columns.index.astype(np.uint64) * _GOLDEN  # scrambled, and never equal
    colours, count = np.zeros(len(columns.index), np.int64), 0
    waiting = np.ones(len(columns.index), bool)
    while anywhere(columns.comm, len(row)):
        r, c = row, column
        while anywhere(columns.comm, len(r)):
            starts = np.flatnonzero(np.diff(r, prepend=-1))
            lengths = np.diff(starts, append=len(r))
            beaten = priority[c] < np.repeat(np.maximum.reduceat(priority[c], starts), lengths)
            chosen = columns.extend(columns.named(c) & ~columns.named(c[beaten])) > 0
            colours[chosen], waiting[chosen] = count, False
            in_taken_row = np.repeat(np.logical_or.reduceat(chosen[c], starts), lengths)
            still_open = columns.extend(columns.named(c[in_taken_row]))[c] == 0
            r, c = r[still_open], c[still_open]
        left = waiting[column]
        row, column, count = row[left], column[left], count + 1
    return colours
