"""Find out whether the AMPL Solver Library can read a file, before it may end this process."""

from __future__ import annotations

import re
import subprocess
import sys
from pathlib import Path

from .._core.errors import InputError
from . import library

_FIRST_LINE = re.compile(rb"[gbGBhHzZ]\d*([ \t]+[-+.\deE]+)*\s*(#.*)?", re.DOTALL)
_LONGEST_LINE = 4096
_HEADER_LINES = 10
_FOREIGN = {
    b"\x1f\x8b": "it is compressed: unpack it first",
    b"\xef\xbb\xbf": "it starts with a byte order mark: save it as plain ASCII",
    b"\xff\xfe": "it is in UTF-16: save it as plain ASCII",
    b"\xfe\xff": "it is in UTF-16: save it as plain ASCII",
}


def screen(path: Path) -> None:
    """Raise :class:`InputError` unless the library is there and survives reading the file."""
    if library.load() is None:
        raise InputError(library.ADVICE)
    _check_header(path)
    trial = subprocess.run(
        [sys.executable, "-E", "-S", "-B", Path(__file__).with_name("trial.py"), path],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if trial.returncode:
        said = " ".join((trial.stdout + trial.stderr).split())[:300]
        reason = said or "the AMPL Solver Library cannot read it"
        if re.search(r"function \S+ not available", said):
            raise InputError(f"{path}: {said}. Name the library that defines it in AMPLFUNC")
        if "logical" in said:
            raise InputError(f"{path}: the model has logical constraints, which sparsevip cannot solve")
        raise InputError(f"{path}: the file is truncated or damaged: {reason}")


def _check_header(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: this must be a file, and not a folder or a pipe")
    with path.open("rb") as file:
        lines = [file.readline(_LONGEST_LINE) for _ in range(_HEADER_LINES)]
    if not lines[0]:
        raise InputError(f"{path}: the file is empty")
    if not _FIRST_LINE.fullmatch(lines[0]):
        known = (reason for mark, reason in _FOREIGN.items() if lines[0].startswith(mark))
        reason = next(known, "those start with a line such as `g3 1 1 0`")
        raise InputError(f"{path}: this is not an AMPL .nl file; {reason}")
    if lines[1].split()[:1] == [b"0"]:
        raise InputError(f"{path}: the model has no variables")
