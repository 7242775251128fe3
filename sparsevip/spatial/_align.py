"""Match the rows of two distributed tables by their names. Both functions are collective."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from mpi4py import MPI

from .._core.mpi import Exchange
from .._tables import Text
from ._keys import Lookup, anywhere, number_keys, row_ids
from ._native import code_keys, hash_to_ranks, sort_by_key

Columns = Mapping[str, np.ndarray | Text]


def align(comm: MPI.Intracomm, left: Columns, right: Columns, keys: Sequence[str]) -> np.ndarray:
    """For each local row of ``left``, the global row of ``right`` with the same keys, or -1.

    Rows with equal keys are paired in their order. A key that a table lacks counts as empty cells.
    """
    counts = [len(next(iter(table.values()), ())) for table in (left, right)]
    pairs = [
        [_text(table, key, count) for table, count in zip((left, right), counts, strict=True)]
        for key in keys
        if key in left or key in right
    ]
    if not anywhere(comm, counts[0] != counts[1] or not all(_same(*pair) for pair in pairs)):
        return row_ids(comm, counts[1]).astype(np.int64)
    ids = [_common_ids(comm, pair) for pair in pairs] or [[np.zeros(count) for count in counts]]
    rows = [np.column_stack(side).astype(np.int64) for side in zip(*ids, strict=True)]
    asking, offering = (Exchange(comm, hash_to_ranks(side, comm.size)) for side in rows)
    asked, offered = asking.send(rows[0]), offering.send(rows[1])
    codes, distinct = code_keys(np.concatenate([asked, offered]))
    (order, starts), (others, other_starts) = (
        sort_by_key(part, len(distinct)) for part in np.split(codes, [len(asked)])
    )
    code = codes[order]
    place = other_starts[code] + np.arange(len(order)) - starts[code]
    paired = place < other_starts[code + 1]
    found = np.full(len(order), -1, np.int64)
    found[order[paired]] = offering.send(row_ids(comm, counts[1]))[others[place[paired]]]
    return asking.reply(found)


def fetch(comm: MPI.Intracomm, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The values in the global ``rows`` of a distributed column, with NaN for -1."""
    found = np.full(len(rows), np.nan)
    found[rows >= 0] = Lookup(comm, len(values), rows[rows >= 0]).fetch(values)
    return found


def _text(table: Columns, key: str, count: int) -> Text:
    column = table.get(key, Text.repeated("", count))
    assert isinstance(column, Text)
    return column


def _same(first: Text, second: Text) -> bool:
    return np.array_equal(first.values, second.values) and np.array_equal(first.codes, second.codes)


def _common_ids(comm: MPI.Intracomm, texts: list[Text]) -> list[np.ndarray]:
    width = comm.allreduce(max(text.values.itemsize for text in texts), MPI.MAX)
    ids = number_keys(comm, [text.values.astype(f"S{width}") for text in texts])[0]
    return [numbers[text.codes] for numbers, text in zip(ids, texts, strict=True)]
