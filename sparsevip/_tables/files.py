"""Read one table from a CSV file, or from the text that stands for a worksheet."""

from __future__ import annotations

from typing import BinaryIO

import numpy as np
from mpi4py import MPI

from .._core.mpi import offsets, together
from .cells import Converter
from .delimited import Layout, Rows, read_layout, read_rows
from .faults import Faults
from .kernels import Cells
from .matrix import unfold
from .table import Schema, Table, Text


def read_file(
    file: BinaryIO,
    label: str,
    schema: Schema,
    faults: Faults,
    comm: MPI.Intracomm,
    is_sheet: bool,
    results: bool,
) -> Table:
    """This rank's rows. Collective; raises InputError on every rank if there is no table to read."""
    with together(comm):
        found = read_layout(file, label, schema, is_sheet) if comm.rank == 0 else None
    layout: Layout = comm.bcast(found)
    header = layout.header
    for fault in header.faults:
        faults.add(f"{label}, row {layout.header_line}: {fault}")
    if not header.fields:
        return Table.without_rows(label, broken=True)
    rows = read_rows(file, label, layout, schema, comm)
    jumps = rows.jumps

    def locate(row: int, column: str | None) -> str:
        jump, line = jumps[np.searchsorted(jumps[:, 0], row, "right") - 1]
        return f"{label}, row {line + row - jump}" + (f", column {column}" if column else "")

    starts = offsets(comm, len(rows))
    table = Table(label, locate, rows=len(rows), first=int(starts[comm.rank]), total=int(starts[-1]))
    converter = Converter(table, schema, faults, comm)
    _check_shape(table, rows, layout, converter, faults)
    columns = rows.columns
    if header.is_matrix:
        assert schema.matrix
        origins, cells = columns[schema.matrix[0]], columns[schema.matrix[2]]
        assert isinstance(origins, Text) and isinstance(cells, Cells)
        titles = header.titles[header.fields[schema.matrix[2]]]
        converter.check_total([origins], cells.values.reshape(len(table), len(titles)).T)
        table, columns = unfold(table, origins, titles, cells, schema.matrix, comm)
        converter = Converter(table, schema, faults, comm)
    converter.fill(columns, "" if is_sheet else layout.separator, results)
    if any(name not in table for name in schema.required):
        return Table.without_rows(label, broken=True)
    return table


def _check_shape(table: Table, rows: Rows, layout: Layout, converter: Converter, faults: Faults) -> None:
    overfull = "this row has a cell under no column's name"
    if not layout.is_sheet:
        comma = layout.separator == ","
        overfull += "; a number or name with a comma in it needs quotes" if comma else ""
        short = "this row has fewer cells than the header; the last ones count as empty"
        faults.cells(table, rows.short, None, short, warning=True)
    converter.reject(rows.overfull, None, overfull)
