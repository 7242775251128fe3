"""Collective helpers on mpi4py communicators."""

from __future__ import annotations

import pickle
import sys
import time
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np
from mpi4py import MPI

from .errors import InputError

Item = TypeVar("Item")

MOST_ITEMS = 2**31 - 1  # on one rank: MPI's counts and our kernels' indices have 32 bits
PATIENCE = 20.0  # seconds that a failed rank waits for the others, which may be stuck in a collective call


def as_mpi(comm: Any) -> MPI.Intracomm:
    """The mpi4py form of an mpi4py or PETSc communicator; None means all the ranks that PETSc has."""
    if comm is None:
        from petsc4py import PETSc

        comm = PETSc.COMM_WORLD
    converted = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
    if not isinstance(converted, MPI.Comm):
        raise InputError(f"comm must be an mpi4py or PETSc communicator, not {comm!r}")
    if converted == MPI.COMM_NULL or converted.Is_inter():
        raise InputError("comm must be a group of ranks that includes this one, and not yet freed")
    return converted if isinstance(converted, MPI.Intracomm) else MPI.Intracomm(converted)


@cache
def _private_key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=_free_private)


@cache
def before_free_key() -> int:
    """A private communicator's attribute with a function to call just before it is freed."""
    return MPI.Comm.Create_keyval()


def _free_private(comm: MPI.Comm, key: int, duplicate: MPI.Intracomm) -> None:
    # Not from a delete function of its own: PETSc deletes attributes, which Open MPI forbids there.
    last_call: Any = duplicate.Get_attr(before_free_key())
    if last_call is not None:
        last_call()
    duplicate.Free()


def private(comm: MPI.Intracomm) -> MPI.Intracomm:
    """A duplicate on which our messages cannot meet the user's. It is made once, and goes with ``comm``."""
    if comm.size == 1:
        return MPI.COMM_SELF
    if comm.Get_attr(_private_key()) is None:
        comm.Set_attr(_private_key(), comm.Dup())
    return cast("MPI.Intracomm", comm.Get_attr(_private_key()))


def offsets(comm: MPI.Intracomm, count: int) -> np.ndarray:
    """Where each rank's run of ``count`` items starts, followed by the total."""
    starts = np.zeros(comm.size + 1, np.int64)
    comm.Allgather(np.array([count], np.int64), starts[1:])
    return np.cumsum(starts, out=starts)


def check_share(comm: MPI.Intracomm, count: int, what: str) -> None:
    """Refuse, on all ranks, a share that a message's counts or a kernel's indices would wrap around."""
    most = np.array([count], np.int64)
    comm.Allreduce(MPI.IN_PLACE, most, MPI.MAX)
    if most[0] > MOST_ITEMS:
        raise InputError(
            f"one rank would hold {most[0]:,} {what}, and the limit is {MOST_ITEMS:,}: use more ranks"
        )


def concatenated(comm: MPI.Intracomm, local: np.ndarray) -> np.ndarray:
    """A new array of all ranks' floats, on every rank. A pickled message would end at 2 GB."""
    if comm.size == 1:
        return local.copy()
    starts = offsets(comm, len(local))
    if starts[-1] > MOST_ITEMS:
        raise InputError(f"{starts[-1]:,} numbers are too many to copy to every rank")
    whole = np.empty(starts[-1])
    comm.Allgatherv(np.ascontiguousarray(local, float), [whole, np.diff(starts)])
    return whole


def first_few(comm: MPI.Intracomm, items: Iterable[Item], count: int) -> list[Item]:
    """The first distinct items in the order of the ranks. Merged in a tree, so no rank sees all the lists."""

    def merged(first: list[Item], second: list[Item]) -> list[Item]:
        return list(dict.fromkeys(first + second))[:count]

    return cast("list[Item]", comm.allreduce(merged(list(items), []), cast(Any, merged)))


def owners(starts: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """The rank that owns each global index, given the result of :func:`offsets`."""
    return np.searchsorted(starts, indices, side="right") - 1


@contextmanager
def together(comm: MPI.Intracomm, patience: float | None = None) -> Iterator[None]:
    """Raise on every rank the exception of the lowest rank whose block fails.

    The block should not communicate: a rank that fails before a collective call leaves the others
    waiting in it. Where that cannot be ruled out, give ``patience``: a failed rank that has waited
    so many seconds prints its exception and aborts the job.
    """
    if comm.size == 1:
        yield
        return
    failure: BaseException | None = None
    try:
        yield
    except (Exception, KeyboardInterrupt, SystemExit) as error:
        failure = error
    first = np.array([comm.size if failure is None else comm.rank])
    request = comm.Iallreduce(MPI.IN_PLACE, first, MPI.MIN)
    if failure is not None and patience is not None:
        _wait_or_abort(comm, request, failure, patience)
    request.Wait()
    root = int(first[0])
    if root == comm.size:
        return
    shared = comm.bcast(_portable(failure) if comm.rank == root else None, root)
    raise failure if failure is not None and comm.rank == root else shared


def _wait_or_abort(
    comm: MPI.Intracomm, request: MPI.Request, failure: BaseException, patience: float
) -> None:
    deadline = time.monotonic() + patience
    while not request.Test():
        if time.monotonic() > deadline:
            traceback.print_exception(failure)
            print(f"Rank {comm.rank} failed while the others wait for it: aborting.", file=sys.stderr)
            sys.stderr.flush()
            comm.Abort(1)
        time.sleep(0.001)


def _portable(error: BaseException | None) -> BaseException:
    """The exception, or a stand-in for one that would not reach another rank with its message."""
    with suppress(Exception):
        copy = pickle.loads(pickle.dumps(error))
        if str(copy) == str(error):
            return copy
    # Of the nearest built-in class, so that the same `except` clauses catch it on every rank.
    for kind in type(error).__mro__:
        if kind.__module__ == "builtins":
            with suppress(TypeError):
                return kind(f"{type(error).__name__}: {error}")
    raise AssertionError("BaseException takes any message")


class Exchange:
    """Sends item i of any array to rank ``destination[i]``, and brings answers back.

    Items arrive by sending rank, and in their own order within a rank. Arrays may have any dtype of
    fixed size, and further dimensions. On one rank nothing is copied.
    """

    def __init__(self, comm: MPI.Intracomm, destination: np.ndarray) -> None:
        self._comm = comm
        if comm.size > 1:
            narrow = destination.astype(np.min_scalar_type(comm.size))  # NumPy radix-sorts these
            self._order = np.argsort(narrow, kind="stable")
            self._sent = np.bincount(narrow, minlength=comm.size).astype(np.int64)
            self._received = np.empty_like(self._sent)
            comm.Alltoall(self._sent, self._received)
            check_share(comm, max(len(destination), self._received.sum()), "items of one exchange")

    def send(self, items: np.ndarray) -> np.ndarray:
        """The items that all ranks address to this one."""
        if self._comm.size == 1:
            return items
        return self._swap(items[self._order], self._sent, self._received)

    def reply(self, answers: np.ndarray) -> np.ndarray:
        """Take an answer for each item received; return one for each item sent, in its order."""
        if self._comm.size == 1:
            return answers
        returned = self._swap(np.ascontiguousarray(answers), self._received, self._sent)
        ordered = np.empty_like(returned)
        ordered[self._order] = returned
        return ordered

    def _swap(self, items: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        # The width of an array of indices or names may depend on its values, and so on the rank.
        widest = np.array([items.itemsize])
        self._comm.Allreduce(MPI.IN_PLACE, widest, MPI.MAX)
        if items.itemsize < widest[0]:
            items = items.astype(f"{items.dtype.kind}{widest[0] // (4 if items.dtype.kind == 'U' else 1)}")
        arrived = np.empty((int(received.sum()), *items.shape[1:]), items.dtype)
        item = MPI.BYTE.Create_contiguous(items.itemsize * int(np.prod(items.shape[1:]))).Commit()
        self._comm.Alltoallv(
            [items.reshape(-1).view(np.uint8), sent, item],
            [arrived.reshape(-1).view(np.uint8), received, item],
        )
        item.Free()
        return arrived
