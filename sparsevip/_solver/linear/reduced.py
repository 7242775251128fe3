"""The KSP that the plain PETSc options configure: it solves what elimination leaves."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..._core.errors import InputError
from ..._core.petsc import default_options, destroy, forced_option, logged, owning, petsc_reason
from ..._core.result import Status
from ..failure import Halt
from ..reductions import anywhere
from .choice import BOOMERAMG, Choice, choose
from .shell import guarded

_FACTORS = ("lu", "cholesky")
_MUMPS_WORKSPACE_ERRORS = (-8, -9, -14, -15, -17, -20)
_MUMPS_EXTRA_WORKSPACE = 14  # the index of ICNTL, in percent
_MOST_ENLARGEMENTS = 5
_PETSC_RTOL, _PETSC_MAX_IT = 1e-5, 10_000  # what a KSP has until somebody chooses
_OUT_OF_MEMORY, _IN_A_PACKAGE, _NOT_CONVERGED = 55, 76, 91  # PETSc's error codes


class _Users(NamedTuple):
    """What the user has chosen, by option or on the KSP, before we set anything."""

    ksp_type: str
    pc_type: str
    rtol: bool
    max_it: bool


class ReducedSolver:
    """Gives ``ksp`` defaults for each new matrix, wherever the user has not chosen."""

    def __init__(self, comm: MPI.Intracomm, prefix: str) -> None:
        self.comm, self.prefix = comm, prefix
        self.ksp = PETSc.KSP().create(comm)
        self.ksp.setOptionsPrefix(prefix or None)
        self.description = ""
        self.iterations = 0
        self._choice = Choice()
        self._vectors: tuple[PETSc.Vec, ...] = ()
        self._chosen: _Users | None = None
        self._sizes: tuple[int, ...] = ()
        self._mumps_error = self._mumps_extra = 0
        self._context: Any = None  # of the user's Python PC

    def _pc(self) -> AbstractContextManager[PETSc.PC]:
        """On several ranks, a reference that is merely dropped keeps the PC alive until PETSc ends."""
        return owning(self.ksp.getPC())

    @property
    def _users(self) -> _Users:
        if self._chosen is None:
            given, (rtol, _, _, max_it) = PETSc.Options(self.prefix or None), self.ksp.getTolerances()
            with self._pc() as pc:
                pc_type = pc.getType() or "lu" * given.hasName("pc_factor_mat_solver_type")
            self._chosen = _Users(
                given.getString("ksp_type", self.ksp.getType() or ""),
                given.getString("pc_type", pc_type),
                given.hasName("ksp_rtol") or rtol != _PETSC_RTOL,
                given.hasName("ksp_max_it") or max_it != _PETSC_MAX_IT,
            )
        return self._chosen

    @property
    def users_preconditioner(self) -> bool:
        """Whether the user has chosen a preconditioner, by option or on ``ksp``."""
        return bool(self._users.pc_type)

    @property
    def users_tolerance(self) -> bool:
        return self._users.rtol

    def attach(self, operator: PETSc.Mat, mat: PETSc.Mat | None, symmetric: bool, kind: str) -> None:
        """Solve with ``operator`` from now on, preconditioned from ``mat`` if there is one."""
        self.detach()
        users, sizes = self._users, operator.getSizes()[0]
        if anywhere(self.comm, self._sizes not in ((), sizes)):
            self.ksp.reset()
        self._sizes = sizes
        if users.pc_type or mat is None:
            self._choice = Choice(options={"pc_type": users.pc_type or "none"})
        else:
            kind = "direct" if kind == "auto" and users.ksp_type == "preonly" else kind
            self._choice = choose(kind, self.comm, mat, symmetric)
        direct = self._choice.direct
        pc_type = self._choice.options.get("pc_type", "python")
        exact = operator is mat and (pc_type in _FACTORS if direct is None else direct.exact)
        krylov = "cg" if symmetric and operator is mat else "gmres"
        if mat is not None:
            mat.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
            mat.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, symmetric)
        self._defaults: dict[str, Any] = {**self._choice.options, **(BOOMERAMG if pc_type == "hypre" else {})}
        if users.max_it:
            self._defaults.pop("ksp_max_it", None)
        elif not (users.pc_type or mat is None):
            self._defaults.setdefault("ksp_max_it", 200)
        self._operators = operator, mat or operator
        with self._blaming_options(), self._pc() as pc, default_options(self.prefix, self._defaults):
            self.ksp.setType(users.ksp_type or ("preonly" if exact else krylov))
            self.ksp.setOperators(*self._operators)
            pc.setType(pc_type)
            if direct is not None:
                pc.setPythonContext(direct)
            self.ksp.setFromOptions()
            self._context = pc.getPythonContext() if users.pc_type == "python" else None
        self._vectors = operator.createVecs()
        self.description = f"{self._name()} on {sizes[1]} unknowns"

    @contextmanager
    def _blaming_options(self) -> Iterator[None]:
        try:
            yield
        except PETSc.Error as error:
            if error.ierr == _OUT_OF_MEMORY:
                raise MemoryError(petsc_reason(error)) from None
            if error.ierr in (_IN_A_PACKAGE, _NOT_CONVERGED):
                raise Halt(Status.LINEAR_SOLVER_FAILURE, petsc_reason(error)) from None
            pairs = zip(("ksp_type", "pc_type"), self._users, strict=False)
            chosen = " ".join(f"-{self.prefix}{name} {value}" for name, value in pairs if value)
            raise InputError(
                f"PETSc refuses {chosen or 'the linear solver options'}: {petsc_reason(error)}"
            ) from None

    def _name(self) -> str:
        with self._pc() as pc:
            name = pc.getType() if self._choice.direct is None else self._choice.direct.name
            if name in _FACTORS and pc.getFactorSolverType():
                name += f" ({pc.getFactorSolverType()})"
        return name if self.exact else f"{self.ksp.getType()} with {name}"

    @property
    def exact(self) -> bool:
        return bool(self.ksp.getType() == "preonly")

    @property
    def solution(self) -> np.ndarray:
        return self._vectors[0].array_r

    @property
    def right_hand_side(self) -> np.ndarray:
        return self._vectors[1].array_w

    @logged("VIPSetUpKSP")
    def factor(self) -> bool:
        """Set up for the matrix's present values. False if pivots had to be replaced."""
        sound = self._choice.direct is None or not anywhere(self.comm, self._choice.direct.factor())
        self._set_up()
        self._defaults = {}
        for _ in range(_MOST_ENLARGEMENTS):
            if self._mumps_error not in _MUMPS_WORKSPACE_ERRORS:
                break
            # A new analysis takes this setting only from the options.
            name = f"{self.prefix}mat_mumps_icntl_{_MUMPS_EXTRA_WORKSPACE}"
            with forced_option(name, 3 * max(self._mumps_extra, 20)):
                self._set_up()
        return sound

    def _set_up(self) -> None:
        if self._mumps_error:
            self.ksp.reset()  # PETSc would skip every later factorisation with this analysis
        self.ksp.setOperators(*self._operators)
        with (
            guarded(self.comm, self._operators[0], self._context),
            self._blaming_options(),
            default_options(self.prefix, self._defaults),
        ):
            self.ksp.setUp()
            self.ksp.setUpOnBlocks()
        self._mumps_error = 0
        with self._pc() as pc:
            if pc.getType() in _FACTORS and pc.getFactorSolverType() == "mumps":
                with owning(pc.getFactorMatrix()) as factor:
                    self._mumps_error = min(factor.getMumpsInfog(1), 0)
                    self._mumps_extra = factor.getMumpsIcntl(_MUMPS_EXTRA_WORKSPACE)

    def solve(self, tolerance: float) -> str | None:
        """Fill ``solution``; return the reason if that failed."""
        if self._mumps_error:
            self._vectors[0].array_w[:] = np.nan
            return f"MUMPS error {self._mumps_error}"
        if not self._users.rtol:
            self.ksp.setTolerances(rtol=tolerance)
        with guarded(self.comm, self._operators[0], self._context), self._blaming_options():
            self.ksp.solve(self._vectors[1], self._vectors[0])
        self.iterations += self.ksp.getIterationNumber()
        reason = self.ksp.getConvergedReason()
        if reason >= 0:
            return None
        names = (name for name, value in vars(PETSc.KSP.ConvergedReason).items() if value == reason)
        return next(names, str(reason))

    def detach(self) -> None:
        """Let go of the matrix, but not of what a user has built into a preconditioner."""
        destroy(*self._vectors)
        if self._vectors and not self._users.pc_type:
            self.ksp.reset()
        self._vectors = ()

    def destroy(self) -> None:
        self.detach()
        self.ksp.destroy()
