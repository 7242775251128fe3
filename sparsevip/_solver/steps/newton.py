"""One damped Newton step on Φ, as a SNES solve. Every method takes its steps here.

SNES holds w and Φ as Vecs and Φ' as a Mat. Its own KSP applies the elimination as a preconditioner,
around the KSP that the user's options configure. petsc4py binds no shell line search, so ours runs as
the pre-check of PETSc's plain one, and hands it a step that is already damped.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..._core.errors import InputError
from ..._core.petsc import default_options, destroy, hollow_vector, option_names, petsc_reason
from ..equations.phi import Phi
from ..linear.shell import Deferred, shell_matrix

_PLAIN_SEARCH = "none" if PETSc.Sys.getVersion() >= (3, 26) else "basic"
_REQUIRED = {"snes_type": "newtonls", "snes_linesearch_type": _PLAIN_SEARCH}
_REFUSED = ("snes_mf", "snes_mf_operator", "snes_fd", "snes_fd_color", "snes_ksp_ew", "snes_test_jacobian")


class StepRule(Protocol):
    phi: Phi

    def residual(self, out: np.ndarray) -> None:
        """Put Φ at the iterate into ``out``, which is ``phi.value``."""

    def linearise(self) -> None:
        """Make ``phi`` ready to solve with Φ' at the iterate."""

    def direction(self, r: np.ndarray, y: np.ndarray) -> None:
        """Put the Newton step for the residual ``r`` into ``y``. It is to be subtracted."""

    def search(self, y: np.ndarray) -> float:
        """Move the iterate along -y, and return the length of the step, or 0 if none will do."""


def armijo(accepts: Callable[[float], bool], lengths: Iterator[float]) -> float:
    """The first of the falling step lengths that the merit test accepts, or 0."""
    return next(filter(accepts, lengths), 0.0)


def backtracking(first: float, factor: float, least: float) -> Iterator[float]:
    while first >= least:
        yield first
        first *= factor


class _Elimination:
    """The preconditioner of the SNES's own KSP."""

    def __init__(self, apply: Callable[..., None]) -> None:
        self.apply = apply

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("  elimination, then the KSP that -ksp_view shows\n")


class Newton:
    def __init__(self, comm: MPI.Intracomm, prefix: str, rows: int) -> None:
        database = PETSc.Options(prefix or None)
        clashes = [name for name, value in _REQUIRED.items() if database.getString(name, value) != value]
        for name in clashes + [name for name in _REFUSED if database.hasName(name)]:
            raise InputError(
                f"-{prefix}{name} does not apply: the Newton step and line search are the method's"
            )
        self.rows = rows
        self._rule: Any = None
        self._deferred = Deferred(0.0)
        self._length = 0.0
        self._w, self._value = hollow_vector(comm, rows), hollow_vector(comm, rows)
        self._matrix = shell_matrix(comm, rows, lambda y: self._rule.phi.multiply(y))

        self._snes = snes = PETSc.SNES().create(comm)
        snes.setOptionsPrefix(prefix or None)
        snes.setFunction(self._deferred.guard(self._form_function), self._value)
        snes.setJacobian(self._deferred.guard(self._form_jacobian), self._matrix)
        ksp = snes.getKSP()
        ksp.setOptionsPrefix(prefix + "vip_newton_")
        ksp.setType("preonly")
        pc = ksp.getPC()
        pc.setType("python")
        pc.setPythonContext(_Elimination(self._deferred.guard(self._apply_inverse)))
        destroy(pc, ksp)
        # Norms after the step cost several passes over w, and only a monitor reads them.
        watched = any(name.startswith(f"{prefix.lower()}snes_monitor") for name in option_names())
        defaults = {**_REQUIRED, "snes_convergence_test": "skip", "snes_linesearch_norms": watched}
        with default_options(prefix, defaults):
            try:
                snes.setFromOptions()
            except PETSc.Error as error:
                self.destroy()
                raise InputError(f"PETSc refuses a -{prefix}snes option: {petsc_reason(error)}") from None
        snes.setTolerances(max_it=1)
        snes.setLineSearchPreCheck(self._deferred.guard(self._search))

    def step(self, rule: StepRule) -> float:
        """Take a step from ``rule.phi.w``; return its length, which is 0 if no step was accepted."""
        self._rule, self._length = rule, 0.0
        self._w.placeArray(rule.phi.w)
        self._value.placeArray(rule.phi.value)
        try:
            with self._deferred.raising():
                self._snes.solve(None, self._w)
        finally:
            self._w.resetArray()
            self._value.resetArray()
            self._rule = None
        return self._length

    def _form_function(self, snes: PETSc.SNES, w: PETSc.Vec, value: PETSc.Vec) -> None:
        self._rule.residual(value.array_w)

    def _form_jacobian(self, snes: PETSc.SNES, w: PETSc.Vec, J: PETSc.Mat, P: PETSc.Mat) -> None:
        self._rule.linearise()

    def _apply_inverse(self, pc: PETSc.PC, r: PETSc.Vec, y: PETSc.Vec) -> None:
        self._rule.direction(r.array_r, y.array_w)

    def _search(self, w: PETSc.Vec, y: PETSc.Vec) -> None:
        self._length = self._rule.search(y.array_w)
        y.scale(self._length)

    def destroy(self) -> None:
        destroy(self._snes, self._matrix, self._value, self._w)
