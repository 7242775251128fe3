"""A problem's bounds or limits, checked once, with the names of their rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from mpi4py import MPI

from ..._core.errors import InputError
from ..._core.mpi import offsets, together
from . import given


class Limits:
    """Of the variables or of the constraints, whose ``owner`` is None if there are none."""

    def __init__(self, comm: MPI.Intracomm, owner: Any, kind: str) -> None:
        self.owner, self.kind = owner, kind
        with together(comm):
            self.lower, self.upper = (self._array(side) for side in ("lower", "upper"))
            if len(self.lower) != len(self.upper):
                raise InputError(f"{len(self.lower)} lower and {len(self.upper)} upper limits of the {kind}s")
        self.count = len(self.lower)
        self.starts = offsets(comm, self.count)
        self.first, self.total = int(self.starts[comm.rank]), int(self.starts[-1])
        with together(comm):
            wrong = ~(self.lower <= self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)
            for i in np.flatnonzero(wrong)[:1]:
                raise InputError(
                    f"{self.name(i)} has the lower bound {self.lower[i]:g} and the upper bound "
                    f"{self.upper[i]:g}, and no value lies between them"
                )

    def _array(self, side: str) -> np.ndarray:
        if self.owner is None:
            return np.empty(0)
        values = getattr(self.owner, side, None)
        array = (
            np.empty(()) if values is None else given.numbers(getattr(values, "array_r", values), f"`{side}`")
        )
        if array.ndim != 1:
            raise InputError(f"`{side}` must be an array with an item for each of this rank's {self.kind}s")
        return np.ascontiguousarray(array)

    def name(self, i: int) -> str:
        if callable(getattr(self.owner, "name", None)):
            return str(self.owner.name(int(i)))
        return f"x[{self.first + i}]" if self.kind == "variable" else f"constraint {self.first + i}"
