"""The test problems of C. Kanzow and H. Jiang's report of June 1995, Tables 1 to 3.

Its title is "A Continuation Method for the Solution of Monotone Variational Inequality Problems".
It names the problems and does not print them; each module says where its data come from.

    for run in RUNS.values():
        result = sparsevip.solve(run.F, run.ones, **run.arguments)
"""

from . import complementarity, inequalities, programmes
from .run import Row, Run

__all__ = ["RUNS", "WITHOUT_DATA", "Row", "Run"]

RUNS = {run.name: run for table in (inequalities, programmes, complementarity) for run in table.RUNS}
WITHOUT_DATA = {"Watson-2": Row(10, 6, 7, 0.24e-6), "Tobin-spatial": Row(84, 27, 39, 0.43e-6)}
