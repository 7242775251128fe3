"""Finished runs as bytes, and the folder that keeps them until the batch is written.

A run's file is named after all that its answer depends on, so a batch finds its own runs and no others.
It is written under another name and then renamed, and has a checksum. So there are no locks and no shared
files, and a file that a crash has cut short only means that its run is solved again.
"""

from __future__ import annotations

import hashlib
import json
import os
import uuid
import zlib
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.errors import InputError
from ..._tables import Text
from .._result_tables import Columns

FOLDER = "unfinished"
_MAGIC = b"sparsevip run 1\n"


def pack(record: Mapping[str, Any], tables: Mapping[str, Columns]) -> bytes:
    """A line of JSON with the record and where each column is, and then the arrays."""
    pieces: list[bytes] = []

    def add(array: np.ndarray) -> list[Any]:
        start = sum(map(len, pieces))
        pieces.append(array.tobytes())
        return [array.dtype.str, len(array), start]

    layout = {
        name: {
            title: [add(cells.codes), add(cells.values)] if isinstance(cells, Text) else [add(cells)]
            for title, cells in columns.items()
        }
        for name, columns in tables.items()
    }
    return b"".join([json.dumps({"record": record, "tables": layout}).encode(), b"\n", *pieces])


class Packed:
    """What :func:`pack` made. Its columns are read-only views of the bytes."""

    def __init__(self, data: bytes) -> None:
        self._data, self._start = data, data.index(b"\n") + 1
        header = json.loads(data[: self._start])
        self.record: dict[str, Any] = header["record"]
        self.layout: dict[str, dict[str, list[Any]]] = header["tables"]

    def table(self, name: str) -> Columns:
        columns: Columns = {}
        for title, parts in self.layout.get(name, {}).items():
            arrays = [np.frombuffer(self._data, kind, count, self._start + at) for kind, count, at in parts]
            columns[title] = Text(*arrays) if len(arrays) == 2 else arrays[0]
        return columns


def key_of(*facts: Any) -> str:
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:32]


class Journal:
    """Without a folder of results, it keeps nothing. No method is collective."""

    def __init__(self, out: Path | None) -> None:
        self._folder = None if out is None else out / FOLDER

    def find(self, key: str) -> bytes | None:
        if self._folder is not None:
            with suppress(OSError):
                content = (self._folder / f"{key}.run").read_bytes()
                data = content[len(_MAGIC) + 4 :]
                if content.startswith(_header(data)) and data:
                    return data
        return None

    def keep(self, key: str, data: bytes) -> None:
        if self._folder is None:
            return
        partial = self._folder / f"{key}.{uuid.uuid4().hex}.part"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with open(partial, "wb") as file:
                file.writelines([_header(data), data])
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self._folder / f"{key}.run")
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            raise InputError(f"cannot keep a run in {self._folder}: {error.strerror or error}") from None

    def forget(self, keys: Collection[str]) -> None:
        """Remove these runs, and the folder if no other batch has runs in it."""
        if self._folder is not None:
            with suppress(OSError):
                for name in os.listdir(self._folder):
                    if name.partition(".")[0] in keys:
                        (self._folder / name).unlink(missing_ok=True)
                self._folder.rmdir()


def _header(data: bytes) -> bytes:
    return _MAGIC + zlib.crc32(data).to_bytes(4, "little")
