"""The routines of ``kernels.c``, on NumPy arrays."""

from __future__ import annotations

import numpy as np

from .._core.native import Library

Values = np.ndarray | float
"""A number for each row, or one for all. Which of the two it is never differs between ranks."""

_library = Library("sparsevip.spatial._kernels")
evaluate_arcs = _library.function("evaluate_arcs", "n DDDD II n DDDDD")
add_at = _library.function("add_at", "n IDD")
sum_trade = _library.function("sum_trade", "n DDD")
largest_residual = _library.function("largest_residual", "n DDDD xx", "x")
count_entries = _library.function("count_entries", "n I n n I")
place_entries = _library.function("place_entries", "n I n n I n n D x IIDI")
_sort_by_key = _library.function("sort_by_key", "n I n L I")
_breadth_first = _library.function("breadth_first", "n L III")
_hash_to_ranks = _library.function("hash_to_ranks", "n n B n I")
_code_keys = _library.function("code_keys", "n n B II", "n")


def coefficients(*values: Values) -> tuple:
    """The arguments by which a kernel takes ``Values``: a bit for each that is an array, then all."""
    arrays = sum(1 << k for k, value in enumerate(values) if np.ndim(value))
    return (arrays, *(np.ascontiguousarray(value, float) for value in values))


def sort_by_key(key: np.ndarray, keys: int) -> tuple[np.ndarray, np.ndarray]:
    """The stable order of keys from 0 to ``keys`` - 1, and where each key's run starts in it."""
    starts, order = np.zeros(keys + 1, np.int64), np.empty(len(key), np.int32)
    _sort_by_key(len(key), np.ascontiguousarray(key, np.int32), keys, starts, order)
    return order, starts


def breadth_first(nodes: int, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """Each node's position in an order that keeps neighbours close."""
    order, starts = sort_by_key(np.concatenate([tail, head]), nodes)
    neighbours = np.concatenate([head, tail]).astype(np.int32, copy=False)[order]
    position = np.full(nodes, -1, np.int32)
    _breadth_first(nodes, starts, neighbours, np.empty(nodes, np.int32), position)
    return position


def _as_bytes(keys: np.ndarray) -> tuple[int, int, np.ndarray]:
    width = keys.itemsize * int(np.prod(keys.shape[1:]))
    return len(keys), width, np.ascontiguousarray(keys).reshape(-1).view(np.uint8)


def hash_to_ranks(keys: np.ndarray, ranks: int) -> np.ndarray:
    """A rank for each key, the same wherever it is computed. A key is an item or a row."""
    rank = np.zeros(len(keys), np.int32)
    if ranks > 1:
        _hash_to_ranks(*_as_bytes(keys), ranks, rank)
    return rank


def code_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct keys as they appear: each key's number, and where each number first occurs."""
    codes, firsts = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32)
    distinct = _code_keys(*_as_bytes(keys), codes, firsts)
    if distinct < 0:
        raise MemoryError("no memory to number the names")
    return codes, firsts[:distinct].copy()
