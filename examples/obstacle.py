"""A membrane stretched over a ball, on a DMDA, with multigrid. The default has a million unknowns.

    mpirun -n 2 python examples/obstacle.py [-side 1025] [PETSc options]

On the square [-2, 2]^2, u >= obstacle is complementary to -Laplace(u) >= 0. The edge is held at the
values of a known radial solution, so the error of the discretisation can be printed.
"""

import sys

import sparsevip  # first, since it finds Debian's petsc4py when PETSC_DIR is not set

# isort: split
import numpy as np
import petsc4py
from scipy.optimize import brentq

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

CONTACT = brentq(lambda r: r**2 * np.log(2 / r) - (1 - r**2), 0.1, 1)  # where the membrane lifts off


def ball(radius):
    """The unit hemisphere, continued along its tangent before it turns vertical."""
    r = np.minimum(radius, 0.9)
    return (1 - r * radius) / np.sqrt(1 - r**2)


def exact(radius):
    free = ball(CONTACT) * np.log(2 / np.maximum(radius, CONTACT)) / np.log(2 / CONTACT)
    return np.where(radius < CONTACT, ball(radius), free)


class Membrane:
    """F(u) = A u - b by five-point differences. The edge has rows of its own, and A is symmetric."""

    affine = True

    def __init__(self, grid):
        side = grid.getSizes()[0]
        (i0, i1), (j0, j1) = grid.getRanges()
        (left, bottom), (width, _) = grid.getGhostCorners()
        j, i = (index.reshape(-1, 1) for index in np.mgrid[j0:j1, i0:i1])
        i, j = i + np.array([0, -1, 1, 0, 0]), j + np.array([0, 0, 0, -1, 1])  # a point, then its neighbours
        radius = np.hypot(4 * i / (side - 1) - 2, 4 * j / (side - 1) - 2)
        inner = (np.minimum(i, j) > 0) & (np.maximum(i, j) < side - 1)
        stored = inner & inner[:, :1] | (np.arange(5) == 0)

        self.A = grid.createMat()
        self.A.setValuesCSR(
            np.r_[0, stored.sum(axis=1).cumsum()].astype(PETSc.IntType),
            grid.getLGMap().apply(((j - bottom) * width + i - left)[stored].astype(PETSc.IntType)),
            np.broadcast_to([4.0, -1, -1, -1, -1], stored.shape)[stored],
        )
        self.A.assemble()
        self.exact = exact(radius[:, 0])
        self.b = np.where(inner[:, 0], 0, 4 * self.exact)
        rows, neighbours = np.nonzero(~inner & inner[:, :1])
        np.add.at(self.b, rows, exact(radius[rows, neighbours]))
        self.lower = ball(radius[:, 0])
        self.upper = np.full_like(self.lower, np.inf)

    def create_matrices(self):
        return self.A, None

    def function(self, u, f):
        self.A.mult(u, f)
        f.array[:] -= self.b

    def jacobian(self, u, J):
        """J is A, which holds its values already."""


def square(side):
    return PETSc.DMDA().create([side, side], stencil_width=1, stencil_type="star")


MULTIGRID = {"ksp_type": "cg", "pc_type": "hypre" if PETSc.Sys.hasExternalPackage("hypre") else "gamg"}

if __name__ == "__main__":
    grid = square(PETSc.Options().getInt("side", 1025))
    membrane = Membrane(grid)
    with sparsevip.Solver(membrane, grid.comm, options=MULTIGRID) as solver:
        result = solver.solve(np.maximum(membrane.lower, 0))
    error = max(grid.comm.tompi4py().allgather(np.abs(result.x - membrane.exact).max()))
    PETSc.Sys.Print(
        f"{result.status} in {result.nit} iterations; distance from the exact solution: {error:.2e}"
    )
    membrane.A.destroy()
    grid.destroy()
