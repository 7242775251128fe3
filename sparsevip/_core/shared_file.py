"""One file from the bytes of all ranks, safely on any file system.

Only rank 0 opens it. NFS clients write back whole pages, so ranks that share a page overwrite each
other's bytes; MPI-IO avoids that with locks, and aborts where they do not work.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from mpi4py import MPI

from .mpi import private, together

Piece = bytes | memoryview | np.ndarray  # contiguous

_MESSAGE_BYTES = 4 << 20  # all that rank 0 holds of the others' data


def write_in_rank_order(comm: MPI.Intracomm, path: Path, *sections: Iterable[Piece]) -> None:
    """Write and flush each section in turn: rank 0's pieces of it, then rank 1's, and so on.

    Collective, and raises on all ranks. The sections may be generators that do not communicate: the
    other ranks run theirs while rank 0 writes its own.
    """
    comm = private(comm)
    with together(comm):
        if comm.rank == 0:
            _write(comm, path, sections)
        else:
            for section in _made_or_cancelled(comm, sections):
                _send(comm, section)


def _made_or_cancelled(comm: MPI.Intracomm, sections: tuple[Iterable[Piece], ...]) -> list[list[np.ndarray]]:
    try:
        return [[_as_bytes(piece) for piece in section] for section in sections]
    except BaseException:
        for _ in sections:
            _send(comm, [])
        raise


def _as_bytes(piece: Piece) -> np.ndarray:
    return (
        piece.reshape(-1).view(np.uint8) if isinstance(piece, np.ndarray) else np.frombuffer(piece, np.uint8)
    )


def _send(comm: MPI.Intracomm, pieces: list[np.ndarray]) -> None:
    """An empty message ends a section. Sends are synchronous, so that none piles up on rank 0."""
    for piece in pieces:
        for start in range(0, len(piece), _MESSAGE_BYTES):
            comm.Ssend([piece[start : start + _MESSAGE_BYTES], MPI.BYTE], 0)
    comm.Ssend([b"", MPI.BYTE], 0)


def _received(comm: MPI.Intracomm) -> Iterator[np.ndarray]:
    """The other ranks' pieces of one section, each valid until the next."""
    buffer, status = np.empty(_MESSAGE_BYTES, np.uint8), MPI.Status()
    for rank in range(1, comm.size):
        while True:
            comm.Recv([buffer, MPI.BYTE], rank, status=status)
            if not (count := status.Get_count(MPI.BYTE)):
                break
            yield buffer[:count]


def _write(comm: MPI.Intracomm, path: Path, sections: tuple[Iterable[Piece], ...]) -> None:
    arrivals = [_received(comm) for _ in sections]
    try:
        with open(path, "wb") as file:
            for own, others in zip(sections, arrivals, strict=True):
                for pieces in (own, others):
                    for piece in pieces:
                        file.write(_as_bytes(piece).data)
            file.flush()
            os.fsync(file.fileno())  # a full disk may show only now
    finally:
        for others in arrivals:  # after a failure, their senders still wait
            for _ in others:
                pass
