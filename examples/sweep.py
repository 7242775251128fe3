"""Groups of ranks share out a sweep of scenarios, each group on a communicator of its own.

    mpirun -n 4 python examples/sweep.py [GROUPS]

A group sets up one solver, and starts each scenario from the result of the last.
"""

import sys

import numpy as np
from mpi4py import MPI
from rope import Rope

import sparsevip

WEIGHTS = [12, 18, 24, 32, 50, 72, 128, 200]

world = MPI.COMM_WORLD
groups = min(int(sys.argv[1]) if len(sys.argv) > 1 else 2, world.size)
colour = world.rank * groups // world.size
group = world.Split(colour)

rope = Rope(1000, WEIGHTS[0], group)
start = np.ones_like(rope.lower)
found = []
with sparsevip.Solver(rope, group) as solver:
    for weight in np.array_split(WEIGHTS, groups)[colour]:
        rope.weight = weight
        start = result = solver.solve(start)
        resting = group.allreduce(np.count_nonzero(result.x == 0)) / rope.points
        found.append(f"{weight:6} {colour:5} {result.status:>8} {result.nit:10} {resting:8.3f}")

reports = world.gather(found if group.rank == 0 else [])
group.Free()
if world.rank == 0:
    print(
        "weight group   status iterations  resting", *(line for lines in reports for line in lines), sep="\n"
    )
