"""Read a Matrix Market file, each rank a stretch of its lines.

SciPy's reader would put the whole matrix on every rank. A compressed or UTF-16 file cannot be
entered in the middle, so each rank unpacks all of it and parses its share.
"""

from __future__ import annotations

import codecs
import gzip
import io
import warnings
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from mpi4py import MPI

from .._core.errors import InputError
from .._core.mpi import offsets, together
from .entries import Entries, share

_BANNER = "%%matrixmarket"
_FIELDS = ("real", "double", "integer", "unsigned-integer")  # the last is SciPy's
_MIRROR_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"ee")


@dataclass(frozen=True)
class _Header:
    shape: tuple[int, int]
    count: int
    fields: int  # numbers on a line: 1 in an array, 2 in a pattern, else 3
    mirror: int  # the sign with which an entry repeats across the diagonal, or 0
    lines: int


def read(path: Path, comm: MPI.Intracomm) -> Entries:
    """Collective."""
    with together(comm), _open(path) as file:
        header = _read_header(path, file)
        text = _own_lines(file, comm)
    first_line = header.lines + 1 + int(offsets(comm, text.count(b"\n"))[comm.rank])
    with together(comm):
        numbers = _parse(text, header)
        if numbers is None:
            raise InputError(f"{path}, {_first_fault(text, header, first_line)}")
    starts = offsets(comm, len(numbers))
    if starts[-1] != header.count:
        raise InputError(f"{path}: its sizes call for {header.count} entries, but it has {starts[-1]}")
    if header.fields == 1:
        rows, columns = _array_places(header, np.arange(*starts[comm.rank : comm.rank + 2]))
    else:
        rows, columns = numbers[:, :2].T.astype(np.int64) - 1
    values = np.ones(len(numbers)) if header.fields == 2 else numbers[:, -1]
    entries = Entries(header.shape, rows, columns, values)
    return _mirrored(path, entries, header.mirror, comm) if header.mirror else entries


def _open(path: Path) -> BinaryIO:
    """The file as seekable bytes, in which lines end with a line feed."""
    with path.open("rb") as file:
        head = file.read(4096)
    wide = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    if not head.startswith((b"\x1f\x8b", *wide)) and b"\n" in head:
        return path.open("rb")
    content = path.read_bytes()
    try:
        content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the compressed file is damaged ({error})") from None
    content = content.decode("utf-16", "replace").encode() if content.startswith(wide) else content
    return io.BytesIO(content.replace(b"\r\n", b"\n").replace(b"\r", b"\n"))


def _read_header(path: Path, file: BinaryIO) -> _Header:
    lines = (
        (number, line.decode("utf-8-sig", "replace").lower().split()) for number, line in enumerate(file, 1)
    )
    _, banner = next((line for line in lines if line[1]), (0, [""]))
    if banner[0] != _BANNER:
        raise InputError(f"{path}: neither a PETSc binary file nor one that starts with %%MatrixMarket")
    layout, field, symmetry = [*banner, "", "", "", ""][2:5]
    if layout not in ("coordinate", "array") or symmetry not in _MIRROR_SIGNS:
        raise InputError(
            f"{path}: the first line should be like '%%MatrixMarket matrix coordinate real general'"
        )
    if field not in _FIELDS and (field, layout) != ("pattern", "coordinate"):
        raise InputError(f"{path}: the entries must be real or integer, not {field}")
    number, words = next((line for line in lines if line[1] and line[1][0][0] != "%"), (0, []))
    expected = "rows, columns and entries" if layout == "coordinate" else "rows and columns"
    if len(words) != 2 + (layout == "coordinate") or not all(w.isdecimal() and len(w) < 16 for w in words):
        place = f"line {number}" if number else "at its end"
        raise InputError(f"{path}, {place}: expected the numbers of {expected}, not {' '.join(words)!r}")
    height, width, *count = map(int, words)
    mirror = _MIRROR_SIGNS[symmetry]
    if mirror and height != width:
        raise InputError(f"{path}: a {symmetry} matrix must be square, not {height} x {width}")
    if count:
        return _Header((height, width), count[0], 2 if field == "pattern" else 3, mirror, number)
    stored = height * (height + mirror) // 2 if mirror else height * width
    return _Header((height, width), stored, 1, mirror, number)


def _own_lines(file: BinaryIO, comm: MPI.Intracomm) -> bytes:
    """The lines that start in this rank's share of the remaining bytes."""
    body = file.tell()
    ends = []
    for offset in share(file.seek(0, io.SEEK_END) - body, comm.rank, comm.size):
        file.seek(body + offset - 1)
        file.readline()
        ends.append(file.tell())
    file.seek(ends[0])
    return file.read(ends[1] - ends[0])


def _parse(text: bytes, header: _Header) -> np.ndarray | None:
    """A row of numbers for each entry, or None if any line is at fault."""
    plain = text.translate(_FORTRAN_EXPONENTS).replace(b"\xc2\xa0", b" ").replace("−".encode(), b"-")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about a stretch with no entries
            numbers = np.loadtxt(io.BytesIO(plain), comments="%", ndmin=2, encoding="latin-1")
    except ValueError:
        return None
    if numbers.size == 0:
        return np.empty((0, header.fields))
    if numbers.shape[1] != header.fields or np.isnan(numbers).any():
        return None
    if header.fields == 1:
        return numbers
    places = numbers[:, :2]
    return numbers if np.all((places >= 1) & (places <= header.shape) & (places == places.round())) else None


def _first_fault(text: bytes, header: _Header, first_line: int) -> str:
    lines = text.split(b"\n")
    while len(lines) > 1:
        half = len(lines) // 2
        if _parse(b"\n".join(lines[:half]), header) is None:
            lines = lines[:half]
        else:
            lines, first_line = lines[half:], first_line + half
    place = f"a row from 1 to {header.shape[0]}, a column from 1 to {header.shape[1]}"
    expected = {1: "one number", 2: place, 3: f"{place} and a number"}[header.fields]
    return f"line {first_line}: expected {expected}, not {lines[0].decode(errors='replace').strip()[:60]!r}"


def _array_places(header: _Header, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An array goes column by column; one with a symmetry keeps only its lower triangle."""
    height = header.shape[0]
    if not header.mirror:
        columns, rows = np.divmod(positions, max(height, 1))
        return rows, columns
    ends = np.cumsum(np.arange(height, 0, -1) - (header.mirror < 0))
    columns = np.searchsorted(ends, positions, side="right")
    return height - (ends[columns] - positions), columns


def _mirrored(path: Path, entries: Entries, sign: int, comm: MPI.Intracomm) -> Entries:
    shape, rows, columns, values = entries
    if all(comm.allreduce(bool(side.any()), MPI.LOR) for side in (rows < columns, rows > columns)):
        raise InputError(
            f"{path}: has entries on both sides of the diagonal, so its first line should say general"
        )
    off = rows != columns
    return Entries(
        shape, np.r_[rows, columns[off]], np.r_[columns, rows[off]], np.r_[values, sign * values[off]]
    )
