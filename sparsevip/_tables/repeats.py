"""Find the rows of a table that repeat an earlier one. Rows are compared by a 64-bit hash."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from .._core.mpi import Exchange
from .faults import SHOWN
from .kernels import crowded_runs, hash_rows, repeated_hashes
from .table import Table, Text

_SHORTEST_RUNS = 8  # rows a run, on average, below which looking at runs saves nothing


def find_repeats(table: Table, columns: Sequence[str], comm: MPI.Intracomm) -> tuple[np.ndarray, list[str]]:
    """The local rows that equal an earlier one in these columns, and where that is for the first few.

    Collective.
    """
    cells = [table.columns[name] for name in columns]
    rows = _candidates([column for column in cells if isinstance(column, Text)], comm)
    if rows is not None:
        cells = [column.take(rows) if isinstance(column, Text) else column[rows] for column in cells]
    hashes = hash_rows(cells)
    again = np.flatnonzero(_repeated(hashes, comm))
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
    hashes = hash_rows([column.take(starts) for column in others])
    suspect = _repeated(hashes, comm, first_too=True) | crowded_runs(texts[1], starts)
    lengths = np.diff(starts, append=len(changes))[suspect]
    return np.arange(lengths.sum()) + np.repeat(starts[suspect] - np.cumsum(lengths) + lengths, lengths)


def _repeated(hashes: np.ndarray, comm: MPI.Intracomm, first_too: bool = False) -> np.ndarray:
    """A mask of the hashes that occur earlier on some rank; or, with ``first_too``, anywhere else."""
    exchange = Exchange(comm, hashes.view(np.uint16)[::4] % comm.size if comm.size > 1 else hashes)
    arrived = exchange.send(hashes)
    again = repeated_hashes(arrived)
    if first_too:
        again |= repeated_hashes(arrived[::-1])[::-1]
    return exchange.reply(again)
