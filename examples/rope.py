"""A sagging rope comes to rest on a floor: a Problem whose rows are divided among the ranks.

    mpirun -n 2 python examples/rope.py [POINTS]

The height x >= 0 is complementary to the floor's push, weight - x''. Both ends hang at height 1.
"""

import sys

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

import sparsevip


class Rope:
    affine = True  # the Jacobian is constant

    def __init__(self, points, weight, comm):
        self.points, self.weight = points, weight
        self.first, self.stop = (points * rank // comm.size for rank in (comm.rank, comm.rank + 1))
        self.lower = np.zeros(self.stop - self.first)
        self.upper = np.full(self.stop - self.first, np.inf)
        # The solver fetches these values from the ranks that own them.
        self.ghosts = np.array([self.first - 1, self.stop]) % points

    def function(self, x, f):
        with x.localForm() as known:
            *_, left, right = known.array_r
        heights = np.r_[left if self.first > 0 else 1, x.array_r, right if self.stop < self.points else 1]
        f.array[:] = self.weight - np.diff(heights, 2) * (self.points + 1) ** 2

    def jacobian(self, x, J):
        """Fill the PETSc Mat J, or return the local rows with global columns."""
        shape = (len(self.lower), self.points)
        below, on, above = (sp.eye(*shape, self.first + shift) for shift in (-1, 0, 1))
        return (2 * on - below - above).tocsr() * (self.points + 1) ** 2


if __name__ == "__main__":
    comm = MPI.COMM_WORLD
    rope = Rope(int(sys.argv[1]) if len(sys.argv) > 1 else 1000, weight=32, comm=comm)
    with sparsevip.Solver(rope, comm) as solver:
        result = solver.solve(np.ones_like(rope.lower))
    resting = comm.allreduce(np.count_nonzero(result.x == 0)) / rope.points
    if comm.rank == 0:
        print(f"{result.status} in {result.nit} iterations; share of the rope on the floor: {resting:.3f}")
