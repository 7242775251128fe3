"""``sparsevip compare``: what changes between two runs of a spatial model."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from .._core.errors import InputError
from ._page import add_page_flags, page_options
from ._terminal import say


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "compare",
        help="compare two solved spatial models",
        description="Show the changes in welfare, prices, quantities and trade from BASE to OTHER, by region "
        "and in total. Rows are matched by their names.",
    )
    parser.add_argument("base", metavar="BASE", type=Path, help="a folder that `sparsevip solve` wrote")
    parser.add_argument("other", metavar="OTHER", type=Path, help="another such folder")
    parser.add_argument("-o", "--out", type=Path, help="write the whole tables of changes to this folder")
    parser.add_argument(
        "--parquet", action="store_true", help="with -o, write the tables as Parquet, not as CSV"
    )
    parser.add_argument("--workbook", action="store_true", help="with -o, also write results.xlsx")
    add_page_flags(parser)


def run(args: argparse.Namespace) -> int:
    from ..spatial import compare

    report = page_options(args)
    for flag, given in (("report", report), ("workbook", args.workbook), ("parquet", args.parquet)):
        if given and args.out is None:
            raise InputError(f"--{flag} needs a folder to write to: add -o OUT")
    comparison = compare(args.base, args.other)
    if args.out is not None:
        comparison.write(args.out, args.workbook, report, args.parquet)
    say(f"from {args.base} to {args.other}\n\n{comparison}")
    if args.out is not None:
        say(f"\nresults in {args.out}")
    return 0
