"""The record of a solve's iterations, and the limits and monitors that may end it."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence

from mpi4py import MPI

from .._core.mpi import together
from .._core.result import Iteration, Status
from .failure import Halt
from .linear.reduced import ReducedSolver
from .reductions import reduce
from .settings import Settings

Monitor = Callable[[Iteration], object]


class Progress:
    def __init__(
        self, comm: MPI.Intracomm, settings: Settings, linear: ReducedSolver, monitors: Sequence[Monitor]
    ) -> None:
        self._comm, self._settings, self._linear, self._monitors = comm, settings, linear, monitors
        self._begun, self._counted = time.perf_counter(), linear.iterations
        self._stop_asked = False
        self.history: list[Iteration] = []

    @property
    def iterations(self) -> int:
        return self.history[-1].number if self.history else 0

    def record(self, mu: float, epsilon: float, step: float, residual: float) -> None:
        """Note the start, or one more step."""
        linear, seconds = self._linear, time.perf_counter() - self._begun
        number = self.iterations + bool(self.history)
        inner, self._counted = linear.iterations - self._counted, linear.iterations
        self.history.append(Iteration(number, mu, epsilon, step, residual, inner, linear.description, seconds))
        if self._monitors:
            with together(self._comm):
                answers = [bool(monitor(self.history[-1])) for monitor in self._monitors]
                self._stop_asked = any(answers)

    def permit_step(self) -> None:
        """Raise :class:`Halt` on all ranks if the solve must end before another step."""
        limit, most = self._settings.time_limit, self._settings.max_iterations
        if self._monitors or limit is not None:
            asked, seconds = reduce(self._comm, maxima=[self._stop_asked, time.perf_counter() - self._begun])
            if asked:
                raise Halt(Status.STOPPED, "a monitor asked to stop")
            if limit is not None and seconds >= limit:
                raise Halt(Status.TIME_LIMIT, f"the time limit of {limit:g} s has passed")
        if self.iterations >= most:
            raise Halt(Status.ITERATION_LIMIT, f"the limit of {most} iterations was reached")
