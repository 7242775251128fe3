"""Dictionaries, look-ups and joins whose rows are divided among the ranks. All are collective.

An *id* is the global number of a row in an array of which each rank holds a contiguous run.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from .._core.mpi import Exchange, offsets, owners
from .._tables.kernels import code_texts
from ._native import Values, code_keys, hash_to_ranks, sort_by_key

ANY = -1
"""The id of an empty cell, which in a selector matches everything."""


def id_type(count: int) -> type:
    return np.int32 if count < 2**31 else np.int64


def row_ids(comm: MPI.Intracomm, rows: int) -> np.ndarray:
    """The ids of this rank's ``rows`` rows."""
    starts = offsets(comm, rows)
    return np.arange(starts[comm.rank], starts[comm.rank + 1], dtype=id_type(starts[-1]))


def anywhere(comm: MPI.Intracomm, mask: np.ndarray | bool) -> bool:
    return bool(comm.allreduce(bool(np.any(mask)), MPI.LOR))


class Lookup:
    """Access, by ``ids``, to distributed arrays of which this rank holds ``rows`` rows."""

    def __init__(self, comm: MPI.Intracomm, rows: int, ids: np.ndarray) -> None:
        self._rows, self._codes, self._exchange = rows, ids, None
        if comm.size > 1:
            (self._codes, wanted), starts = _distinct(ids), offsets(comm, rows)
            self._exchange, self._wanted = Exchange(comm, owners(starts, wanted)), len(wanted)
            self._asked = self._exchange.send(wanted) - starts[comm.rank]

    def fetch(self, values: Values) -> np.ndarray:
        """``values[ids]``."""
        if not isinstance(values, np.ndarray) or values.ndim == 0:
            return np.full(len(self._codes), values)
        if self._exchange is not None:
            values = self._exchange.reply(values[self._asked])
        return values[self._codes]

    def total(self, weights: np.ndarray | None = None) -> np.ndarray:
        """For each local row, the sum of all ranks' weights that have its id; by default their number."""
        if self._exchange is None:
            return np.bincount(self._codes, weights, self._rows).astype(float, copy=False)
        partial = np.bincount(self._codes, weights, self._wanted).astype(float, copy=False)
        return np.bincount(self._asked, self._exchange.send(partial), self._rows).astype(float, copy=False)

    def largest(self, values: np.ndarray) -> np.ndarray:
        """For each local row, the largest of all ranks' values that have its id; -inf without any."""
        if self._exchange is None:
            return largest_at(self._codes, values, self._rows)
        partial = largest_at(self._codes, values, self._wanted)
        return largest_at(self._asked, self._exchange.send(partial), self._rows)


def _distinct(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Codes, and the ids that they stand for. A short range is taken whole, which saves the hashing."""
    if len(ids) and (high := int(ids.max())) - (low := int(ids.min())) < len(ids):
        return ids - low, np.arange(low, high + 1)
    codes, firsts = code_keys(ids)
    return codes, ids[firsts].astype(np.int64)


def largest_at(at: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    largest = np.full(count, -np.inf)
    np.maximum.at(largest, at, values)
    return largest


def number_keys(
    comm: MPI.Intracomm, columns: Sequence[np.ndarray]
) -> tuple[list[np.ndarray], np.ndarray, list[int]]:
    """Number the distinct keys of some columns of one dtype as they appear, whatever the number of ranks.

    Returns each column's ids, this rank's even share of the keys in the order of their ids, and how
    many keys have appeared by the end of each column.
    """
    exchanges = [Exchange(comm, hash_to_ranks(column, comm.size)) for column in columns]
    arrived = [exchange.send(column) for exchange, column in zip(exchanges, columns, strict=True)]
    cuts = np.cumsum([len(part) for part in arrived])[:-1]
    keys = np.concatenate(arrived)
    codes, firsts = code_texts(keys) if keys.dtype.kind == "S" else code_keys(keys)
    if comm.size == 1:  # the codes are the ids already
        return np.split(codes, cuts), keys[firsts], [*np.searchsorted(firsts, cuts).tolist(), len(firsts)]
    is_first = np.zeros(len(keys), bool)
    is_first[firsts] = True

    # The rank on which a key first appears knows its place in the order.
    count, ends, proposed = 0, [], []
    for exchange, part in zip(exchanges, np.split(is_first, cuts), strict=True):
        new = exchange.reply(part)
        starts = offsets(comm, np.count_nonzero(new))
        proposed.append(exchange.send(np.cumsum(new, dtype=np.int64) + (count + starts[comm.rank] - 1)))
        count += int(starts[-1])
        ends.append(count)
    number = np.concatenate(proposed)[firsts].astype(id_type(count))
    ids = [e.reply(number[part]) for e, part in zip(exchanges, np.split(codes, cuts), strict=True)]

    shares = count * np.arange(comm.size + 1) // comm.size
    home = Exchange(comm, owners(shares, number))
    share = np.empty((shares[comm.rank + 1] - shares[comm.rank], *keys.shape[1:]), keys.dtype)
    share[home.send(number) - shares[comm.rank]] = home.send(keys[firsts])
    return ids, share, ends


def match(
    comm: MPI.Intracomm,
    rows: Sequence[np.ndarray],
    selectors: Sequence[np.ndarray],
    active: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of a local row and the id of a selector, on any rank, that equals it apart from ``ANY``.

    Both are given as equally many columns of ids. The pairs are sorted by row and then by selector.
    ``active`` is a mask of the selectors to use.
    """
    ids = row_ids(comm, len(selectors[0])).astype(np.int64)
    if active is not None:
        ids, selectors = ids[active], [column[active] for column in selectors]
    pattern = sum((column != ANY).astype(np.int64) << k for k, column in enumerate(selectors))
    found = [(np.empty(0, np.int64), np.empty(0, np.int64))]
    for given in sorted(set().union(*comm.allgather(np.unique(pattern).tolist()))):
        compared = [k for k in range(len(rows)) if given >> k & 1]
        chosen = pattern == given
        found.append(_join(comm, _keys(rows, compared), _keys(selectors, compared)[chosen], ids[chosen]))
    row, selector = (np.concatenate(part) for part in zip(*found, strict=True))
    if len(found) <= 2:  # one join leaves them sorted
        return row, selector
    order = np.lexsort((selector, row))
    return row[order], selector[order]


def _keys(columns: Sequence[np.ndarray], chosen: list[int]) -> np.ndarray:
    return np.column_stack([columns[k] for k in chosen] or [np.zeros(len(columns[0]))]).astype(np.int64)


def _join(
    comm: MPI.Intracomm, rows: np.ndarray, selectors: np.ndarray, ids: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Equal keys meet on the rank that they hash to; only distinct rows travel."""
    codes, firsts = code_keys(rows)
    ask = Exchange(comm, hash_to_ranks(rows[firsts], comm.size))
    offer = Exchange(comm, hash_to_ranks(selectors, comm.size))
    asked = ask.send(rows[firsts])
    joint, distinct = code_keys(np.concatenate([asked, offer.send(selectors)]))
    question, answer = _pairs(joint[: len(asked)], joint[len(asked) :], len(distinct))
    back = Exchange(comm, ask.send(np.full(len(firsts), comm.rank))[question])
    row, answer_at = _pairs(codes, back.send(ask.send(np.arange(len(firsts)))[question]), len(firsts))
    return row, back.send(offer.send(ids)[answer])[answer_at]


def _pairs(left: np.ndarray, right: np.ndarray, codes: int) -> tuple[np.ndarray, np.ndarray]:
    """All positions (i, j) with ``left[i] == right[j]``."""
    order, starts = sort_by_key(right, codes)
    counts = np.diff(starts)[left]
    i = np.repeat(np.arange(len(left)), counts)
    return i, order[np.arange(len(i)) + np.repeat(starts[left] - np.cumsum(counts) + counts, counts)]


def repeated(comm: MPI.Intracomm, *columns: np.ndarray) -> np.ndarray:
    """A mask of the rows that equal an earlier row in all these columns of ids."""
    keys = _keys(columns, list(range(len(columns))))
    exchange = Exchange(comm, hash_to_ranks(keys, comm.size))
    codes, firsts = code_keys(exchange.send(keys))
    return exchange.reply(firsts[codes] != np.arange(len(codes)))
