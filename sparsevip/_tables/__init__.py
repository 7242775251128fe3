"""Tables in and out, with the rows divided among the ranks.

Reading::

    ROUTES = Schema("routes", text=("from", "to"), numbers=("cost", "capacity"),
                    required=("from", "to", "cost"), matrix=("from", "to", "cost"))
    faults = Faults(comm)
    source = open_source(model, comm)       # a folder, a workbook, or a dict of tables
    source.expect(["supply", "routes"], faults, required=["routes"])
    routes = source.read(ROUTES, faults)    # this rank's run of rows
    capacity = routes.number("capacity", np.inf)
    faults.cells(routes, capacity < 0, "capacity", "a capacity cannot be negative")
    faults.raise_if_any()                   # one InputError, on every rank, that lists them all

Writing::

    folder = ResultFolder(out, comm, inputs=source.paths)
    folder.probe()                          # before the long work
    with folder:                            # the files appear together at the end, or not at all
        folder.table("flows", {"from": routes.text("from"), "flow": flow})
        folder.summary({"status": "solved"})

``open_source(out, comm, results=True)`` reads such a folder back.
"""

from .faults import Faults
from .repeats import find_repeats
from .results import ResultFolder
from .source import TABLE_FILES, Source, open_source, read_single
from .suggest import did_you_mean, nearest
from .table import Schema, Table, Text
from .units import same_unit

__all__ = [
    "TABLE_FILES",
    "Faults",
    "ResultFolder",
    "Schema",
    "Source",
    "Table",
    "Text",
    "did_you_mean",
    "find_repeats",
    "nearest",
    "open_source",
    "read_single",
    "same_unit",
]
