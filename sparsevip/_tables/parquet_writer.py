"""Write a table as one Parquet file. Only rank 0 opens it, which is safe on a network file system."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from mpi4py import MPI

from .._core.mpi import private, together
from . import arrow
from .table import Text

_GROUP_ROWS = 1 << 18  # a rank that reads the file decodes at most this many rows of another's


def write_parquet(comm: MPI.Intracomm, path: Path, columns: Mapping[str, np.ndarray | Text]) -> None:
    """Write each rank's rows in rank order. Collective, and raises on all ranks."""
    comm = private(comm)
    rows = len(next(iter(columns.values())))
    # A rank without rows may not know what kind its columns are.
    kinds = comm.allgather((rows, [_kind(column) for column in columns.values()]))
    voting = [part for count, part in kinds if count] or [kinds[0][1]]
    types = [(pa.int64(), pa.float64(), pa.string())[max(kind)] for kind in zip(*voting, strict=True)]
    schema = pa.schema(list(zip(columns, types, strict=True)))
    own = _groups(columns, rows, schema)
    with together(comm):
        if comm.rank == 0:
            others = _received(comm, schema)
            try:
                _write(path, schema, chain(own, others))
            finally:
                for _ in others:  # after a failure, their senders still wait
                    pass
        else:
            try:
                for group in own:
                    comm.ssend(group.serialize().to_pybytes(), 0)
            finally:
                comm.ssend(None, 0)


def _kind(column: np.ndarray | Text) -> int:
    return 2 if isinstance(column, Text) else int(column.dtype.kind == "f")


def _groups(columns: Mapping[str, np.ndarray | Text], rows: int, schema: Any) -> Iterator[Any]:
    if rows:
        takers = [
            arrow.from_text(column)
            if isinstance(column, Text)
            else arrow.from_numbers(column.astype(float if kind == pa.float64() else np.int64, copy=False))
            for column, kind in zip(columns.values(), schema.types, strict=True)
        ]
    for start in range(0, rows, _GROUP_ROWS):
        arrays = [take(slice(start, start + _GROUP_ROWS)) for take in takers]
        yield pa.RecordBatch.from_arrays(arrays, schema=schema)


def _received(comm: MPI.Intracomm, schema: Any) -> Iterator[Any]:
    for rank in range(1, comm.size):
        while (message := comm.recv(source=rank)) is not None:
            yield pa.ipc.read_record_batch(pa.py_buffer(message), schema)


def _write(path: Path, schema: Any, groups: Iterator[Any]) -> None:
    names = [field.name for field in schema if field.type == pa.string()]
    with open(path, "wb") as file:
        with pq.ParquetWriter(file, schema, use_dictionary=names) as writer:
            for group in groups:
                writer.write_batch(group)
        file.flush()
        os.fsync(file.fileno())  # a full disk may show only now
