"""The distribution of each row of a stacked table over the runs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from ..._core.mpi import Exchange, offsets, owners
from ..._tables import Text
from .._compare.groups import Groups, length, numbers, take
from .._result_tables import QUANTILES, Columns


def statistics(samples: np.ndarray) -> dict[str, np.ndarray]:
    """For each row of a matrix, of its values that are not NaN. Quantiles are interpolated linearly."""
    known = np.count_nonzero(~np.isnan(samples), axis=1)
    ordered = np.sort(samples, axis=1) if samples.size else np.full((len(samples), 1), np.nan)
    with np.errstate(invalid="ignore"):
        found = {"runs": known, "mean": np.nansum(samples, axis=1) / known}
    rows, last = np.arange(len(samples)), np.maximum(known - 1, 0)
    for title, share in QUANTILES.items():
        below = (share * last).astype(int)
        low, high = ordered[rows, below], ordered[rows, np.minimum(below + 1, last)]
        found[title] = low + (high - low) * (share * last - below)
    return found


def quantiles(
    comm: MPI.Intracomm,
    stack: Columns,
    run: np.ndarray,
    runs: int,
    keys: Sequence[str],
    titles: Sequence[str],
) -> Columns:
    """A row for each name and each column in ``titles``. ``run`` numbers the stack's rows from 0. Collective.

    Rows of one run with the same names are added up. A run that lacks a row has no price there, and
    quantities of 0.
    """
    groups = Groups(comm, [stack], keys)
    rows, (ids,) = length(groups.labels), groups.ids
    starts = offsets(comm, rows)
    home = Exchange(comm, owners(starts, ids))
    cell = (home.send(ids).astype(np.int64) - starts[comm.rank]) * runs + home.send(run)
    absent = np.bincount(cell, minlength=rows * runs) == 0
    found = []
    for title in titles:
        samples = np.bincount(cell, home.send(numbers(stack, title)), rows * runs).astype(float)
        samples[absent] = np.nan if title.startswith("price") else 0
        found.append(statistics(samples.reshape(rows, runs)))
    columns = take(groups.labels, np.repeat(np.arange(rows), len(titles)))
    columns["of"] = Text.of(titles).take(np.tile(np.arange(len(titles)), rows))
    return columns | {name: np.column_stack([each[name] for each in found]).ravel() for name in found[0]}
