"""``sparsevip lcp``: an LCP, or an affine variational inequality over a box, from matrix files."""

from __future__ import annotations

import argparse
import math
import time
from pathlib import Path
from typing import Any

from ._flags import add_solver_flags, solver_settings
from ._terminal import iterations, say, say_where


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "lcp",
        help="solve a linear complementarity problem from matrix files",
        description="Find x >= 0 with w = M x + q >= 0 and x'w = 0. With other bounds, w is 0 where x is "
        "between them, at least 0 at a lower bound and at most 0 at an upper one. Files are in Matrix "
        "Market format (perhaps gzipped) or PETSc's binary format. Writes solution.csv and summary.json.",
    )
    parser.add_argument("matrix", metavar="M", type=Path, help="the square matrix")
    parser.add_argument("q", type=Path, nargs="?", help="the vector, unless it follows M in a PETSc file")
    parser.add_argument("-o", "--out", type=Path, required=True, help="folder for the results")
    for side, default in (("lower", 0.0), ("upper", math.inf)):
        text = f"a vector's file, or one number for all, as in --{side}={'-inf' if default == 0 else 10}"
        parser.add_argument(f"--{side}", type=_bound, default=default, help=f"{text} (default {default:g})")
    add_solver_flags(parser)


def _bound(text: str) -> Path | float:
    try:
        number = float(text)
    except ValueError:
        return Path(text)
    if math.isnan(number):
        raise argparse.ArgumentTypeError("a bound cannot be nan")
    return number


def run(args: argparse.Namespace) -> int:
    import numpy as np
    from mpi4py import MPI

    from .. import Solver
    from .._lcp import read_problem
    from .._tables import ResultFolder

    comm = MPI.COMM_WORLD
    sources = args.matrix, args.q, args.lower, args.upper
    inputs = [path for path in sources if isinstance(path, Path)]
    ResultFolder(args.out, comm, inputs).probe()
    begun = time.perf_counter()
    problem = read_problem(*sources, comm)
    say(f"{problem.M.shape[1]:,} variables, {comm.allreduce(problem.M.nnz):,} nonzeros")
    read = time.perf_counter()
    with Solver(problem, comm, **solver_settings(args)) as solver:
        result = solver.solve(np.clip(0.0, problem.lower, problem.upper))
    solved = time.perf_counter()
    with ResultFolder(args.out, comm, inputs, solved=result.success) as folder:
        rows = problem.first + 1 + np.arange(len(result.x))
        folder.table("solution", {"row": rows, "x": result.x, "w": problem.evaluate(result.x, comm)})
        seconds = {"read": read - begun, "solve": solved - read, "write": time.perf_counter() - solved}
        outcome = {"status": str(result.status), "message": result.message, "iterations": result.nit}
        folder.summary({**outcome, "error": result.error, "seconds": seconds})
    say(f"{result.status}: {result.message}")
    say(f"{iterations(result.nit)}, error {result.error:.1e}")
    say_where(folder.path, args.out)
    return 0 if result.success else 1
