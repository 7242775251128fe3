"""A collection of complementarity problems as .nl files, beside PATH's recorded results.

FOLDER holds the files, the same problems as Pyomo writes them in pyomo/, and index.csv with the columns
name, variables, source, path_status and path_iterations. The residual is the absolute natural residual
over all of a file's rows; a problem counts as solved if that is the status and it is at most 1e-6.
"""

from __future__ import annotations

import csv
import statistics
from pathlib import Path

import harness

TOLERANCE = 1e-6
_SHAKEN_SOURCE = "gamslib"
_SHAKE = 0.1


def run(path: Path, seed: int | None = None):
    import numpy as np
    from mpi4py import MPI

    from sparsevip._nl.solve import formulate, opened, solve

    with opened(path, MPI.COMM_SELF) as model:
        if seed is not None:
            model.start *= 1 + np.random.default_rng(seed).uniform(-_SHAKE, _SHAKE, len(model.start))
        return solve(model, formulate(model, MPI.COMM_SELF), MPI.COMM_SELF)


def is_solved(answer) -> bool:
    return answer.status == "solved" and answer.residual <= TOLERANCE


def cells(answer) -> list:
    return [str(answer.status), answer.iterations, f"{answer.residual:.0e}"]


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("names", nargs="*", help="problems to solve (default all)")
    parser.add_argument("--shakes", type=int, default=5, help="moved starts for each GAMS model (default 5)")
    args = parser.parse_args()
    with (args.folder / "index.csv").open() as file:
        index = [row for row in csv.DictReader(file) if row["name"] in (args.names or [row["name"]])]
    if not index:
        parser.error("the index has none of those problems")
    forms = {"plain": args.folder, "Pyomo's": args.folder / "pyomo"}
    answers = {form: [run(folder / f"{row['name']}.nl") for row in index] for form, folder in forms.items()}
    rows = [
        [row["name"], row["variables"], row["path_status"], row["path_iterations"], *cells(a), *cells(b)]
        for row, a, b in zip(index, *answers.values(), strict=True)
    ]
    header = ["problem", "variables", "PATH", "iterations"]
    header += [cell for form in forms for cell in (f"{form} form", "iterations", "residual")]
    print(harness.table(header, rows, 1))

    by_path = [k for k, row in enumerate(index) if row["path_status"] == "solved"]
    tried = sum(bool(row["path_iterations"]) for row in index)
    totals = [
        ["PATH, recorded", f"{len(by_path)} of {tried}", [int(index[k]["path_iterations"]) for k in by_path]]
    ]
    for form, found in answers.items():
        counts = [found[k].iterations if is_solved(found[k]) else float("inf") for k in by_path]
        totals.append([f"sparsevip, {form} form", f"{sum(map(is_solved, found))} of {len(index)}", counts])
    rows = [[name, solved, statistics.median(counts) if counts else "-"] for name, solved, counts in totals]
    print(harness.table(["solver", "solved", "median iterations where PATH solves"], rows, 1))

    names = [row["name"] for row in index if _SHAKEN_SOURCE in row["source"]]
    starts = [(name, seed) for name in names for seed in range(args.shakes)]
    failed = [
        f"{name}:{seed}" for name, seed in starts if not is_solved(run(args.folder / f"{name}.nl", seed))
    ]
    solved = f"{len(starts) - len(failed)} of {len(starts)}"
    print(f"GAMS models solved from starts moved by up to {_SHAKE:.0%}: {solved}", *failed)


if __name__ == "__main__":
    main()
