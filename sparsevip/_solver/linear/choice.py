"""The default solver for a reduced matrix, from its structure, the ranks and PETSc's packages."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..._core.petsc import has_package
from ..reductions import reduce
from .bipartite import Bipartite
from .bordered import Bordered
from .entries import Rows
from .replicated import Direct, Multifrontal, PivotedLU

_LARGEST_DENSE = 12_000  # unknowns; the factor then takes about 1 GB on each rank
_LARGEST_COPY = 12_000_000  # entries of a matrix that every rank may hold
_MOST_RANKS_TO_COPY = 16  # beyond, multigrid outruns a factorisation whose top all ranks repeat
_SMALL = 2_000  # unknowns; any sparse LU is quick
_LARGEST_PIVOTED = 50_000  # unknowns for SciPy's LU, which needs no workspace estimate
_FACTOR_ENTRIES = 400_000_000
_ITERATIVE_WORK = 8_000  # flops of a dense kernel that take as long as iterative solves do, for each entry
_BORDERED_ITERATIONS = 40  # beyond, factoring the whole matrix is the quicker way

BOOMERAMG = {
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
}


class Choice(NamedTuple):
    """One of our direct solvers, or else the default options of one of PETSc's."""

    direct: Direct | None = None
    options: dict[str, Any] = {}  # noqa: RUF012


def choose(kind: str, comm: MPI.Intracomm, mat: PETSc.Mat, symmetric: bool) -> Choice:
    """``kind`` is the ``linear_solver`` setting, or "direct" for any factorisation."""
    n = mat.getSize()[0]
    if kind == "pivoted":
        return _pivoted(comm, mat)
    if kind == "multigrid":
        return _multigrid()
    rows = Rows.from_mat(mat)
    count, positive = reduce(comm, [len(rows.values), np.count_nonzero(rows.values > 0)])
    if kind == "dense" or (kind != "multifrontal" and n > 200 and count > 0.1 * n * n):
        dense = Bipartite(comm, mat, symmetric)
        if kind == "dense" or (dense.size <= _LARGEST_DENSE and count > 0.2 * dense.size * n):
            return Choice(dense)
        dense.destroy()

    # Only the diagonal is positive in a graph's Laplacian, which is what multigrid is made for.
    laplacian = kind == "auto" and positive <= n and n > _SMALL
    copyable = comm.size == 1 or (
        count <= _LARGEST_COPY and (comm.size <= _MOST_RANKS_TO_COPY or n < 100_000)
    )
    if kind == "multifrontal" or (copyable and not (laplacian and count > _LARGEST_COPY)):
        budget = int(40 * count) if laplacian else _FACTOR_ENTRIES * comm.size
        frontal = Multifrontal(comm, mat, symmetric, budget)
        flops = np.inf if frontal.tree is None else frontal.tree.flops
        costly = kind == "auto" and n > _SMALL and flops > _ITERATIVE_WORK * count
        if costly and not laplacian and (bordered := _bordered(comm, mat, symmetric, budget, flops)):
            return bordered
        if frontal.tree is not None and not (laplacian and costly):
            return Choice(frontal)
    return _multigrid() if laplacian else _package(symmetric) or _krylov()


def _bordered(
    comm: MPI.Intracomm, mat: PETSc.Mat, symmetric: bool, budget: int, flops: float
) -> Choice | None:
    """Blocks and their border, if taking the border off saves nearly all of the ``flops``."""
    bordered = Bordered(comm, mat, symmetric, budget)
    if bordered.blocks.tree is not None and bordered.blocks.tree.flops < 0.05 * flops:
        return Choice(bordered, {"ksp_max_it": _BORDERED_ITERATIONS})
    bordered.destroy()
    return None


def _multigrid() -> Choice:
    return Choice(options={"pc_type": "hypre" if has_package("hypre") else "gamg"})


def _package(symmetric: bool) -> Choice | None:
    """A factorisation that spans ranks."""
    for package in ("mumps", "superlu_dist"):
        if has_package(package):
            factor = "cholesky" if symmetric and package == "mumps" else "lu"
            return Choice(options={"pc_type": factor, "pc_factor_mat_solver_type": package})
    return None


def _krylov() -> Choice:
    return Choice(options={"pc_type": "asm", "sub_pc_factor_shift_type": "nonzero"})


def _pivoted(comm: MPI.Intracomm, mat: PETSc.Mat) -> Choice:
    package = _package(symmetric=False) if mat.getSize()[0] > _LARGEST_PIVOTED else None
    if package is not None and package.options["pc_factor_mat_solver_type"] == "mumps":
        # At its usual threshold MUMPS delays all of a saddle point's pivots, and runs out of memory.
        package.options["mat_mumps_cntl_1"] = 1e-7
    return package or Choice(PivotedLU(comm, mat))
