"""Solve one model with one peer, and print its figures as JSON.

    python benchmarks/peers.py PEER MODE MODEL [SECONDS]

The clock covers the peer's own set-up and solve. Reading the model and building its matrices are
left out. The QP solvers keep their default tolerances, even where these give a larger equilibrium
error than sparsevip is held to.
"""

from __future__ import annotations

import json
import signal
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from markets import Markets

MODES = {
    "piqp": ("sparse_ldlt", "sparse_ldlt_cond"),
    "clarabel": ("auto",),  # it picks faer or QDLDL from the factor's density
    "vinewtonssls": ("line-search",),
    "vinewtonrsls": ("full-steps",),  # with its line search it gives up on grids and roads
}


class Answer(NamedTuple):
    solved: bool
    iterations: int
    x: np.ndarray
    prices: np.ndarray


def piqp(markets: Markets, mode: str) -> Callable[[], Answer]:
    import piqp

    degrees = markets.balance.getnnz(axis=1).astype(float)
    if mode.endswith("cond") and degrees @ degrees > 1e8:
        raise SystemExit("the condensed matrix would not fit in memory")
    P, zeros = sp.diags(markets.slope, format="csc"), np.zeros(len(markets.nodes))

    def solve() -> Answer:
        solver = piqp.SparseSolver()
        solver.settings.kkt_solver = getattr(piqp.KKTSolver, mode)
        solver.setup(P, markets.cost, markets.balance, zeros, x_l=np.zeros(markets.size))
        solved = solver.solve() == piqp.PIQP_SOLVED
        return Answer(solved, solver.result.info.iter, np.array(solver.result.x), -solver.result.y)

    return solve


def clarabel(markets: Markets, mode: str) -> Callable[[], Answer]:
    import clarabel

    nodes = len(markets.nodes)
    P = sp.diags(markets.slope, format="csc")
    A = sp.vstack([markets.balance, -sp.identity(markets.size)], format="csc")
    cones = [clarabel.ZeroConeT(nodes), clarabel.NonnegativeConeT(markets.size)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = mode

    def solve() -> Answer:
        found = clarabel.DefaultSolver(P, markets.cost, A, np.zeros(A.shape[0]), cones, settings).solve()
        solved = found.status == clarabel.SolverStatus.Solved
        return Answer(solved, found.iterations, np.array(found.x), -np.array(found.z[:nodes]))

    return solve


def petsc_vi(method: str, markets: Markets, mode: str) -> Callable[[], Answer]:
    """The mixed LCP in activities and prices, by one of PETSc's VI solvers with a direct factor."""
    from petsc4py import PETSc

    nodes, size = len(markets.nodes), markets.size
    M = sp.bmat([[sp.diags(markets.slope), -markets.balance.T], [markets.balance, None]], format="csr")
    q = np.r_[markets.cost, np.zeros(nodes)]
    # Unused junctions and constant freight rates make the exact Newton matrices singular.
    shifted = (M + 1e-8 * sp.identity(len(q))).tocsr()
    csr = (shifted.indptr.astype(PETSc.IntType), shifted.indices.astype(PETSc.IntType), shifted.data)
    constant = PETSc.Mat().createAIJ(shifted.shape, csr=csr)
    start = np.r_[np.ones(size), np.full(nodes, 100.0)]
    lower = np.r_[np.zeros(size), np.full(nodes, PETSc.NINFINITY)]
    x, low, high = (PETSc.Vec().createWithArray(v) for v in (start, lower, np.full(len(q), PETSc.INFINITY)))
    # UMFPACK is the faster on grids and roads, and MUMPS where nodes have many routes.
    has_umfpack = any(map(PETSc.Sys.hasExternalPackage, ("suitesparse", "umfpack")))
    factor = "umfpack" if has_umfpack and size <= 50 * nodes else "mumps"
    if mode == "full-steps":
        PETSc.Options().setValue("snes_linesearch_type", "basic")
    PETSc.Options().insertString(
        f"-snes_type {method} -snes_atol 1e-6 -snes_rtol 0 -snes_stol 0 -snes_max_it 100000 "
        f"-snes_max_funcs 100000000 -ksp_type preonly -pc_type lu -pc_factor_mat_solver_type {factor} "
        "-snes_divergence_tolerance 1e300 -mat_mumps_icntl_14 400"
    )

    def solve() -> Answer:
        snes = PETSc.SNES().create()
        snes.setFunction(lambda snes, x, f: f.setArray(M @ x.array_r + q), x.duplicate())
        # The semismooth method overwrites the matrix.
        snes.setJacobian(lambda snes, x, J, P: constant.copy(J, True), constant.copy())
        snes.setVariableBounds(low, high)
        snes.setFromOptions()
        snes.solve(None, x)
        return Answer(snes.getConvergedReason() > 0, snes.getIterationNumber(), start[:size], start[size:])

    return solve


def main(peer: str, mode: str, model: str, limit: str = "0") -> None:
    markets = Markets(Path(model))
    prepare = {"piqp": piqp, "clarabel": clarabel}.get(peer, partial(petsc_vi, peer))
    solve = prepare(markets, mode)
    signal.setitimer(signal.ITIMER_REAL, float(limit))  # with no handler, it ends even compiled code
    begun = time.perf_counter()
    answer = solve()
    seconds = time.perf_counter() - begun
    signal.setitimer(signal.ITIMER_REAL, 0)
    error = markets.error(answer.x, answer.prices)
    print(
        json.dumps(
            {"solved": answer.solved, "seconds": seconds, "iterations": answer.iterations, "error": error}
        )
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
