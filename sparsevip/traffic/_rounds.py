"""The outer loop: find shortest paths, solve among the detours that they suggest, and repeat."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from .. import InputError, Status
from .._core.mpi import together
from ._costs import total
from ._inner import InnerSolver
from ._model import Model
from ._problem import Rerouting
from ._routes import Routes

_TOLERANCE = 0.02  # of each round's solve; more accuracy is lost when the detours change
_RELUCTANCE = 0.5  # to move flow, over the average excess cost
_EXTRA_ROUNDS = 2  # from the gap asked for towards the aim
_PATIENCE = 40  # rounds without progress
_LISTED_PAIRS = 5


@dataclass(frozen=True)
class Limits:
    gap: float
    iterations: float
    deadline: float  # by time.perf_counter

    @property
    def aim(self) -> float:
        """A tiny gap is asked for to fix the flows, and on a nearly empty link it barely does that."""
        return max(self.gap / 100, 1e-15) if self.gap <= 1e-9 else self.gap


class State(NamedTuple):
    """Feasible flows, and what fresh shortest paths say of them. ``least`` is for this rank's pairs."""

    flows: np.ndarray
    costs: np.ndarray
    least: np.ndarray
    relative_gap: float
    average_excess: float


class Outcome(NamedTuple):
    best: State
    status: Status
    message: str
    rounds: int
    iterations: int


class Rounds:
    def __init__(self, model: Model, routes: Routes, limits: Limits, comm: MPI.Intracomm) -> None:
        self._model, self._routes, self._limits, self._comm = model, routes, limits, comm
        self._demand = comm.allreduce(model.trips.demand.sum())
        self._inner = InnerSolver(model.symmetric)
        self._rounds = 0

    def run(self, monitor: Callable[[int, float], object] | None) -> Outcome:
        routes = self._routes
        best = state = self._measure(routes.load(self._model.costs.base))
        self._require_paths(state)
        progress = extra = 0
        while True:
            with together(self._comm):
                asked = bool(monitor and monitor(self._rounds, state.relative_gap))
            if state.relative_gap < 0.99 * best.relative_gap:
                progress = self._rounds
            best = min(best, state, key=lambda each: each.relative_gap)
            ending = self._failure(state, asked, self._rounds - progress)
            if best.relative_gap <= self._limits.gap:
                extra += 1
                if ending or extra > _EXTRA_ROUNDS or best.relative_gap <= self._limits.aim:
                    ending = Status.SOLVED, f"the relative gap is at most {self._limits.gap:g}"
            if ending:
                return Outcome(best, *ending, self._rounds, self._inner.iterations)
            state = self._measure(self._improve(state))
            self._rounds += 1

    def _measure(self, flows: np.ndarray) -> State:
        costs = self._model.costs.at(self._model.weights @ flows)
        least = self._routes.survey(costs)
        ideal = self._comm.allreduce(float(np.sum(self._model.trips.demand * least)))
        excess = abs(total(flows, costs) - ideal)  # negative only by rounding
        gap = excess / ideal if ideal else math.inf if excess else 0.0
        return State(flows, costs, least, math.inf if math.isnan(gap) else gap, excess / (self._demand or 1))

    def _require_paths(self, first: State) -> None:
        trips, network = self._model.trips, self._model.network
        if not np.isfinite(total(first.flows, first.costs)):
            return  # an overflow cuts paths too, and has its own message
        cut = np.flatnonzero(np.isinf(first.least))
        count = self._comm.allreduce(len(cut))
        if count == 0:
            return
        pairs = [
            f"{trips.paths[trips.vehicle_class[k]]}: no path leads from {network.nodes[trips.origin[k]]} "
            f"to {network.nodes[trips.destination[k]]}, which has {trips.demand[k]:g} trips"
            for k in cut[:_LISTED_PAIRS]
        ]
        lines = self._comm.allreduce(pairs)[:_LISTED_PAIRS]
        if count > len(lines):
            lines.append(f"... and {count - len(lines):,} more pairs")
        if 0 < network.first_through < len(network.nodes):
            first_through = network.nodes[network.first_through]
            lines.append(f"By <FIRST THRU NODE>, paths cannot pass through the nodes below {first_through}.")
        elif network.first_through:
            lines.append("By <FIRST THRU NODE>, paths cannot pass through any node.")
        raise InputError("\n".join(lines))

    def _failure(self, state: State, asked: bool, idle: int) -> tuple[Status, str] | None:
        limits = self._limits
        if not math.isfinite(state.average_excess):
            link = np.where(state.flows > 0, state.costs, 0).max(axis=0).argmax()
            load = f"{state.flows[:, link].sum():g} vehicles"
            return (
                Status.EVALUATION_ERROR,
                f"the cost of {self._model.network.name(link)} overflows at {load}",
            )
        if self._comm.allreduce(asked):
            return Status.STOPPED, "a monitor asked to stop"
        if self._inner.iterations >= limits.iterations:
            return Status.ITERATION_LIMIT, f"the limit of {limits.iterations} iterations was reached"
        if self._seconds_left() <= 0:
            return Status.TIME_LIMIT, "the time limit has passed"
        if idle >= _PATIENCE:
            cause = self._inner.failure and f". In the last, {self._inner.failure}"
            return Status.STALLED, f"the relative gap has not fallen in {_PATIENCE} rounds{cause}"
        return None

    def _seconds_left(self) -> float:
        return self._comm.allreduce(self._limits.deadline - time.perf_counter(), MPI.MIN)

    def _improve(self, state: State) -> np.ndarray:
        detours = self._routes.detours()
        rerouting = Rerouting(
            self._model, state.flows, detours, _RELUCTANCE * state.average_excess, self._comm
        )
        if not rerouting.first_saving > 0:
            return state.flows
        steps = self._limits.iterations - self._inner.iterations
        amounts = self._inner.solve(rerouting, _TOLERANCE, steps, self._seconds_left())
        return self._routes.move(detours, rerouting.without_trickles(amounts, _TOLERANCE), state.costs)
