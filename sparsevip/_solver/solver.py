"""The reusable solver for a distributed problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._core.errors import InputError
from .._core.mpi import as_mpi, private, together
from .._core.petsc import default_options, destroy, single_threaded
from .._core.problem import Problem
from .._core.result import Iteration, Result, Status
from .callbacks import Callbacks
from .driver import Driver
from .failure import Halt
from .kkt import KKT
from .linear.system import ShiftedSystem
from .newton import Newton
from .outcome import conclude
from .paper import PaperDriver
from .phi import Phi
from .progress import Monitor, Progress
from .reductions import anywhere
from .settings import Settings, read_settings


@cache
def _stage() -> PETSc.LogStage:
    return PETSc.Log.Stage("sparsevip solve")


class Solver:
    """Solves a :class:`Problem` on the ranks of ``comm`` (default: all). Every method is collective.

    ``options`` are PETSc options for this solver alone, without dash or prefix. ``settings`` are the
    keywords in docs/api.md. Options in PETSc's database that start with ``prefix`` override both.
    A ``monitor`` is called with each :class:`Iteration`, and stops the solve by returning True.
    Call ``destroy``, or use ``with``, to free the PETSc objects on all ranks at the same time.
    """

    def __init__(
        self,
        problem: Problem,
        comm: Any = None,
        prefix: str = "",
        options: Mapping[str, Any] | None = None,
        *,
        monitor: Monitor | None = None,
        **settings: Any,
    ) -> None:
        self._problem, self._prefix, self._keywords, self._monitor = problem, prefix, settings, monitor
        self._options = {name.lstrip("-"): value for name, value in (options or {}).items()}
        self._comm = private(as_mpi(comm))
        with default_options(prefix, self._options), together(self._comm):
            read_settings(settings, prefix)
        self._kkt = KKT()
        self._system = ShiftedSystem(self._comm, prefix)
        self._callbacks: Callbacks | None = None
        self._newton: Newton | None = None

    @property
    def ksp(self) -> PETSc.KSP:
        """The KSP of the reduced Newton system. Set a type or a PC on it before the first solve."""
        return self._system.reduced.ksp

    def solve(self, x0: np.ndarray | Result, warm: bool = False) -> Result:
        """Solve from this rank's rows of ``x0``, with the problem's present data.

        ``warm`` says that ``x0`` is near a solution, which an earlier :class:`Result` is taken to be.
        """
        with _stage(), default_options(self._prefix, self._options), single_threaded(), np.errstate(all="ignore"):
            with together(self._comm):
                settings = read_settings(self._keywords, self._prefix)
            progress = Progress(self._comm, settings, self._system.reduced, self._monitors(settings))
            phi = self._set_up(settings)
            x, y = self._read_start(x0)
            assert self._newton is not None
            driver = (Driver if settings.method == "auto" else PaperDriver)(phi, self._newton, settings, progress)
            try:
                driver.run(x, y, warm or isinstance(x0, Result))
                ending = Halt(Status.SOLVED, "")
            except Halt as halt:
                ending = halt
            result = conclude(phi, driver.answer, x, ending, progress, settings.tolerance)
            return replace(result, path=tuple(driver.path)) if isinstance(driver, PaperDriver) else result

    def _set_up(self, settings: Settings) -> Phi:
        earlier, self._callbacks = self._callbacks, None
        destroy(earlier)
        self._callbacks = Callbacks(self._problem, self._comm)
        published = settings.method != "auto"
        self._kkt.load(self._callbacks, lift=published)
        phi = Phi(self._kkt, self._system)
        self._system.prefer(settings.linear_solver, settings.eliminate, careful=published)
        if self._newton is None or anywhere(self._comm, self._newton.rows != phi.pairs.size):
            destroy(self._newton)
            self._newton = None
            self._newton = Newton(self._comm, self._prefix, phi.pairs.size)
        return phi

    def _read_start(self, x0: np.ndarray | Result) -> tuple[np.ndarray, np.ndarray | None]:
        assert self._callbacks is not None
        variables, rows = self._callbacks.variables, self._callbacks.rows
        with together(self._comm):
            given = x0.x if isinstance(x0, Result) else x0.array_r if isinstance(x0, PETSc.Vec) else x0
            x = np.asarray(given, dtype=float)
            if x.shape != (variables.count,):
                raise InputError(f"x0 has the shape {x.shape}, but there are {variables.count} variables")
            for i in np.flatnonzero(~np.isfinite(x))[:1]:
                raise InputError(f"the start of {variables.name(i)} is {x[i]}")
        y = np.concatenate([np.empty(0), *x0.multipliers]) if isinstance(x0, Result) else None
        fits = y is not None and len(y) == rows.count and np.isfinite(y).all()
        return x, None if anywhere(self._comm, not fits) else y

    def _monitors(self, settings: Settings) -> list[Monitor]:
        return [monitor for monitor in (settings.verbose and self._print, self._monitor) if monitor]

    def _print(self, it: Iteration) -> None:
        if self._comm.rank == 0:
            line = f"{it.number:4d} residual {it.residual:8.2e} mu {it.mu:8.2e} step {it.step:6.4f}"
            print(f"{line} {it.seconds:8.3f} s  {it.linear_iterations} x {it.linear_solver}", flush=True)

    def destroy(self) -> None:
        destroy(self._newton, self._system, self._kkt, self._callbacks)
        self._newton = self._callbacks = None

    def __enter__(self) -> Solver:
        return self

    def __exit__(self, *failure: object) -> None:
        self.destroy()
