"""Build the Jacobian's compressed rows from runs of entries, by one counting sort."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.errors import InputError
from .._kernels import count_entries, place_entries
from .._native import Values, as_array


@dataclass(eq=False)
class Run:
    """Entry i is ``factor * values[i]``, in row ``first_row + rows[i]``, and likewise for its column.

    None in place of ``rows`` or ``columns`` stands for 0, 1, 2 and so on. If there are ``slots``, they
    receive the places of the entries among the matrix's values.
    """

    count: int
    first_row: int
    rows: np.ndarray | None
    first_column: int
    columns: np.ndarray | None
    values: Values
    factor: float = 1.0
    slots: np.ndarray | None = None


def compress(rows: int, runs: list[Run]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values, columns and row starts of the entries in the first ``rows`` rows."""
    if sum(run.count for run in runs) >= 2**31:
        raise InputError("a rank's share of the model has over 2^31 matrix entries: use more ranks")
    starts = np.zeros(rows + 2, np.int32)
    for run in runs:
        count_entries(run.count, run.rows, run.first_row, rows, starts[2:])
    np.cumsum(starts, out=starts)
    indices, data = np.empty(starts[-1], np.int32), np.empty(starts[-1])
    for run in runs:  # filling a row moves starts[row + 1] from its start to its end
        where = run.rows, run.first_row, rows, run.columns, run.first_column
        place_entries(
            run.count, *where, as_array(run.values), run.factor, starts[1:], indices, data, run.slots
        )
    return data, indices, starts[:-1]
