"""Large sparse variational inequalities and complementarity problems, on PETSc.

Names load on first use, so that importing the package starts neither MPI nor PETSc.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._core.bootstrap import expose_petsc4py as _expose_petsc4py
from ._core.errors import InputError
from ._core.result import Condition, Iteration, PathPoint, Result, Status

if TYPE_CHECKING:
    from ._core.problem import Constraints, Problem
    from ._solver.arrays import solve
    from ._solver.solver import Solver

__version__ = "0.1.0"
__all__ = [
    "Condition",
    "Constraints",
    "InputError",
    "Iteration",
    "PathPoint",
    "Problem",
    "Result",
    "Solver",
    "Status",
    "solve",
]

_HOMES = {
    "Constraints": "._core.problem",
    "Problem": "._core.problem",
    "Solver": "._solver.solver",
    "solve": "._solver.arrays",
}

_expose_petsc4py()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sparsevip' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
