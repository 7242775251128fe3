"""Standard output and warnings: once for the job, and harmless when the reader has gone."""

from __future__ import annotations

import io
import os
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import _runtime

if TYPE_CHECKING:
    from .._core.result import Iteration


def prepare() -> None:
    """Silence the output of all ranks but the first, and print warnings as plain sentences."""
    if not _runtime.is_first_rank():
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    elif isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # users' names need not fit the locale
    warnings.showwarning = _show_warning


def say(text: str = "") -> None:
    """Print a line on the first rank. A closed pipe, as after ``| head``, does not end the run."""
    if not _runtime.is_first_rank():
        return
    try:
        print(text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def iterations(count: int) -> str:
    return f"{count} iteration{'' if count == 1 else 's'}"


def say_where(written: Path, asked: Path) -> None:
    say(f"results in {written}" + (f"; the earlier solution stays in {asked}" if written != asked else ""))


def warn(text: str) -> None:
    """Print a warning on the first rank's standard error."""
    if _runtime.is_first_rank():
        print(f"sparsevip: warning: {text}", file=sys.stderr, flush=True)


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    warn(str(message))


class Progress:
    """A solver monitor that prints an iteration a line, and the linear solver when it changes."""

    _HEADER = f"{'iter':>4} {'residual':>10} {'mu':>10} {'step':>7} {'linear':>7} {'seconds':>8}"

    def __init__(self) -> None:
        self._linear_solver = ""
        self._started = False

    def __call__(self, iteration: Iteration) -> None:
        if iteration.linear_solver and iteration.linear_solver != self._linear_solver:
            self._linear_solver = iteration.linear_solver
            say(f"linear solver: {iteration.linear_solver}")
        if not self._started:
            self._started = True
            say(self._HEADER)
        say(
            f"{iteration.number:4d} {iteration.residual:10.2e} {iteration.mu:10.2e} "
            f"{iteration.step:7.4f} {iteration.linear_iterations:7d} {iteration.seconds:8.2f}"
        )
