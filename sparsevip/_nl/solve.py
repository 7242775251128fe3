"""From a .nl file to an answer in the file's own terms."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from .. import InputError, Solver, Status
from .._core.mpi import together
from .complementarity import Complementarity
from .model import Model
from .programme import Programme
from .screening import screen

ABSOLUTE_TOLERANCE = 1e-6  # PATH's default


@dataclass(frozen=True)
class Answer:
    """``residual`` is the absolute natural residual. All ranks hold the whole of ``x`` and ``duals``."""

    status: Status
    message: str
    iterations: int
    error: float
    residual: float
    x: np.ndarray
    duals: np.ndarray


@contextmanager
def opened(path: Path, comm: MPI.Intracomm) -> Iterator[Model]:
    """Collective."""
    with together(comm):
        if comm.rank == 0:
            screen(path)
    with together(comm):
        model = Model(path)
    with closing(model):
        yield model


def formulate(model: Model, comm: MPI.Intracomm) -> Complementarity | Programme:
    pairs = np.flatnonzero(model.partner >= 0)
    # JuMP always writes an objective, and Pyomo's users often add one.
    equations = np.count_nonzero(model.row_lower == model.row_upper)
    is_system = equations == len(model.partner) == np.count_nonzero(model.lower < model.upper)
    if not model.objectives or (model.constant_objective and (len(pairs) or is_system)):
        return Complementarity(model, comm)
    if len(pairs):
        raise InputError(
            f"{model.path}: the model has both an objective and complementarity conditions "
            f"({model.list_rows(pairs)}), and sparsevip does not solve such MPECs. Remove one or the other"
        )
    return Programme(model, comm)


def solve(
    model: Model,
    problem: Complementarity | Programme,
    comm: MPI.Intracomm,
    atol: float = ABSOLUTE_TOLERANCE,
    **settings: Any,
) -> Answer:
    """Collective. "Solved" needs the solver's relative error within ``tol``, and the residual in ``atol``."""
    if problem.size == 0:
        x, duals, *_ = problem.restore(None)
        return Answer(Status.SOLVED, "all variables are fixed", 0, 0.0, 0.0, x, duals)
    with Solver(problem, comm, atol=atol if atol < np.inf else None, **settings) as solver:
        result = solver.solve(problem.start)
    x, duals, *residuals = problem.restore(result)
    residual = float(np.concatenate(residuals).max())
    status, message = result.status, result.message
    if result.success and not residual <= atol:
        worst = int(np.concatenate(residuals).argmax())
        name = model.variable_name(worst) if worst < len(x) else model.row_name(worst - len(x))
        status, message = Status.STALLED, f"{name} is violated by {residual:.1e}, which is over atol"
    return Answer(status, message, result.nit, result.error, residual, x, duals)
