"""Global sums and maxima that every rank computes alike, so that all take the same branch."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from .._core.petsc import logged


@logged("VIPReduce")
def _gather(comm: MPI.Intracomm, values: np.ndarray) -> np.ndarray:
    gathered = np.empty((comm.size, len(values)))
    comm.Allgather(values, gathered)
    return gathered


def reduce(comm: MPI.Intracomm, sums: Sequence[float] = (), maxima: Sequence[float] = ()) -> list[float]:
    """The sums and then the maxima over all ranks, in one message. A NaN anywhere is kept."""
    values = np.array([*sums, *maxima], dtype=float)
    if comm.size == 1:
        return values.tolist()
    gathered = _gather(comm, values)
    return [*gathered[:, : len(sums)].sum(axis=0).tolist(), *gathered[:, len(sums) :].max(axis=0).tolist()]


def total(comm: MPI.Intracomm, value: float) -> float:
    return reduce(comm, sums=[value])[0]


def largest(comm: MPI.Intracomm, values: np.ndarray | float) -> float:
    """The largest magnitude on any rank, or 0."""
    return reduce(comm, maxima=[np.abs(values).max(initial=0.0)])[0]


def anywhere(comm: MPI.Intracomm, condition: object) -> bool:
    return total(comm, bool(condition)) > 0


def norm(comm: MPI.Intracomm, values: np.ndarray) -> float:
    return float(np.sqrt(total(comm, values @ values)))
