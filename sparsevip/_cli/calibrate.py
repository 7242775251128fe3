"""``sparsevip calibrate``: make a model whose equilibrium is the observed base year."""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import Any

from ._flags import positive_number
from ._terminal import say


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "calibrate",
        help="make a spatial model give back its observed flows",
        description="Write a new model whose equilibrium has the flows in the routes' column `observed`, "
        "at the curves' prices and elasticities, and report what had to change.",
    )
    parser.add_argument("model", metavar="MODEL", type=Path, help="a folder of tables, or an .xlsx workbook")
    parser.add_argument(
        "-o", "--out", metavar="NEW", type=Path, required=True, help="folder for the new model"
    )
    parser.add_argument(
        "--armington",
        metavar="SIGMA",
        type=positive_number,
        help="let buyers mix origins with this elasticity of substitution, and find their shares; "
        "the column `armington` of demand gives a market its own",
    )
    parser.add_argument(
        "--trade-elasticity",
        metavar="E",
        type=_positive_or_infinite,
        help="otherwise a flow grows by E percent when its margin does by one percent of the price "
        "(default 4); inf keeps costs constant",
    )
    parser.add_argument(
        "--choke",
        metavar="MULTIPLE",
        type=positive_number,
        help="give isoelastic demand a choke price, at this multiple of its base price",
    )
    parser.add_argument("--parquet", action="store_true", help="write the tables as Parquet, not as CSV")


def _positive_or_infinite(text: str) -> float:
    return math.inf if text.lower() in ("inf", "infinity") else positive_number(text)


def run(args: argparse.Namespace) -> int:
    from .._core.mpi import as_mpi
    from ..spatial._calibrate.result import open_folder
    from ..spatial._calibrate.run import calibrate

    open_folder(args.out, as_mpi(None), (), args.parquet).probe()
    given = {name: getattr(args, name) for name in ("armington", "trade_elasticity", "choke")}
    calibration = calibrate(args.model, **{name: value for name, value in given.items() if value is not None})
    written = calibration.write(args.out, args.parquet)
    say(str(calibration))
    say(f"calibrated model in {written}")
    return 0
