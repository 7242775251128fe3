"""The reusable solver for a distributed problem."""

from __future__ import annotations

import os
import warnings
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .._core.errors import InputError
from .._core.mpi import as_mpi, private, together
from .._core.petsc import default_options, destroy, single_threaded, staged
from .._core.problem import Problem
from .._core.result import Iteration, Result, Status
from . import given
from .callbacks import Callbacks
from .driver import Driver
from .failure import Halt
from .kkt import KKT
from .linear.system import ShiftedSystem
from .newton import Newton
from .options import UnusedOptionWarning, checked_options, print_help, unused_by_solver
from .outcome import conclude
from .pairs import Scale
from .paper import PaperDriver
from .phi import Phi
from .progress import Monitor, Progress
from .reductions import anywhere
from .restart.checkpoint import Checkpoints
from .restart.signals import Signals
from .settings import Settings, file_name, read_settings
from .starts import read_start


class Solver:
    """Solves a :class:`Problem` on the ranks of ``comm`` (default: all). Every method is collective.

    ``options`` are PETSc options for this solver alone, without dash or prefix. ``settings`` are the
    keywords in docs/api.md. Options in PETSc's database that start with ``prefix`` override both.
    A ``monitor`` is called with each :class:`Iteration`, and stops the solve by returning True.
    Call ``destroy``, or use ``with``, to free the PETSc objects on all ranks at the same time.
    """

    _alive = False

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
        self._comm = private(as_mpi(comm))
        with together(self._comm):
            self._options = checked_options(prefix, options)
            if monitor is not None:
                given.function(monitor, "monitor")
        with default_options(prefix, self._options):
            self._settings()
            print_help(self._comm, prefix)
        self._kkt = KKT()
        self._system = ShiftedSystem(self._comm, prefix)
        self._callbacks: Callbacks | None = None
        self._newton: Newton | None = None
        self._scale: Scale | None = None
        self._signals = Signals()
        self._adopted: list[tuple[weakref.ref[Any], Any]] = []
        self._borrower: object = None  # whose matrix the KSP has, if it is not the last solve's
        self._alive, self._alone, self._busy, self._options_checked = True, self._comm.size == 1, False, False

    @property
    def ksp(self) -> PETSc.KSP:
        """The KSP of the reduced Newton system. Set a type or a PC on it before the first solve."""
        return self._system.reduced.ksp

    def solve(self, x0: np.ndarray | Result, warm: bool = False) -> Result:
        """Solve from this rank's rows of ``x0``, with the problem's present data.

        ``warm`` says that ``x0`` is near a solution, which an earlier :class:`Result` is taken to be.
        """
        return self._run(x0, warm, None)

    def resume(self, path: str | os.PathLike[str]) -> Result:
        """Continue from a checkpoint of the same problem, which any number of ranks may have written."""
        with together(self._comm):
            name = file_name(path, "the checkpoint")
        return self._run(None, True, name)

    def _run(self, x0: Any, warm: bool, resumed_from: str | None) -> Result:
        with self._working():
            settings = self._settings()
            with self._signals.caught() if settings.checkpoint else nullcontext():
                result = self._solve(settings, x0, warm, resumed_from)
            if result.nit and not self._options_checked:
                self._options_checked = True
                for complaint in unused_by_solver(self._comm, self._prefix, self._options):
                    warnings.warn(complaint, UnusedOptionWarning, stacklevel=3)
            return result

    def _solve(self, settings: Settings, x0: Any, warm: bool, resumed_from: str | None) -> Result:
        progress = Progress(self._comm, settings, self._system.reduced, self._monitors(settings))
        phi, published = self._set_up(settings), settings.method != "auto"
        if settings.checkpoint or resumed_from:
            checkpoints = Checkpoints(phi, interior=not published)
        if settings.checkpoint:
            checkpoints.probe(settings.checkpoint)
            progress.keep_checkpoints(checkpoints, self._signals)
        x, y, w = (
            checkpoints.load(resumed_from) if resumed_from else (*read_start(phi.kkt.callbacks, x0), None)
        )
        warm = anywhere(self._comm, warm or isinstance(x0, Result))
        assert self._newton is not None
        driver = (PaperDriver if published else Driver)(phi, self._newton, settings, progress)
        try:
            if isinstance(driver, Driver):
                driver.run(x, y, warm, w)
            else:
                driver.run(x, y, warm)
            ending = Halt(Status.SOLVED, "")
        except Halt as halt:
            ending = halt.with_traceback(None)  # which would tie this frame's arrays into a cycle
        self._scale = None if published else phi.scale
        result = conclude(phi, driver.answer, x, ending, progress, settings.tolerance)
        return replace(result, path=tuple(driver.path)) if isinstance(driver, PaperDriver) else result

    @contextmanager
    def _working(self) -> Iterator[None]:
        """The solver's options, log stage and threads, for the length of one call."""
        if not self._alive:
            raise InputError("this Solver has been destroyed")
        if self._busy:
            raise InputError("this Solver is in the middle of a solve: use another inside a callback")
        self._busy = True
        try:
            with staged(), default_options(self._prefix, self._options), single_threaded():
                with np.errstate(all="ignore"):
                    yield
        finally:
            self._busy = False

    def _settings(self) -> Settings:
        with together(self._comm):
            settings = read_settings(self._keywords, self._prefix)
        shared = replace(settings, mu_rule=None, verbose=False, time_limit=settings.time_limit is not None)
        if not self._comm.allreduce(self._comm.bcast(shared) == shared, MPI.LAND):
            raise InputError("the solver's settings and options must be the same on all ranks")
        return settings

    def _set_up(self, settings: Settings) -> Phi:
        self._borrower, earlier = None, self._callbacks
        self._callbacks = Callbacks(self._problem, self._comm, earlier)
        destroy(earlier)
        published = settings.method != "auto"
        self._kkt.load(self._callbacks, lift=published)
        phi = Phi(self._kkt, self._system)
        self._system.prefer(settings.linear_solver, settings.eliminate, careful=published)
        if self._newton is None or anywhere(self._comm, self._newton.rows != phi.pairs.size):
            destroy(self._newton)
            self._newton = None
            self._newton = Newton(self._comm, self._prefix, phi.pairs.size)
        return phi

    def _monitors(self, settings: Settings) -> list[Monitor]:
        """Some on every rank if any rank has one, since the ranks then confer after each step."""
        monitors = [self._print] * settings.verbose + ([] if self._monitor is None else [self._monitor])
        return (monitors or [lambda it: None]) if anywhere(self._comm, monitors) else []

    def _print(self, it: Iteration) -> None:
        if self._comm.rank == 0:
            line = f"{it.number:4d} residual {it.residual:8.2e} mu {it.mu:8.2e} step {it.step:6.4f}"
            print(f"{line} {it.seconds:8.3f} s  {it.linear_iterations} x {it.linear_solver}", flush=True)

    def _adopt(self, owner: object, objects: Any) -> None:
        """Destroy ``objects`` with the solver, or at a later call once no rank holds ``owner``."""
        wanted = [anywhere(self._comm, reference() is not None) for reference, _ in self._adopted]
        destroy(*(each for (_, each), kept in zip(self._adopted, wanted, strict=True) if not kept))
        self._adopted = [*compress(self._adopted, wanted), (weakref.ref(owner), objects)]

    def destroy(self) -> None:
        if self._alive:
            self._alive = False
            destroy(
                self._newton, self._system, self._kkt, self._callbacks, *(each for _, each in self._adopted)
            )
            self._newton = self._callbacks = self._scale = self._borrower = None
            self._adopted = []

    def __enter__(self) -> Solver:
        return self

    def __exit__(self, *failure: object) -> None:
        self.destroy()

    def __del__(self) -> None:
        # Only a rank that works alone can choose its own moment.
        if self._alive and self._alone and not PETSc.Sys.isFinalized():
            self.destroy()
