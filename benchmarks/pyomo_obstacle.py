"""An obstacle problem written in Pyomo, beside the same problem given to `sparsevip.solve` as arrays.

A membrane on the unit square is pressed down on to a wavy floor. "Solve" is the solver's set-up and
iterations, and for the file also its presolve and the final check. "Read" is the reading of the file.
"Process" is the whole child, which for the arrays builds them and for the file writes the .sol.
"""

from __future__ import annotations

import json
import re
import sys
import tempfile
import time
from pathlib import Path

import harness

_LOAD = 10.0


def arrays(side: int):
    """F(u) = A u + q, and the floor."""
    import numpy as np
    import scipy.sparse as sp

    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    points = np.arange(1, side + 1) / (side + 1)
    floor = 0.2 * np.outer(np.sin(9.2 * points), np.sin(9.3 * points)).ravel() - 0.25
    return sp.kronsum(line, line, "csr"), np.full(side * side, _LOAD / (side + 1) ** 2), floor


def write(side: int, path: str) -> None:
    import pyomo.environ as pyo
    from pyomo.mpec import Complementarity, complements

    A, q, floor = arrays(side)
    starts, columns, entries, q, floor = (each.tolist() for each in (A.indptr, A.indices, A.data, q, floor))

    def contact(m, i):
        force = sum(entries[k] * m.u[columns[k]] for k in range(starts[i], starts[i + 1])) + q[i]
        return complements(m.u[i] >= floor[i], force >= 0)

    m = pyo.ConcreteModel()
    m.u = pyo.Var(range(len(q)), initialize=0)
    m.contact = Complementarity(range(len(q)), rule=contact)
    pyo.TransformationFactory("mpec.nl").apply_to(m)
    m.write(path)


def solve_arrays(side: int, path: str) -> None:
    import numpy as np
    from mpi4py import MPI
    from scipy.optimize import Bounds

    from sparsevip import solve

    A, q, floor = arrays(side)
    begun = time.perf_counter()
    result = solve(lambda u: A @ u + q, 0 * q, jac=A, bounds=Bounds(floor, np.inf), comm=MPI.COMM_WORLD)
    seconds = time.perf_counter() - begun
    if MPI.COMM_WORLD.rank == 0:
        np.save(path, result.x)
        print(json.dumps({"iterations": result.nit, "solve": seconds}))
    sys.exit(not result.success)


def residual(side: int, u) -> str:
    import numpy as np

    A, q, floor = arrays(side)
    return f"{np.abs(np.minimum(u - floor, A @ u + q)).max():.1e}"


def heights(side: int, path: Path):
    """From the .sol file. Each pair's dual is its variable, and the pairs come in order."""
    import numpy as np

    lines = path.read_text().split("Options\n")[1].splitlines()
    return np.array(lines[8:][: 2 * side * side : 2], float)


def main() -> None:
    import numpy as np

    parser = harness.parser(__doc__)
    parser.add_argument("--side", type=int, default=500, help="points along an edge (default 500)")
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--file", type=Path, help="keep the .nl file here, and reuse it if it exists")
    args = parser.parse_args()
    how = {"ranks": args.ranks, "env": harness.ONE_THREAD}
    with tempfile.TemporaryDirectory() as scratch:
        path, saved = args.file or Path(scratch, "obstacle.nl"), Path(scratch, "u.npy")
        if not path.exists():
            seconds = harness.python(__file__, "write", args.side, path).checked().seconds
            print(f"Pyomo built and wrote the model in {seconds:.1f} s\n")
        given = harness.python(__file__, "arrays", args.side, saved, **how).checked()
        read = harness.python("-m", "sparsevip", path, "-s", "--quiet", **how).checked()
        answers = np.load(saved), heights(args.side, path.with_suffix(".sol"))
    iterations, reading, solving = re.findall(r"([\d.]+) (?:iteration|s to)", read.output)
    runs = [
        ("arrays", given, given.figures["iterations"], "-", given.figures["solve"]),
        ("Pyomo's file", read, iterations, reading, float(solving)),
    ]
    rows = [
        [
            name,
            count,
            residual(args.side, u),
            first,
            f"{then:.2f}",
            f"{run.seconds:.2f}",
            f"{sum(run.peaks):.0f}",
        ]
        for (name, run, count, first, then), u in zip(runs, answers, strict=True)
    ]
    header = f"{args.side**2:,} variables", "iterations", "residual", "read", "solve", "process", "peak MB"
    print(harness.table(header, rows, 1))
    alone, with_reading = (
        seconds / given.figures["solve"] for seconds in (float(solving), float(solving) + float(reading))
    )
    print(f"File over arrays: {alone:.2f} to solve, and {with_reading:.2f} to read and solve")


if __name__ == "__main__":
    if sys.argv[1:2] in (["write"], ["arrays"]):
        (write if sys.argv[1] == "write" else solve_arrays)(int(sys.argv[2]), sys.argv[3])
    else:
        main()
