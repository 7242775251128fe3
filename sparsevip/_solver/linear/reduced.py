"""The KSP that the plain PETSc options configure: it solves what elimination leaves."""

from __future__ import annotations

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..._core.petsc import default_options, destroy, logged
from ..reductions import anywhere
from .choice import BOOMERAMG, Choice, choose

_FACTORS = ("lu", "cholesky")
_MUMPS_WORKSPACE_ERRORS = (-8, -9, -14, -15, -17, -20)
_MUMPS_EXTRA_WORKSPACE = 14  # the index of ICNTL, in percent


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
        self._users: tuple[str | None, str | None] | None = None

    @property
    def users_preconditioner(self) -> bool:
        """Whether the user has chosen a preconditioner, by option or on ``ksp``."""
        if self._users is None:
            given = PETSc.Options(self.prefix)
            package = "lu" if given.hasName("pc_factor_mat_solver_type") else None
            ksp_type = given.getString("ksp_type", self.ksp.getType() or "")
            pc_type = given.getString("pc_type", self.ksp.getPC().getType() or package or "")
            self._users = ksp_type or None, pc_type or None
            self._own_tolerance = not given.hasName("ksp_rtol") and self.ksp.getTolerances()[0] == 1e-5
        return self._users[1] is not None

    def attach(self, operator: PETSc.Mat, mat: PETSc.Mat | None, symmetric: bool, kind: str) -> None:
        """Solve with ``operator`` from now on, preconditioned from ``mat`` if there is one."""
        self.detach()
        if self.users_preconditioner or mat is None:
            self._choice = Choice(options={"pc_type": (self._users and self._users[1]) or "none"})
        else:
            self._choice = choose(kind, self.comm, mat, symmetric)
        pc, direct = self.ksp.getPC(), self._choice.direct
        pc_type = self._choice.options.get("pc_type", "python")
        exact = operator is mat and (direct is not None or pc_type in _FACTORS)
        krylov = "cg" if symmetric and operator is mat else "gmres"
        self.ksp.setType((self._users and self._users[0]) or ("preonly" if exact else krylov))
        self.ksp.setOperators(operator, mat or operator)
        pc.setType(pc_type)
        if direct is not None:
            pc.setPythonContext(direct)
        if mat is not None:
            mat.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
            mat.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, symmetric)
        self._defaults: dict[str, Any] = {**self._choice.options, **(BOOMERAMG if pc_type == "hypre" else {})}
        if self.ksp.getTolerances()[3] == 10_000 and not self.users_preconditioner and mat is not None:
            self._defaults["ksp_max_it"] = 200
        with default_options(self.prefix, self._defaults):
            self.ksp.setFromOptions()
        self._vectors = operator.createVecs()
        self._operators = operator, mat or operator
        self.description = f"{self._name()} on {operator.getSize()[0]} unknowns"

    def _name(self) -> str:
        pc, direct = self.ksp.getPC(), self._choice.direct
        name = pc.getType() if direct is None else direct.name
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
        self.ksp.setOperators(*self._operators)
        with default_options(self.prefix, self._defaults):
            self.ksp.setUp()
            self.ksp.setUpOnBlocks()
            self._defaults = {}
        for _ in range(8):
            if not self._enlarge_workspace():
                break
        return sound

    def _enlarge_workspace(self) -> bool:
        """Factor again with more room if MUMPS has run out of it."""
        pc = self.ksp.getPC()
        if pc.getType() not in _FACTORS or pc.getFactorSolverType() != "mumps":
            return False
        factor = pc.getFactorMatrix()
        short = factor.getMumpsInfog(1) in _MUMPS_WORKSPACE_ERRORS
        if short:
            extra = factor.getMumpsIcntl(_MUMPS_EXTRA_WORKSPACE)
            factor.setMumpsIcntl(_MUMPS_EXTRA_WORKSPACE, 2 * max(extra, 20))
        destroy(factor)
        if short:
            self._operators[1].assemble()
            self.ksp.setOperators(*self._operators)
            self.ksp.setUp()
        return bool(short)

    def solve(self, tolerance: float) -> str | None:
        """Fill ``solution``; return PETSc's reason if that failed."""
        if self._own_tolerance:
            self.ksp.setTolerances(rtol=tolerance)
        self.ksp.solve(self._vectors[1], self._vectors[0])
        self.iterations += self.ksp.getIterationNumber()
        reason = self.ksp.getConvergedReason()
        if reason >= 0:
            return None
        names = (name for name, value in vars(PETSc.KSP.ConvergedReason).items() if value == reason)
        return next(names, str(reason))

    def detach(self) -> None:
        destroy(*self._vectors)
        if self._vectors:
            self.ksp.reset()
        self._vectors = ()

    def destroy(self) -> None:
        self.detach()
        self.ksp.destroy()
