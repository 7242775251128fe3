"""The checkpoint file: a line that names the format, a line of JSON, and tables of doubles.

Each rank writes and reads its own run of each table's rows. docs/hpc.md describes the format.
"""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from ..._core.errors import InputError
from ..._core.mpi import together

VERSION = 1
_MAGIC = b"sparsevip checkpoint\n"
_HEADER_BYTES = 4096
_DOUBLE = np.dtype("<f8")


class Run(NamedTuple):
    """This rank's rows of a table of ``total`` rows."""

    first: int
    rows: int
    total: int


def digest(comm: MPI.Intracomm, runs: Sequence[Run], tables: Sequence[np.ndarray]) -> str:
    """A hash of the values and their places. It is a sum, so the ranks' shares of it add up."""
    own, before = 0, 0
    for run, table in zip(runs, tables, strict=True):
        start = before + run.first * table.shape[1] + 1
        mixed = np.arange(start, start + table.size, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        mixed += np.ascontiguousarray(table, float).reshape(-1).view(np.uint64)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):  # SplitMix64
            mixed ^= mixed >> np.uint64(shift)
            mixed *= np.uint64(factor)
        own += int(mixed.sum())
        before += run.total * table.shape[1]
    return f"{comm.allreduce(own) % 2**64:016x}"


def _places(runs: Sequence[Run], widths: Sequence[int]) -> tuple[list[int], int]:
    """Where this rank's rows of each table start in the file, and the file's length."""
    places, end = [], _HEADER_BYTES
    for run, width in zip(runs, widths, strict=True):
        places.append(end + run.first * width * _DOUBLE.itemsize)
        end += run.total * width * _DOUBLE.itemsize
    return places, end


class CheckpointFile:
    """All methods are collective, and raise on all ranks."""

    def __init__(self, comm: MPI.Intracomm, path: str) -> None:
        self._comm, self._name = comm, comm.bcast(path)
        self._path = Path(comm.bcast(os.path.realpath(path)))
        self._partial = Path(f"{self._path}.partial")

    def probe(self, runs: Sequence[Run], widths: Sequence[int]) -> None:
        """Refuse now a place where a checkpoint could not be written later."""
        try:
            with together(self._comm):
                if self._comm.rank == 0:
                    self._refuse_other_file()
            with self._staged() as descriptor:
                if self._comm.rank == 0 and hasattr(os, "posix_fallocate"):
                    os.posix_fallocate(descriptor, 0, _places(runs, widths)[1])
        except OSError as error:
            raise InputError(f"cannot write the checkpoint {self._name}: {error.strerror}") from None

    def _refuse_other_file(self) -> None:
        if self._path.exists() and not (self._path.is_file() and _MAGIC.startswith(self._head(len(_MAGIC)))):
            raise InputError(f"{self._name} exists and is not a checkpoint, so it will not be replaced")

    def _head(self, count: int) -> bytes:
        with self._path.open("rb") as file:
            return file.read(count)

    @contextmanager
    def _staged(self, publish: bool = False) -> Iterator[int]:
        """A new file beside the checkpoint, open on all ranks, which replaces it only when complete."""
        comm = self._comm
        try:
            with together(comm):
                if comm.rank == 0:
                    self._partial.unlink(missing_ok=True)
                    self._partial.touch(exist_ok=False)
            with together(comm):
                if not self._partial.exists():
                    raise InputError(
                        f"rank {comm.rank} cannot see {self._name}: all ranks must share its folder"
                    )
                with self._partial.open("r+b", buffering=0) as file:
                    yield file.fileno()
            with together(comm):
                if publish and comm.rank == 0:
                    self._partial.replace(self._path)
                    _sync_folder(self._path.parent)
        finally:
            if comm.rank == 0:
                with suppress(OSError):
                    self._partial.unlink()

    def write(self, header: dict[str, Any], runs: Sequence[Run], tables: Sequence[np.ndarray]) -> None:
        header = {"version": VERSION, **header, "checksum": digest(self._comm, runs, tables)}
        text = (_MAGIC + json.dumps(header).encode()).ljust(_HEADER_BYTES - 1) + b"\n"
        places, _ = _places(runs, [table.shape[1] for table in tables])
        try:
            with self._staged(publish=True) as descriptor:
                _write_at(descriptor, np.frombuffer(text if self._comm.rank == 0 else b"", np.uint8), 0)
                for place, table in zip(places, tables, strict=True):
                    _write_at(
                        descriptor, np.ascontiguousarray(table, _DOUBLE).reshape(-1).view(np.uint8), place
                    )
                os.fsync(descriptor)
        except OSError as error:
            reason = f"the checkpoint was not written ({error.strerror}); any earlier one is intact"
            raise OSError(error.errno, reason, self._name) from None

    def header(self) -> dict[str, Any]:
        with self._reading():
            text = self._head(_HEADER_BYTES)
            if not _MAGIC.startswith(text[: len(_MAGIC)]):
                raise InputError(f"{self._name} is not a sparsevip checkpoint")
            if len(text) < _HEADER_BYTES:
                raise self.damaged("it ends within its header")
            try:
                header = dict(json.loads(text[len(_MAGIC) :]))
            except (TypeError, ValueError):
                raise self.damaged("its header cannot be read") from None
            if header.get("version") != VERSION:
                found = header.get("version")
                raise InputError(
                    f"{self._name} has format {found}, and this release reads only format {VERSION}"
                )
        return header

    def tables(self, header: dict[str, Any], runs: Sequence[Run], widths: Sequence[int]) -> list[np.ndarray]:
        places, length = _places(runs, widths)
        with self._reading():
            found = self._path.stat().st_size
            if found != length:
                raise self.damaged(f"it has {found} bytes, not {length}")
            tables = [
                np.fromfile(self._path, _DOUBLE, run.rows * width, offset=place)
                .astype(float)
                .reshape(-1, width)
                for run, width, place in zip(runs, widths, places, strict=True)
            ]
        if digest(self._comm, runs, tables) != header.get("checksum"):
            raise self.damaged("its checksum does not match")
        return tables

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with together(self._comm):
                yield
        except OSError as error:
            raise InputError(f"cannot read the checkpoint {self._name}: {error.strerror}") from None

    def damaged(self, how: str) -> InputError:
        return InputError(f"the checkpoint {self._name} is truncated or damaged: {how}")

    def foreign(self, how: str) -> InputError:
        return InputError(f"the checkpoint {self._name} belongs to another problem: {how}")


def _write_at(descriptor: int, data: np.ndarray, place: int) -> None:
    done = 0
    while done < len(data):
        done += os.pwrite(descriptor, data[done:].data, place + done)


def _sync_folder(folder: Path) -> None:
    """Make the new name last through a power cut, where the file system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
