"""Let runs take turns in a folder, and tell which of them have ended, without file locks.

``flock`` is missing, or local to a node, on many network file systems. Creating a file exclusively is
atomic on all of them.
"""

from __future__ import annotations

import hashlib
import os
import secrets
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

_TURN = ".sparsevip-turn"
_LONGEST_TURN = 30.0  # seconds; a turn is a few renames, so one that lasts so long was cut short
_PAUSE = 0.02


@cache
def _machine() -> str:
    """The same for processes that can see each other's numbers, which containers on one host cannot."""
    marks = [socket.gethostname()]
    with suppress(OSError):
        marks.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        marks.append(os.readlink("/proc/self/ns/pid"))
    return hashlib.sha256(repr(marks).encode()).hexdigest()[:12]


def signature() -> str:
    """A new word that no other run has, and that tells which process made it."""
    return f"{_machine()}-{os.getpid()}-{secrets.token_hex(4)}"


def has_ended(signed: str) -> bool:
    """Whether the process behind a signature is known to be gone. One on another machine never is."""
    with suppress(ValueError, OverflowError, PermissionError):
        machine, process, _ = signed.split("-")
        try:
            if machine == _machine():
                os.kill(int(process), 0)
        except ProcessLookupError:
            return True
    return False


@contextmanager
def turn(folder: Path) -> Iterator[None]:
    """Wait until no other run is changing the folder, and keep the others waiting."""
    marker, holder, since = folder / _TURN, None, 0.0
    while True:
        with suppress(FileExistsError):
            file = marker.open("x")
            break
        with suppress(FileNotFoundError):
            if (seen := _holder(marker)) != holder:
                holder, since = seen, time.monotonic()
            if has_ended(seen) or time.monotonic() - since > _LONGEST_TURN:
                marker.unlink()
                holder = None
                continue
        time.sleep(_PAUSE)
    try:
        with file:
            file.write(signature())
        yield
    finally:
        with suppress(OSError):
            marker.unlink()


def _holder(marker: Path) -> str:
    try:
        return marker.read_text(errors="replace")
    except OSError:  # gone just now, or another user's
        return ""
