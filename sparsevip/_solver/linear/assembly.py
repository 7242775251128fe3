"""Assembly maps, built once for a pattern, so that filling a matrix is one pass over its values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..._core.errors import InputError
from ..._core.halo import Halo
from ..._core.mpi import Exchange, offsets, owners
from ._kernels import add_at, compress_into, take_into
from .entries import globalise, localise

_NONE = np.empty(0, np.int32)


class Pattern(NamedTuple):
    """Sorted compressed rows, and the slot in them of each entry that they were made from."""

    indptr: np.ndarray
    indices: np.ndarray
    slots: np.ndarray
    clique_slots: np.ndarray


def compress(
    shape: tuple[int, int],
    row: np.ndarray,
    column: np.ndarray,
    cliques: tuple[np.ndarray, np.ndarray] = (np.zeros(1, np.int32), _NONE),
) -> Pattern:
    """The union of single entries and of dense blocks, given as (starts, members)."""
    starts, members = cliques
    sizes = np.diff(starts).astype(np.int64)
    clique_count = int(sizes @ sizes)
    check_local_size(len(row) + clique_count)
    indptr, indices = np.empty(shape[0] + 1, np.int32), np.empty(len(row) + clique_count, np.int32)
    slots, clique_slots = np.empty(len(row), np.int32), np.empty(clique_count, np.int32)
    row, column = row.astype(np.int32, copy=False), column.astype(np.int32, copy=False)
    count = compress_into(shape[1], row, column, starts, members, indptr, indices, slots, clique_slots)
    return Pattern(indptr, indices[:count], slots, clique_slots)


def check_local_size(count: int) -> None:
    if count >= 2**31:
        raise InputError(
            f"one rank would hold {count} matrix entries, above the limit of 2^31: use more ranks"
        )


def take(values: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """``values[slots]``, without NumPy's checks and its copy of the slots."""
    taken = np.empty(len(slots))
    take_into(values, slots, taken)
    return taken


class Assembly:
    """A distributed AIJ Mat that is the sum of one sparse matrix from each rank.

    A rank's share has rows and columns for its ``n`` unknowns followed by the global ``ghosts``.
    Write its values into ``share``, then call ``assemble``.
    """

    def __init__(self, comm: MPI.Intracomm, n: int, ghosts: np.ndarray, pattern: Pattern) -> None:
        self.share = np.zeros(len(pattern.indices))
        self._halo: Halo | None = None
        if comm.size == 1:
            csr = (*_as_petsc(pattern.indptr, pattern.indices), self.share)
            self.mat = PETSc.Mat().createAIJWithArrays((n, n), csr, comm=comm)
        else:
            self._distribute(comm, n, ghosts, pattern)

    def _distribute(self, comm: MPI.Intracomm, n: int, ghosts: np.ndarray, pattern: Pattern) -> None:
        starts = offsets(comm, n)
        first, kept = int(starts[comm.rank]), int(pattern.indptr[n])
        index = np.concatenate([np.arange(first, first + n), ghosts])
        lengths = np.diff(pattern.indptr)
        exchange = Exchange(comm, np.repeat(owners(starts, ghosts).astype(np.int32), lengths[n:]))
        arrived = (exchange.send(np.repeat(ghosts, lengths[n:])) - first).astype(np.int32)
        row = np.concatenate([np.repeat(np.arange(n, dtype=np.int32), lengths[:n]), arrived])
        column = np.concatenate([index[pattern.indices[:kept]], exchange.send(index[pattern.indices[kept:]])])
        column, others = localise(column, first, n)

        # PETSc keeps the other ranks' columns in a block of their own: stack it below.
        row[column >= n] += n
        indptr, indices, slots, _ = compress((2 * n, n + len(others)), row, column)
        split = indptr[n]
        self._values = np.zeros(len(indices))
        own = (*_as_petsc(indptr[: n + 1], indices[:split]), self._values[:split])
        other = (*_as_petsc(indptr[n:] - split, others[indices[split:] - n]), self._values[split:])
        size = (n, int(starts[-1]))
        self.mat = PETSc.Mat().createAIJWithArrays((size, size), (own, other), comm=comm)

        self._slots = slots[:kept]
        targets = exchange.reply(globalise(comm, slots[kept:], len(indices)))
        self._halo = Halo(comm, len(indices), targets)

    def assemble(self) -> None:
        if self._halo is not None:
            kept = len(self._slots)
            self._values.fill(0)
            add_at(self._values, self._slots, self.share[:kept])
            self._halo.add(self.share[kept:], self._values)
        self.mat.assemble()  # tells PETSc that the values have changed

    def destroy(self) -> None:
        self.mat.destroy()
        if self._halo is not None:
            self._halo.destroy()


def _as_petsc(*arrays: np.ndarray) -> list[np.ndarray]:
    return [array.astype(PETSc.IntType, copy=False) for array in arrays]
