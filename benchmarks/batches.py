"""Harvest draws as one batch, on one rank and on more, against one command for each draw.

Each supply curve's quantity moves by about 10%. The commands get models that are already written, with
draws of the same distribution, and are timed cold and with `--start`. Their time is that of the first few,
scaled to all the draws. All times are whole processes', with reading and writing.
"""

from __future__ import annotations

import shutil
import tempfile
from pathlib import Path

import harness
import numpy as np
import pandas as pd

_SPREAD = 0.1


def commands(model: Path, scratch: Path, count: int) -> dict[str, list[tuple[float, dict]]]:
    """The seconds and the summary of each command."""
    base, drawn, out = (scratch / part for part in ("base", "drawn", "out"))
    harness.solve(model, base, "--quiet").checked()
    drawn.mkdir()
    for file in model.glob("*.csv"):
        shutil.copyfile(file, drawn / file.name)
    supply, rng = pd.read_csv(model / "supply.csv", keep_default_na=False), np.random.default_rng(0)
    quantity, variance = pd.to_numeric(supply["quantity"]), np.log1p(_SPREAD**2)
    ways = {"commands": (), "commands with --start": ("--start", str(base))}
    found: dict[str, list[tuple[float, dict]]] = {way: [] for way in ways}
    for _ in range(count):
        factors = rng.lognormal(-variance / 2, variance**0.5, len(supply))
        supply.assign(quantity=quantity * factors).to_csv(drawn / "supply.csv", index=False)
        for way, options in ways.items():
            found[way].append((harness.solve(drawn, out, "--quiet", *options).seconds, harness.summary(out)))
            shutil.rmtree(out)
    return found


def row(name: str, runs: list[dict], seconds: float, reference: float) -> list[object]:
    solved = sum(run["status"] == "solved" for run in runs)
    iterations = np.mean([run["iterations"] for run in runs])
    return [
        name,
        f"{solved} of {len(runs)}",
        f"{iterations:.1f}",
        f"{seconds:.1f}",
        f"{reference / seconds:.2f}",
    ]


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("model", type=Path, help="a folder whose supply.csv has the column quantity")
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--commands", type=int, default=20, help="how many of them to time")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    args = parser.parse_args()
    results, answers = [], set()
    with tempfile.TemporaryDirectory() as name:
        for way, timed in commands(args.model, Path(name), args.commands).items():
            seconds, runs = zip(*timed, strict=True)
            results.append((way, list(runs), np.mean(seconds) * args.draws))
        for ranks in args.ranks:
            out = Path(name, f"batch-{ranks}")
            plan = "--vary", "supply.quantity", "--spread", _SPREAD, "--draws", args.draws, "--quiet"
            done = harness.python("-m", "sparsevip", "batch", args.model, "-o", out, *plan, ranks=ranks)
            if done.status != 1:  # some runs unsolved, which the table shows
                done.checked()
            results.append(
                (f"batch on {ranks} rank{'s' * (ranks > 1)}", harness.summary(out)["runs"], done.seconds)
            )
            answers.add((out / "prices.csv").read_bytes())
    header = "way", "solved", "mean iterations", f"seconds for {args.draws}", "speed-up"
    print(harness.table(header, [row(*result, results[0][2]) for result in results]))
    print(f"The batches' prices are {'the same to the last bit' if len(answers) == 1 else 'NOT the same'}.")


if __name__ == "__main__":
    main()
