from __future__ import annotations
from .._tables import Faults, open_source
from ._naming import name_tables
from ._schema import REQUIRED, SCHEMAS


def read_model(model, comm):
    faults = Faults(comm)
    source = open_source(model, comm)
    source.expect(SCHEMAS, faults, required=REQUIRED)
    tables = {name: source.read(schema, faults) for name, schema in SCHEMAS.items()}
    faults.raise_if_any()
    return name_tables(comm, tables, faults)
