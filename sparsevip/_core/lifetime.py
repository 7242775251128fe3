"""Collective destruction of what a program forgets to destroy.

The garbage collector acts at different times on different ranks, and leaves PETSc to destroy the
objects at its own end, when Python is gone and one with a Python context crashes the process.
"""

from __future__ import annotations

import atexit
import weakref
from typing import Any, NamedTuple, cast

from mpi4py import MPI
from petsc4py import PETSc

from .mpi import before_free_key


class _Entry(NamedTuple):
    comm: MPI.Intracomm
    owner: weakref.ref[Any]
    objects: Any


_entries: dict[int, _Entry] = {}  # by a number that all the ranks of an entry agree on
_last_number = 0


def pinned(comm: MPI.Intracomm) -> MPI.Intracomm:
    """Keep PETSc's own duplicate of this private communicator for as long as the communicator lives.

    PETSc frees it with its last object, and makes it anew collectively. If only some ranks still held
    an object, in a traceback say, the others would wait for them for ever.
    """
    if comm.size > 1 and comm.Get_attr(before_free_key()) is None:
        duplicate = PETSc.Comm(comm).duplicate()
        comm.Set_attr(before_free_key(), lambda: PETSc.Sys.isFinalized() or duplicate.destroy())
    return comm


def register(comm: MPI.Intracomm, owner: object, objects: Any) -> int:
    """Destroy ``objects`` once no rank holds ``owner``: at a later call on ``comm``, or at exit.

    ``comm`` is a private communicator, and ``objects`` must not refer to ``owner``. Collective.
    """
    global _last_number
    dropped = {number for number, entry in _entries.items() if entry.comm is comm and entry.owner() is None}
    last, dropped = comm.allreduce((_last_number, dropped), cast(Any, _agreed))
    for number in sorted(dropped):
        release(number)
    _last_number = last + 1
    _entries[_last_number] = _Entry(comm, weakref.ref(owner), objects)
    return _last_number


def _agreed(first: tuple[int, set[int]], second: tuple[int, set[int]]) -> tuple[int, set[int]]:
    return max(first[0], second[0]), first[1] & second[1]


def release(number: int) -> None:
    """Destroy what was registered under this number, unless that has been done."""
    entry = _entries.pop(number, None)
    if entry is not None and not (PETSc.Sys.isFinalized() or MPI.Is_finalized()):
        entry.objects.destroy()


def is_alive(number: int) -> bool:
    return number in _entries


@atexit.register
def _release_all() -> None:
    for number in sorted(_entries):
        release(number)
