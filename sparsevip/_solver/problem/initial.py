"""The point that a caller gives, as local arrays."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.errors import InputError
from ..._core.mpi import together
from ..._core.result import Result
from ..reductions import anywhere
from . import given
from .callbacks import Callbacks


def read_start(callbacks: Callbacks, x0: Any) -> tuple[np.ndarray, np.ndarray | None]:
    """x from an array, a Vec or a Result, and a Result's multipliers if they fit the constraints."""
    variables, rows = callbacks.variables, callbacks.rows
    with together(callbacks.comm):
        x = given.numbers(x0.x if isinstance(x0, Result) else getattr(x0, "array_r", x0), "x0")
        if x.shape != (variables.count,):
            here = f" on rank {callbacks.comm.rank}" * (callbacks.comm.size > 1)
            raise InputError(f"x0 has the shape {x.shape}, but there are {variables.count} variables{here}")
        for i in np.flatnonzero(~np.isfinite(x))[:1]:
            raise InputError(f"the start of {variables.name(i)} is {x[i]}")
    y = np.concatenate([np.empty(0), *x0.multipliers]) if isinstance(x0, Result) else None
    fits = y is not None and len(y) == rows.count and np.isfinite(y).all()
    return x, None if anywhere(callbacks.comm, not fits) else y
