"""``sparsevip check``: list a model's problems without solving it."""

from __future__ import annotations

import argparse
from typing import Any

from ._terminal import say
from .solve import add_model_arguments, describe


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "check",
        help="list a spatial model's problems, without solving it",
        description="Read a model, and list its problems with their files, rows and columns. "
        "The exit status is 2 if there is any; warnings alone leave it 0.",
    )
    add_model_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from ..spatial._solve import Study

    study = Study(args.model, args.scenario, None, None)
    count = len(study.equations.model.warnings)
    say(f"{describe(study)}: no problems" + (f", {count} warning{'s' * (count > 1)}" if count else ""))
    return 0
