"""F(x) = M x + q within bounds, with the rows divided evenly among the ranks."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from .._core.errors import InputError
from .._core.mpi import Exchange, offsets, owners, together
from . import matrix_market, petsc_binary
from .entries import Entries, share

_NO_BOUND = 1e20  # other solvers write this or more for infinity


class AffineProblem:
    """A ``sparsevip.Problem`` from this rank's rows of M, which start at row ``first``."""

    affine = True

    def __init__(
        self, M: sp.csr_matrix, q: np.ndarray, lower: np.ndarray, upper: np.ndarray, first: int
    ) -> None:
        self.M, self.q, self.lower, self.upper, self.first = M, q, lower, upper, first
        owned = (first <= M.indices) & (M.indices < first + len(q))
        self.ghosts = np.unique(M.indices[~owned])
        columns = np.where(owned, M.indices - first, len(q) + np.searchsorted(self.ghosts, M.indices))
        self._local = sp.csr_matrix((M.data, columns, M.indptr), (len(q), len(q) + len(self.ghosts)))

    def function(self, x: PETSc.Vec, f: PETSc.Vec) -> None:
        with x.localForm() as known:
            f.array[:] = self._local @ known.array_r + self.q

    def jacobian(self, x: PETSc.Vec, J: PETSc.Mat) -> sp.csr_matrix:
        return self.M

    def evaluate(self, x: np.ndarray, comm: MPI.Intracomm) -> np.ndarray:
        """The local rows of M x + q, from the local rows of x. Collective."""
        exchange = Exchange(comm, owners(offsets(comm, len(x)), self.ghosts))
        others = exchange.reply(x[exchange.send(self.ghosts) - self.first])
        return self._local @ np.r_[x, others] + self.q

    def name(self, i: int) -> str:
        return f"row {self.first + i + 1}"


def read_problem(
    matrix: Path, q: Path | None, lower: Path | float, upper: Path | float, comm: MPI.Intracomm
) -> AffineProblem:
    """Collective. Without a file for q, it must follow M in the same PETSc binary file."""
    entries, *following = _read(matrix, comm)
    size, width = entries.shape
    if size != width or size == 0:
        raise InputError(f"{matrix}: M must be square and not empty, but it is {size} x {width}")
    if q is None and not following:
        raise InputError(f"{matrix}: no vector follows the matrix, so give q's file after it")
    M = _local_rows(matrix, entries, comm, finite=True)
    constant = _vector(q or matrix, following[0] if q is None else _read(q, comm)[0], size, comm, finite=True)
    low, high = (_bound(bound, size, len(constant), comm) for bound in (lower, upper))
    return AffineProblem(M, constant, low, high, share(size, comm.rank, comm.size)[0])


def _read(path: Path, comm: MPI.Intracomm) -> list[Entries]:
    with together(comm), path.open("rb") as file:
        if not file.seekable():
            raise InputError(f"{path}: each rank reads its own part, so this must be a file and not a pipe")
        index = petsc_binary.index_type(file.read(8))
    return [matrix_market.read(path, comm)] if index is None else petsc_binary.read(path, index, comm)


def _local_rows(path: Path, entries: Entries, comm: MPI.Intracomm, finite: bool) -> sp.csr_matrix:
    with together(comm):
        for k in np.flatnonzero(~np.isfinite(entries.values) if finite else np.isnan(entries.values))[:1]:
            place = f"row {entries.rows[k] + 1}, column {entries.columns[k] + 1}"
            raise InputError(f"{path}: the entry in {place} is {entries.values[k]}")
    first, last = share(entries.shape[0], comm.rank, comm.size)
    exchange = Exchange(comm, owners(offsets(comm, last - first), entries.rows))
    rows, columns, values = (exchange.send(part) for part in entries[1:])
    local = sp.csr_matrix((values, (rows - first, columns)), (last - first, entries.shape[1]))
    local.eliminate_zeros()
    return local


def _vector(path: Path, entries: Entries, size: int, comm: MPI.Intracomm, finite: bool) -> np.ndarray:
    if entries.shape == (1, size):
        entries = Entries((size, 1), entries.columns, entries.rows, entries.values)
    if entries.shape != (size, 1):
        found = " x ".join(map(str, entries.shape))
        raise InputError(f"{path}: expected a vector of {size} entries, to match M, but it is {found}")
    return _local_rows(path, entries, comm, finite).toarray().ravel()


def _bound(bound: Path | float, size: int, owned: int, comm: MPI.Intracomm) -> np.ndarray:
    if isinstance(bound, Path):
        values = _vector(bound, _read(bound, comm)[0], size, comm, finite=False)
    else:
        values = np.full(owned, bound)
    return np.where(np.abs(values) >= _NO_BOUND, np.copysign(np.inf, values), values)
