"""Global sums and maxima that every rank computes alike, so that all take the same branch."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from .._core.petsc import logged

_FEW_RANKS = 32  # up to here, one message with every rank's values is quicker than two trees


@logged("VIPReduce")
def _combined(comm: MPI.Intracomm, values: np.ndarray, sums: int) -> list[float]:
    """Not by Allreduce, whose sums MPI does not promise to round alike on all ranks."""
    if comm.size <= _FEW_RANKS:
        gathered = np.empty((comm.size, len(values)))
        comm.Allgather(values, gathered)
        return [*gathered[:, :sums].sum(axis=0).tolist(), *gathered[:, sums:].max(axis=0).tolist()]
    count = len(values)
    own = np.append(values, np.isnan(values[sums:]))  # MPI's maximum may drop a NaN
    combined = np.empty_like(own)
    for part, operation in ((slice(sums), MPI.SUM), (slice(sums, None), MPI.MAX)):
        if len(own[part]):
            comm.Reduce(own[part], combined[part], operation)
    comm.Bcast(combined)
    combined[sums:count][combined[count:] > 0] = np.nan
    return combined[:count].tolist()


def reduce(comm: MPI.Intracomm, sums: Sequence[float] = (), maxima: Sequence[float] = ()) -> list[float]:
    """The sums and then the maxima over all ranks. A NaN anywhere is kept."""
    values = np.array([*sums, *maxima], dtype=float)
    return values.tolist() if comm.size == 1 else _combined(comm, values, len(sums))


def total(comm: MPI.Intracomm, value: float) -> float:
    return reduce(comm, sums=[value])[0]


def largest(comm: MPI.Intracomm, values: np.ndarray | float) -> float:
    """The largest magnitude on any rank, or 0."""
    return reduce(comm, maxima=[np.abs(values).max(initial=0.0)])[0]


def anywhere(comm: MPI.Intracomm, condition: object) -> bool:
    return total(comm, bool(condition)) > 0


def norm(comm: MPI.Intracomm, values: np.ndarray) -> float:
    return float(np.sqrt(total(comm, values @ values)))
