"""``sparsevip paper``: the runs of Kanzow and Jiang's Tables 1 to 3, beside the published figures."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from .._core.errors import InputError
from ._terminal import say

if TYPE_CHECKING:
    from .._paper import Row, Run


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "paper",
        help="repeat the runs of Kanzow and Jiang's paper",
        description="Run Algorithm 5.1 from the paper's start, and print the system's size (DIM), the "
        "iterations (IT), the evaluations of F (NF) and the final residual (ERROR) beside the paper's.",
    )
    parser.add_argument("names", metavar="RUN", nargs="*", help="such as HS35 or Nash-5 (default: all)")


def run(args: argparse.Namespace) -> int:
    from .._paper import RUNS, WITHOUT_DATA

    known = {name.lower(): name for name in [*RUNS, *WITHOUT_DATA]}
    for name in args.names:
        if name.lower() not in known:
            raise InputError(f"there is no run {name!r}; choose from {', '.join(known.values())}")
    columns = f"{'DIM':>4} {'IT':>4} {'NF':>4} {'ERROR':>8}"
    say(f"{'':18} {'sparsevip':^23} | {'paper':^23}".rstrip())
    say(f"{'run':18} {columns} | {columns}")
    verdicts = []
    for name in [known[name.lower()] for name in args.names] or known.values():
        if name in WITHOUT_DATA:
            say(f"{name:18} {'':23} | {_cells(WITHOUT_DATA[name])}  no data")
            continue
        ours = _repeat(RUNS[name])
        verdicts.append(_verdict(RUNS[name], ours))
        say(f"{name:18} {_cells(ours)} | {_cells(RUNS[name].paper)}  {verdicts[-1]}")
    say(f"IT and NF equal the paper's on {verdicts.count('same')} of {len(verdicts)} runs.")
    return 1 if "UNEXPECTED" in verdicts else 0


def _repeat(run: Run) -> Row:
    from mpi4py import MPI

    from .. import solve
    from .._paper import Row

    result = solve(run.F, run.ones, **run.arguments, method="paper", comm=MPI.COMM_SELF)
    return Row(result.dimension, *((result.nit, result.nfev, result.error) if result.success else ()))


def _verdict(run: Run, ours: Row) -> str:
    if ours[:3] == run.paper[:3]:
        return "both fail" if ours.iterations is None else "same"
    if ours.iterations is None:
        return "UNEXPECTED"
    if run.paper.iterations is None:
        return "the paper fails"
    return f"differs: {run.difference}" if run.difference else "UNEXPECTED"


def _cells(row: Row) -> str:
    if row.iterations is None:
        return f"{row.dimension:4d} {'fails':>18}"
    return f"{row.dimension:4d} {row.iterations:4d} {row.evaluations:4d} {row.error:8.1e}"
