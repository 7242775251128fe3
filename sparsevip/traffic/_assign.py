"""The public entry point."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.errors import InputError
from .._core.mpi import as_mpi, private
from .._core.petsc import single_threaded
from ._assignment import Assignment
from ._model import File, read_model
from ._rounds import Limits, Rounds
from ._routes import Routes


def assign(
    network: File,
    trips: File | Sequence[File] | Mapping[str, File],
    *,
    gap: float = 1e-10,
    objective: str = "user",
    weights: ArrayLike | None = None,
    time_factor: ArrayLike | None = None,
    toll_factor: ArrayLike | None = None,
    distance_factor: ArrayLike | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    monitor: Callable[[int, float], object] | None = None,
    comm: Any = None,
) -> Assignment:
    """Find the user equilibrium, or with ``objective="system"`` the system optimum. Collective.

    ``network`` and ``trips`` are TNTP files. Several trips files, perhaps with names, are classes of
    vehicles. ``weights[j]`` is the load of one vehicle of class j, or ``weights[k][j]`` that load as
    class k feels it. The factors, one for all classes or one for each, multiply the travel time and
    turn tolls and lengths into time; the last two default to the files' own, or 0.

    The solve ends when the relative gap is at most ``gap``, after ``max_iterations`` Newton steps or
    ``time_limit`` seconds, or when ``monitor(round, relative_gap)`` returns True. Bad input raises
    :class:`sparsevip.InputError` on all ranks of ``comm`` (default: all).
    """
    if not (isinstance(gap, Real) and 1e-15 <= gap < math.inf):
        raise InputError(f"gap must be a number of at least 1e-15, where rounding begins, not {gap!r}")
    steps, seconds = _limit("max_iterations", max_iterations), _limit("time_limit", time_limit)
    comm = private(as_mpi(comm))
    begun = time.perf_counter()
    factors = {"time": time_factor, "toll": toll_factor, "distance": distance_factor}
    with single_threaded(), np.errstate(over="ignore", invalid="ignore"):
        model = read_model(network, trips, comm, objective, weights, **factors)
        read = time.perf_counter()
        limits = Limits(gap, steps, read + seconds)
        outcome = Rounds(model, Routes(model.network, model.trips, comm), limits, comm).run(monitor)
        return Assignment(model, outcome, {"read": read - begun, "solve": time.perf_counter() - read}, comm)


def _limit(name: str, value: float | None) -> float:
    if value is None:
        return math.inf
    if not (isinstance(value, Real) and value >= 0):
        raise InputError(f"{name} must be a number of at least 0, not {value!r}")
    return value
