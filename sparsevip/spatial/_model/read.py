"""Read a model's tables, and make a model of them. All functions are collective."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..._core.petsc import logged
from ..._tables import Faults, Schema, Table, open_source
from .checks import check_cells, check_repeats
from .model import Model, Rows
from .naming import find_markets, number_names
from .reshape import repeat_for_all
from .schema import REQUIRED, SCHEMAS
from .spelling import check_spelling

Tables = dict[str, Table]


def read_tables(
    source: Any, comm: MPI.Intracomm, faults: Faults, schemas: Iterable[Schema], required: Iterable[str] = ()
) -> tuple[Tables, tuple[Path, ...]]:
    """The tables as they are written, and their files. What is wrong in a row goes to ``faults``."""
    opened, schemas = open_source(source, comm), list(schemas)
    opened.expect([schema.name for schema in schemas], faults, required)
    tables = {schema.name: opened.read(schema, faults) for schema in schemas}
    for name, table in tables.items():
        table.broken |= name in required and name not in opened
        if table.total:
            check_cells(Rows(name, table), faults)
    return tables, opened.paths


@logged("VIPModelRead")
def read_model(source: Any, comm: MPI.Intracomm) -> tuple[Model, Tables, tuple[Path, ...]]:
    """The model in a folder, a workbook or a dict, with its tables as they are written and their files."""
    faults = Faults(comm)
    tables, paths = read_tables(source, comm, faults, SCHEMAS.values(), REQUIRED)
    return assemble(tables, comm, faults, []), tables, paths


def assemble(tables: Tables, comm: MPI.Intracomm, faults: Faults, warned: list[str]) -> Model:
    """The model of some tables, unless it has faults. It can be changed without changing them."""
    if not faults.gather():
        tables = repeat_for_all(tables, comm)
    rows = {name: Rows(name, replace(table, columns=dict(table.columns))) for name, table in tables.items()}
    model = Model(comm, rows, {}, faults, warned)
    if not any(table.broken for table in tables.values()):  # or all of its names would seem unknown
        number_names(model)
        check_repeats(model)
        check_spelling(model)
        if not model.names["node"].total:
            faults.add("the model is empty: supply, demand and routes have no rows")
    model.report()
    find_markets(model)
    return model
