"""Reading and writing beside pandas, and the start-up time beside the bare imports.

pandas reads the same model with `read_csv`, and writes the same result tables with `to_csv`.
Every figure is the best of several runs.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable
from pathlib import Path

import harness
import pandas as pd


def best(action: Callable[[], object], repeats: int) -> float:
    return min(timeit.repeat(action, number=1, repeat=repeats))


def tables(model: Path, scratch: Path, repeats: int) -> list[tuple[str, float, str, float]]:
    out, ours = scratch / "out", []
    for _ in range(repeats):
        harness.solve(model, out).checked()
        ours.append(harness.summary(out)["seconds"])
    results = {path.name: pd.read_csv(path) for path in out.glob("*.csv")}
    reading = best(lambda: [pd.read_csv(path) for path in model.glob("*.csv")], repeats)
    writing = best(
        lambda: [table.to_csv(scratch / name, index=False) for name, table in results.items()], repeats
    )
    return [
        (f"read {model.name}", min(seconds["read"] for seconds in ours), "pandas.read_csv", reading),
        ("write its results", min(seconds["write"] for seconds in ours), "DataFrame.to_csv", writing),
    ]


def start_up(scratch: Path, repeats: int) -> tuple[str, float, str, float]:
    def seconds(*arguments: object) -> float:
        command = [sys.executable, *map(str, arguments)]
        return best(lambda: subprocess.run(command, check=True, capture_output=True), repeats)

    model = harness.model_folder("bilateral:5", scratch)
    imports = "import petsc4py.PETSc, scipy.sparse"
    whole = seconds("-m", "sparsevip", "solve", model, "-o", scratch / "small")
    return "ten nodes, start to finish", whole, imports, seconds("-c", imports)


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("model", nargs="?", default="bilateral:1000", help="a folder or FAMILY:SIZE")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        found = tables(harness.model_folder(args.model, scratch), scratch, args.repeats)
        found.append(start_up(scratch, args.repeats))
    rows = ([task, peer, f"{ours:.3f}", f"{its:.3f}", f"{ours / its:.2f}"] for task, ours, peer, its in found)
    print(harness.table(("task", "reference", "our seconds", "its seconds", "ratio"), rows, 2))


if __name__ == "__main__":
    main()
