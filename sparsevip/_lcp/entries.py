"""One rank's share of a matrix in a file."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Entries(NamedTuple):
    """Any part of the entries, with indices from 0. Entries in the same place add up."""

    shape: tuple[int, int]
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def share(count: int, rank: int, ranks: int) -> tuple[int, int]:
    """Where a rank's even share of ``count`` items starts and stops."""
    return count * rank // ranks, count * (rank + 1) // ranks
