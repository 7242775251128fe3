"""The obstacle problem of examples/obstacle.py, beside PETSc's VI solvers.

All solve the same rows on the same DMDA, with multigrid; sparsevip also with its default solver. "Cold"
starts on the finest grid. "Sequenced" solves every coarser grid first and interpolates, which is how
PETSc's solvers are best used; its seconds cover all grids, its iterations the finest. Assembly is left
out. The residual is the largest |min(u - obstacle, F(u))|, and the distance is from the continuous
solution.
"""

from __future__ import annotations

import json
import runpy
import sys
import time

import harness

_GEOMETRIC = "-pc_type mg -pc_mg_galerkin -pc_mg_levels {levels}"
_ALGEBRAIC = (
    "-pc_type hypre -pc_hypre_boomeramg_coarsen_type HMIS -pc_hypre_boomeramg_interp_type ext+i "
    "-pc_hypre_boomeramg_P_max 4"
)
_OURS = "sparsevip, default", "sparsevip, BoomerAMG"
_PEERS = {
    "vinewtonrsls, geometric": f"-snes_type vinewtonrsls -ksp_type cg {_GEOMETRIC}",
    "vinewtonrsls, BoomerAMG": f"-snes_type vinewtonrsls -ksp_type cg {_ALGEBRAIC}",
    "vinewtonssls, BoomerAMG": f"-snes_type vinewtonssls -ksp_type gmres {_ALGEBRAIC}",
}
_COARSEST = 9


def with_sparsevip(solver, u, warm):
    with solver:
        result = solver.solve(u.array_r, warm=warm)
    u.array[:] = result.x
    return result.success, result.nit


def with_petsc(options, grid, membrane, u, levels):
    from petsc4py import PETSc

    stopping = " -snes_atol 1e-9 -snes_rtol 0 -snes_stol 0 -snes_max_it 10000 -ksp_rtol 1e-4"
    PETSc.Options().insertString(options.format(levels=levels) + stopping)
    lower, upper = u.duplicate(), u.duplicate()
    lower.array[:], upper.array[:] = membrane.lower, PETSc.INFINITY
    snes = PETSc.SNES().create(grid.comm)
    snes.setDM(grid)
    snes.setFunction(lambda snes, x, f: membrane.function(x, f), u.duplicate())
    snes.setJacobian(lambda snes, x, J, P: membrane.A.copy(J, True), membrane.A.copy())
    snes.setVariableBounds(lower, upper)
    snes.setFromOptions()
    snes.solve(None, u)
    return snes.getConvergedReason() > 0, snes.getIterationNumber()


def child(solver: str, start: str, side: int) -> None:
    example = runpy.run_path(str(harness.HERE.parent / "examples" / "obstacle.py"))
    import numpy as np

    from sparsevip import Solver

    grids = [example["square"](_COARSEST)]
    while grids[-1].getSizes()[0] < side:
        grids.append(grids[-1].refine())
    seconds, u = 0.0, None
    for level in range(len(grids)) if start == "sequenced" else [len(grids) - 1]:
        grid, coarse = grids[level], u
        membrane, u = example["Membrane"](grid), grid.createGlobalVec()
        begun = time.perf_counter()
        if coarse is not None:
            grids[level - 1].createInterpolation(grid)[0].mult(coarse, u)
        u.array[:] = np.maximum(u.array_r, membrane.lower)
        if solver in _OURS:
            ours = Solver(membrane, grid.comm, options=example["MULTIGRID"] if "AMG" in solver else None)
            solved, iterations = with_sparsevip(ours, u, warm=coarse is not None)
        else:
            solved, iterations = with_petsc(_PEERS[solver], grid, membrane, u, level + 1)
        seconds += time.perf_counter() - begun
    f = u.duplicate()
    membrane.function(u, f)
    gaps = np.minimum(u.array_r - membrane.lower, f.array_r), u.array_r - membrane.exact
    residual, distance = np.max(grid.comm.tompi4py().allgather(np.abs(gaps).max(axis=1)), axis=0)
    if grid.comm.rank == 0:
        cells = [
            "solved" if solved else "failed",
            f"{seconds:.2f}",
            iterations,
            f"{residual:.1e}",
            f"{distance:.1e}",
        ]
        print(json.dumps({"cells": cells}), flush=True)


def main() -> None:
    parser = harness.parser(__doc__)
    sides = [2**k + 1 for k in range(4, 14)]
    parser.add_argument("--side", type=int, choices=sides, default=1025, help="points along an edge")
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--limit", type=float, default=75, help="seconds for each run (default 75)")
    parser.add_argument("--starts", nargs="+", choices=["cold", "sequenced"], default=["cold", "sequenced"])
    args = parser.parse_args()
    rows = []
    for start in args.starts:
        for solver in [*_OURS, *_PEERS]:
            arguments = __file__, "child", solver, start, args.side
            process = harness.python(*arguments, ranks=args.ranks, limit=args.limit, env=harness.ONE_THREAD)
            if process.status == 0:
                rows.append([start, solver, *process.figures["cells"], f"{sum(process.peaks):.0f}"])
            else:
                rows.append(
                    [start, solver, "failed" if process.status else f"over {args.limit:.0f} s", *"-----"]
                )
                print(process.errors, file=sys.stderr)
            print(*rows[-1], file=sys.stderr, flush=True)
    header = "start", "solver", "outcome", "seconds", "iterations", "residual", "distance", "peak MB"
    print(harness.table(header, rows, 3))


if __name__ == "__main__":
    if sys.argv[1:2] == ["child"]:
        child(sys.argv[2], sys.argv[3], int(sys.argv[4]))
    else:
        main()
