"""``sparsevip sensitivity``: derivatives of a spatial equilibrium."""

from __future__ import annotations

import argparse
from typing import Any

from ._flags import condition, solver_settings
from ._terminal import say, say_where, warn
from .solve import add_model_arguments, add_run_arguments, begin, show


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "sensitivity",
        help="how a spatial equilibrium moves with its numbers",
        description="Solve a spatial model, and answer one of two questions at the cost of a linear solve.",
        epilog="Examples: --parameter tariff --where from=Uganda --where to=Kenya; "
        "--parameter limits.max --where group=sugar; --price Kenya --where commodity=maize",
    )
    add_model_arguments(parser)
    question = parser.add_mutually_exclusive_group(required=True)
    question.add_argument(
        "--parameter",
        metavar="[TABLE.]COLUMN",
        help="how does everything move with this column (of routes, by default)? "
        "Adds a column derivative to prices.csv, flows.csv and others",
    )
    question.add_argument(
        "--price", metavar="NODE", help="which routes move this price? Writes influence.csv"
    )
    parser.add_argument(
        "--where",
        metavar="COLUMN=NAME",
        type=condition,
        action="append",
        default=[],
        help="choose the parameter's rows, or the price's commodity or period; may be repeated",
    )
    add_run_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from .._core.errors import InputError
    from ..spatial._sensitivity import Question
    from ..spatial._solve import Study

    if len(dict(args.where)) < len(args.where):
        raise InputError("--where can give each column only one name")
    study = Study(args.model, args.scenario, args.start, None)
    question = Question(study.equations, args.parameter, args.price, dict(args.where))
    begin(study, args)
    solution = question.answer(study, solver_settings(args))
    written = solution.write(args.out, args.workbook, parquet=args.parquet)
    show(solution)
    if solution.success:
        _show_derivatives(solution.summary["sensitivity"])
    say_where(written, args.out)
    return 0 if solution.success else 1


def _show_derivatives(found: dict[str, Any]) -> None:
    if "price" in found:
        say(f"change of the price at {found['price']!r} for a unit more tariff, largest first:")
    else:
        rows = f"{found['rows']:,} row{'s' * (found['rows'] > 1)}"
        say(f"change of each price for a unit more {found['parameter']} in {rows}, largest first:")
    for each in found["largest"]:
        say(f"  {each['derivative']:+12.6g}  {each['name']}")
    if not found["largest"]:
        say("  none")
    if not found["differentiable"]:
        warn(f"the equilibrium is not differentiable here: {found['reason']}")
    elif found["reason"] and "parameter" in found:
        say(f"some derivatives are left empty, because {found['reason']}")
