"""``sparsevip traffic``: the user equilibrium or the system optimum of a road network."""

from __future__ import annotations

import argparse
import time
from pathlib import Path
from typing import Any

from ._flags import positive_number, whole_number
from ._terminal import iterations, say, say_where


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "traffic",
        help="find the traffic equilibrium of a road network in TNTP files",
        description="Assign the trips to the network so that nobody has a cheaper route. "
        "Writes flows.csv, pairs.csv and summary.json.",
    )
    add = parser.add_argument
    add("network", metavar="NET", type=Path, help="the TNTP network file")
    add("trips", metavar="TRIPS", type=Path, nargs="+", help="a TNTP trips file for each class of vehicles")
    add("-o", "--out", type=Path, required=True, help="folder for the results")
    add("--gap", type=positive_number, default=1e-10, help="largest relative gap accepted (default 1e-10)")
    add(
        "--system-optimum", action="store_true", help="minimise the total cost, and find the tolls that do it"
    )

    add = parser.add_argument_group(
        "costs", "Give one factor, or one for each class, as in 0.02,0.05."
    ).add_argument
    add(
        "--toll-factor",
        type=_numbers,
        metavar="F",
        help="time that a unit of toll is worth (default: the files', or 0)",
    )
    add("--distance-factor", type=_numbers, metavar="F", help="the same for a unit of length")
    add("--time-factor", type=_numbers, metavar="F", help="multiplies the travel time (default 1)")
    add(
        "--weights",
        type=lambda text: [_numbers(row) for row in text.replace(";", "/").split("/")],
        metavar="W",
        help="the load of one vehicle of each class, as in 1,2.5; or such a row for each class that feels "
        "the load, as in 1,2.5/0.5,2 (default: all 1)",
    )

    add = parser.add_argument_group("solver").add_argument
    add("--max-iterations", type=whole_number, metavar="N", help="stop after N Newton steps in all")
    add("--time-limit", type=positive_number, metavar="SECONDS", help="stop after this time")
    add("--quiet", action="store_true", help="do not print the rounds")


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number, or several with commas between"
        ) from None


def run(args: argparse.Namespace) -> int:
    from mpi4py import MPI

    from .._tables import ResultFolder
    from ..traffic import assign

    ResultFolder(args.out, MPI.COMM_WORLD, inputs=[args.network, *args.trips]).probe()
    begun = time.perf_counter()

    def print_round(number: int, gap: float) -> None:
        if number == 0:
            say(f"{'round':>5} {'relative gap':>13} {'seconds':>8}")
        say(f"{number:5d} {gap:13.2e} {time.perf_counter() - begun:8.2f}")

    passed_on = (
        "gap",
        "weights",
        "time_factor",
        "toll_factor",
        "distance_factor",
        "max_iterations",
        "time_limit",
    )
    result = assign(
        args.network,
        args.trips,
        objective="system" if args.system_optimum else "user",
        monitor=None if args.quiet else print_round,
        **{name: getattr(args, name) for name in passed_on},
    )
    written = result.write(args.out)
    objective = "" if result.objective is None else f", objective {result.objective:.15g}"
    say(f"{result.status}: {result.message}")
    say(f"{iterations(result.nit)}, relative gap {result.relative_gap:.1e}{objective}")
    say_where(written, args.out)
    return 0 if result.success else 1
