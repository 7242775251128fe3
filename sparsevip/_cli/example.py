"""``sparsevip example``: copy the bundled model, as a start for one's own."""

from __future__ import annotations

import argparse
import shlex
import shutil
from pathlib import Path
from typing import Any

from ._flags import require_empty
from ._terminal import say

NEEDS_PETSC = False

_MODEL = Path(__file__).parent / "maize"  # in a checkout, a link to examples/maize


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "example",
        help="copy an example model to start from",
        description="Copy the maize trade model into a new folder.",
    )
    parser.add_argument("folder", metavar="FOLDER", type=Path, help="a new or empty folder")


def run(args: argparse.Namespace) -> int:
    require_empty(args.folder)
    shutil.copytree(_MODEL, args.folder, copy_function=shutil.copyfile, dirs_exist_ok=True)
    say("Copied the maize trade model. Solve it with")
    say(f"    sparsevip solve {shlex.quote(str(args.folder))} -o results")
    return 0
