"""Find the rows of a table that repeat an earlier one. Rows are compared by a 64-bit hash."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from .._core.mpi import Exchange
from ._kernels import mark_repeats
from .faults import SHOWN
from .kernels import crowded_runs, hash_rows
from .table import Table, Text

_LATER = 2  # the mark of a hash that occurs earlier
_SHORTEST_RUNS = 2  # rows a run, on average, below which looking at runs saves nothing


def find_repeats(table: Table, columns: Sequence[str], comm: MPI.Intracomm) -> tuple[np.ndarray, list[str]]:
    """The local rows that equal an earlier one in these columns, and where that is for the first few.

    Collective.
    """
    cells = [table.columns[name] for name in columns]
    rows = _candidates([column for column in cells if isinstance(column, Text)], comm)
    if rows is not None:
        cells = [column.take(rows) if isinstance(column, Text) else column[rows] for column in cells]
    hashes = hash_rows(cells)
    again = np.flatnonzero(_marks(hashes, comm) == _LATER)
    wanted = np.concatenate(comm.allgather(hashes[again[:SHOWN]]))
    found = np.flatnonzero(np.isin(hashes, wanted)) if len(wanted) else again
    distinct, firsts = np.unique(hashes[found], return_index=True)
    origins = found[firsts] if rows is None else rows[found[firsts]]
    places = dict(zip(distinct.tolist(), map(table.place, origins), strict=True))
    for part in reversed(comm.allgather(places)):
        places |= part
    return again if rows is None else rows[again], [places[each] for each in hashes[again[:SHOWN]].tolist()]


def _candidates(texts: list[Text], comm: MPI.Intracomm) -> np.ndarray | None:
    """The rows that need a closer look, or None for all.

    Large tables mostly come in runs, such as all routes from one node, in which only the second column
    changes. A run that no other resembles, and whose second column has no name twice, holds no repeat.
    """
    if comm.size == 1 and any(len(column.values) == len(column) for column in texts):
        return np.empty(0, np.int64)  # a column has no name twice
    if len(texts) < 2:
        return None
    others = [texts[0], *texts[2:]]
    changes = np.zeros(len(texts[0]), bool)
    changes[:1] = True
    for column in others:
        changes[1:] |= column.codes[1:] != column.codes[:-1]
    if comm.allreduce(np.count_nonzero(changes) * _SHORTEST_RUNS - len(changes)) > 0:
        return None
    starts = np.flatnonzero(changes)
    suspect = crowded_runs(texts[1], starts)
    if comm.size > 1 or len(starts) > len(texts[0].values):
        suspect |= _marks(hash_rows([column.take(starts) for column in others]), comm) > 0
    if not suspect.any():
        return np.empty(0, np.int64)
    lengths = np.diff(starts, append=len(changes))[suspect]
    return np.arange(lengths.sum()) + np.repeat(starts[suspect] - np.cumsum(lengths) + lengths, lengths)


def _marks(hashes: np.ndarray, comm: MPI.Intracomm) -> np.ndarray:
    """``mark_repeats`` over the hashes of all ranks."""
    exchange = Exchange(comm, hashes.view(np.uint16)[::4] % comm.size if comm.size > 1 else hashes)
    return exchange.reply(mark_repeats(exchange.send(hashes)))
