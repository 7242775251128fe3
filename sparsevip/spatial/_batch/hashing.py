"""Random numbers and fingerprints that depend on names and values alone, not on ranks or order of work."""

from __future__ import annotations

import zlib
from collections.abc import Iterable

import numpy as np

from ..._tables import Text
from .._model.model import Model
from .._model.schema import SCHEMAS

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def mix(words: np.ndarray) -> np.ndarray:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    words = words + _GOLDEN
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


def hash_cells(cells: np.ndarray | Text) -> np.ndarray:
    """64 bits for each row of a column. A name's do not depend on the width of the array that holds it."""
    if not isinstance(cells, Text):
        return mix(np.where(np.isnan(cells), np.nan, cells).view(np.uint64))
    width = -(-cells.values.itemsize // 8)
    words = cells.values.astype(f"S{8 * width}").view("<u8").reshape(-1, width)
    placed = mix(words ^ mix(np.arange(width, dtype=np.uint64)))
    return np.where(words > 0, placed, np.uint64(0)).sum(axis=1, dtype=np.uint64)[cells.codes]


def combine(hashes: np.ndarray, parts: Iterable[np.ndarray | int]) -> np.ndarray:
    for part in parts:
        hashes = mix(mix(hashes) ^ (part if isinstance(part, np.ndarray) else np.uint64(part % 2**64)))
    return hashes


def uniform(hashes: np.ndarray) -> np.ndarray:
    """Strictly between 0 and 1."""
    return ((hashes >> np.uint64(12)) + 0.5) / 2**52


def normal(hashes: np.ndarray) -> np.ndarray:
    """By the transform of Box and Muller."""
    return np.sqrt(-2 * np.log(uniform(hashes))) * np.cos(2 * np.pi * uniform(mix(hashes)))


def fingerprint(model: Model) -> int:
    """Equal for models with equal tables. Collective."""
    total = 0
    for name in SCHEMAS:
        rows = model[name]
        places = mix(rows.row_ids.astype(np.uint64))
        for title, cells in rows.table.columns.items():
            column = zlib.crc32(f"{name}.{title}".encode())
            total += int(combine(places, [column, hash_cells(cells)]).sum(dtype=np.uint64))
    return model.comm.allreduce(total) % 2**64
