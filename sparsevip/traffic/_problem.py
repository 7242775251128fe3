"""The equilibrium among the present detours, as a variational inequality over a box.

With the amounts y moved along the detours and their signed incidence matrix D, the flows are
v + D'y, and

    F(y) = D S cost(W (v + D'y)) + ρ y

is what each first segment costs more than its second. W mixes the classes. S scales each class's
rows, which changes no solution and makes F' symmetric if all classes feel the same load. The term in
ρ keeps flow from moving for no gain where costs are flat. It vanishes at the equilibrium, where y = 0.

Busy links are on many detours, so F' = D S diag(slope) W D' + ρ has far more entries than D. Neither
of the two forms in which the solver gets the problem assembles it.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from .._core.mpi import concatenated, offsets
from .._core.petsc import destroy
from ._model import Model
from ._routes import Detours


class Rerouting:
    """F and its derivatives at this rank's amounts. All methods are collective.

    ``reluctance`` is the cost that ρ puts on a move across a detour's whole range.
    """

    def __init__(
        self, model: Model, flows: np.ndarray, detours: Detours, reluctance: float, comm: MPI.Intracomm
    ) -> None:
        self.detours, self.weights, self.comm = detours, model.weights, comm
        scale = model.weights.diagonal() / model.time_factor
        self.costs = model.costs.scaled(scale / scale.mean())
        self.load = model.weights @ flows
        self.width = detours.upper - detours.lower
        self.rho = reluctance / self.width
        self.count = comm.allreduce(len(self.width))
        unmoved = np.zeros(len(self.width))
        self.first_saving = self.saving(unmoved, self.difference(unmoved, self.load))

    def added_load(self, y: np.ndarray) -> np.ndarray:
        added = self.detours.spread(y, self.load.shape)
        if self.comm.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, added)
        return self.weights.dot(added)

    def difference(self, y: np.ndarray, load: np.ndarray) -> np.ndarray:
        """F, given the load that y leads to."""
        return self.detours.collect(self.costs.at(load)) + self.rho * y

    def diagonal(self, slope: np.ndarray) -> np.ndarray:
        return self.detours.collect(slope * self.weights.diagonal()[:, None], 1.0) + self.rho

    def saving(self, y: np.ndarray, f: np.ndarray) -> float:
        """What moving all flow to the cheaper segments would save at present costs: 0 at a solution."""
        return self.comm.allreduce(float(f @ (y - np.where(f > 0, self.detours.lower, self.detours.upper))))

    def remaining(self, y: np.ndarray) -> float:
        """The share of the first saving that remains."""
        return self.saving(y, self.difference(y, self.load + self.added_load(y))) / self.first_saving

    def without_trickles(self, y: np.ndarray, tolerance: float) -> np.ndarray:
        """Empty the dearer segments that hold too little to matter; each would stay a variable."""
        load = self.load + self.added_load(y)
        f = self.difference(y, load)
        bound = np.where(f > 0, self.detours.lower, self.detours.upper)
        change = np.abs(y - bound) * self.diagonal(self.costs.slope(load))
        allowed = 2 * max(self.saving(y, f) / self.first_saving, tolerance)
        for share in (1, 0.3, 0.1, 0.03, 0.01, 0.001):
            emptied = np.where(change < share * np.abs(f), bound, y)
            if self.remaining(emptied) <= allowed:
                return emptied
        return y

    def varying_loads(self) -> np.ndarray:
        """Which costs, by class and then link, depend on some rank's detours."""
        uses = self.comm.allreduce(np.bincount(self.detours.link, minlength=self.load.size))
        return np.flatnonzero((uses > 0) & (self.costs.growth.ravel() > 0))

    def scales(self) -> tuple[np.ndarray, float]:
        """A typical amount for each detour, and a typical saving."""
        saving = self.first_saving / self.count
        curvature = self.diagonal(self.costs.slope(self.load))
        return np.sqrt(saving / curvature), saving


class MatrixFree:
    """A ``sparsevip.Problem`` in y alone, preconditioned by its diagonal.

    Its error is the share of the first saving that remains.
    """

    def __init__(self, rerouting: Rerouting) -> None:
        self._rerouting = rerouting
        self.lower, self.upper = rerouting.detours.lower, rerouting.detours.upper
        unit, saving = rerouting.scales()
        self.scales = unit, saving / unit
        size = ((len(unit), rerouting.count),) * 2
        self._operator = PETSc.Mat().createPython(size, self, comm=rerouting.comm)
        self._operator.setUp()
        self._diagonal = PETSc.Mat().createAIJ(size, nnz=(1, 0), comm=rerouting.comm)

    def create_matrices(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        return self._operator, self._diagonal

    def function(self, x: PETSc.Vec, f: PETSc.Vec) -> None:
        rerouting, y = self._rerouting, x.array_r
        f.array_w[:] = rerouting.difference(y, rerouting.load + rerouting.added_load(y))

    def jacobian(self, x: PETSc.Vec, J: PETSc.Mat) -> None:
        rerouting = self._rerouting
        self._slope = rerouting.costs.slope(rerouting.load + rerouting.added_load(x.array_r))
        diagonal = x.duplicate()
        diagonal.array_w[:] = rerouting.diagonal(self._slope)
        self._diagonal.setDiagonal(diagonal)
        diagonal.destroy()

    def mult(self, J: PETSc.Mat, x: PETSc.Vec, product: PETSc.Vec) -> None:
        rerouting, y = self._rerouting, x.array_r
        product.array_w[:] = (
            rerouting.detours.collect(self._slope * rerouting.added_load(y)) + rerouting.rho * y
        )

    def error(self, x: PETSc.Vec, f: PETSc.Vec) -> float:
        return self._rerouting.saving(x.array_r, f.array_r) / self._rerouting.first_saving

    def close(self) -> None:
        destroy(self._operator, self._diagonal)


class WithLoads:
    """The same with a variable z for the load added to each link, which makes the Jacobian sparse.

    The solver eliminates y and factors a matrix with a row for each link. A rank's variables are
    its amounts, then a run of the loads. Their rows, z - W D'y, are weighted to be costs too.
    """

    def __init__(self, rerouting: Rerouting) -> None:
        self._rerouting, comm = rerouting, rerouting.comm
        own = rerouting.detours.matrix(rerouting.load.size)
        every = sp.vstack(comm.allgather(own), "csc")
        self._loads = rerouting.varying_loads()
        self._own_loads, self._count = np.array_split(self._loads, comm.size)[comm.rank], own.shape[0]
        free = np.full(len(self._own_loads), np.inf)
        self.lower, self.upper = (
            np.append(rerouting.detours.lower, -free),
            np.append(rerouting.detours.upper, free),
        )

        unit, saving = rerouting.scales()
        slope = rerouting.costs.slope(rerouting.load).ravel()
        reach = abs(every).T @ concatenated(comm, rerouting.width)
        load_unit = 1 / (np.sqrt(slope / saving) + 1 / reach.clip(1e-300))[self._own_loads]
        self._stiffness = saving / load_unit**2
        unit = np.append(unit, load_unit)
        self.scales = unit, saving / unit
        self._lay_out(own, every)

    def _lay_out(self, own: sp.csr_matrix, every: sp.csc_matrix) -> None:
        """The Jacobian's rows for slopes of 1, and where in them each slope goes."""
        rerouting, comm, loads = self._rerouting, self._rerouting.comm, self._loads
        is_load = np.concatenate(comm.allgather(np.isinf(self.lower)))
        identity = sp.identity(len(is_load), format="csr")
        y, z = identity[~is_load], identity[is_load]  # these pick the variables
        own_y, own_z = np.split(np.arange(*offsets(comm, len(self.lower))[comm.rank :][:2]), [self._count])
        mixing = sp.kron(rerouting.weights, sp.identity(rerouting.load.shape[1]), "csr")[self._own_loads]
        self._matrix = sp.vstack(
            [
                own[:, loads] @ z + identity[own_y].multiply(rerouting.rho[:, None]),
                (identity[own_z] - mixing @ every.T @ y).multiply(self._stiffness[:, None]),
            ],
            "csr",
        )
        columns = self._matrix.indices[: self._matrix.indptr[self._count]]
        self._sloped = np.flatnonzero(is_load[columns])
        self._signs = self._matrix.data[self._sloped]
        self._sloped_load = loads[np.cumsum(is_load)[columns[self._sloped]] - 1]

    def _load(self, x: PETSc.Vec) -> np.ndarray:
        load = self._rerouting.load.copy()
        load.ravel()[self._loads] += concatenated(self._rerouting.comm, x.array_r[self._count :])
        return load

    def function(self, x: PETSc.Vec, f: PETSc.Vec) -> None:
        y, z = np.split(x.array_r, [self._count])
        unexplained = z - self._rerouting.added_load(y).ravel()[self._own_loads]
        f.array_w[:] = np.append(self._rerouting.difference(y, self._load(x)), self._stiffness * unexplained)

    def jacobian(self, x: PETSc.Vec, J: PETSc.Mat) -> sp.csr_matrix:
        slope = self._rerouting.costs.slope(self._load(x))
        self._matrix.data[self._sloped] = self._signs * slope.ravel()[self._sloped_load]
        return self._matrix

    def error(self, x: PETSc.Vec, f: PETSc.Vec) -> float:
        return self._rerouting.remaining(x.array_r[: self._count])

    def close(self) -> None:
        """It holds no PETSc object."""
