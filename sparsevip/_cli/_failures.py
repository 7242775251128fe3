"""End a command on all ranks together, with one message for whatever went wrong."""

from __future__ import annotations

import sys
import time
import traceback
from array import array
from typing import Any

from .._core.errors import InputError
from . import _runtime

NOT_SOLVED = 1
BAD_INPUT = 2

_PATIENCE = 5.0  # seconds that a failed rank waits for the others
# PETSc's codes for an unsupported request, a wrong or out-of-range argument, a file that does not
# open, incompatible arguments, an unknown type and a missing factorisation.
_OPTION_ERRORS = {56, 62, 63, 65, 73, 75, 86, 92}


def conclude(error: BaseException | None) -> int:
    """Collective. Report the lowest failed rank's error, and return its status, or 0."""
    status, message = (0, "") if error is None else _describe(error)
    world = _runtime.world()
    if world is None:
        return _conclude_without_mpi(status, message)
    first = _lowest_failed_rank(world, failed=error is not None)
    if first is None or first == world.rank:
        _complain(message)
    if first is None:
        world.Abort(status)
    return 0 if first == world.size else world.bcast(status, first)


def _conclude_without_mpi(status: int, message: str) -> int:
    if _runtime.is_first_rank():
        _complain(message)
    elif status:
        time.sleep(1)  # mpirun kills the job at the first bad exit, perhaps before the message is out
    return status


def _lowest_failed_rank(world: Any, failed: bool) -> int | None:
    """The number of ranks if none failed; None if this one failed and others never arrive."""
    from mpi4py import MPI

    first = array("i", [world.rank if failed else world.size])
    request = world.Iallreduce(MPI.IN_PLACE, first, MPI.MIN)
    # Staggered, so that the first rank to give up aborts the rest before they speak.
    deadline = time.monotonic() + _PATIENCE + min(world.rank, 10)
    while not request.Test():
        if failed and time.monotonic() > deadline:
            return None
        time.sleep(0.0005)
    return first[0]


def _describe(error: BaseException) -> tuple[int, str]:
    if isinstance(error, InputError):
        return BAD_INPUT, f"error: {error}"
    if isinstance(error, KeyboardInterrupt):
        return NOT_SOLVED, "interrupted"
    if isinstance(error, BrokenPipeError):
        return NOT_SOLVED, ""
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return BAD_INPUT, f"error: {place}{error.strerror or error}"
    if isinstance(error, MemoryError):
        detail = f" ({error})" if str(error) else ""
        return NOT_SOLVED, f"error: out of memory{detail}. Spread the ranks over more machines."
    if any(kind.__module__ == "petsc4py.PETSc" for kind in type(error).__mro__):
        return _describe_petsc(error)
    return NOT_SOLVED, "internal error:\n" + "".join(traceback.format_exception(error)).rstrip()


def _describe_petsc(error: Any) -> tuple[int, str]:
    lines = [line.split("] ", 1)[-1] if line.startswith("[") else line for line in str(error).splitlines()]
    reasons = [line for line in lines[1:] if "() at " not in line] or lines[:1]
    status = BAD_INPUT if error.ierr in _OPTION_ERRORS else NOT_SOLVED
    return status, "error: PETSc: " + reasons[-1].strip()


def _complain(message: str) -> None:
    if message:
        print(f"sparsevip: {message}", file=sys.stderr, flush=True)
