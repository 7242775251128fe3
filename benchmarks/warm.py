"""Iterations after a 1% change: from the earlier results (`--start`), and from nothing.

costs    every freight cost rises by 1%
demand   every demand curve's prices rise by 1%
noise    each freight cost moves by up to 1%, independently
random   each cost and each curve's prices do so
"""

from __future__ import annotations

import tempfile
from pathlib import Path

import harness
import numpy as np
import pandas as pd
from markets import Markets

_TABLES = {
    "costs": ["routes"],
    "demand": ["demand"],
    "noise": ["routes"],
    "random": ["routes", "supply", "demand"],
}
_SIZES = {"road": 33000, "grid": 100, "bilateral": 300}


def write_changed(model: Path, change: str, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    rng = np.random.default_rng(0)
    for name in _TABLES["random"]:
        table = pd.read_csv(model / f"{name}.csv", dtype=str, keep_default_na=False)
        if name in _TABLES[change]:
            (column,) = {"cost", "intercept", "price"} & set(table)
            factor = rng.uniform(0.99, 1.01, len(table)) if change in ("noise", "random") else 1.01
            table[column] = table[column].astype(float) * factor
        table.to_csv(folder / f"{name}.csv", index=False)


def figures(model: Path, out: Path, *options: str) -> tuple[int, float, float]:
    harness.solve(model, out, *options).checked()
    summary, markets = harness.summary(out), Markets(model)
    return summary["iterations"], summary["seconds"]["solve"], markets.error(*markets.read_answer(out))


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("models", nargs="*", help="model folders or FAMILY:SIZE (default: seven)")
    parser.add_argument("--roads", metavar="NET.tntp", help="a real network for the default road models")
    parser.add_argument("--changes", nargs="+", choices=list(_TABLES), default=list(_TABLES))
    args = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as name:
        base, changed, out = (Path(name, part) for part in ("base", "changed", "out"))
        for model in args.models or [*harness.both_forms(_SIZES, args.roads), "tariffs:100"]:
            folder = harness.model_folder(model, Path(name))
            harness.solve(folder, base).checked()
            for change in args.changes:
                write_changed(folder, change, changed)
                starts = figures(changed, out), figures(changed, out, "--start", str(base))
                (cold, warm), seconds, errors = zip(*starts, strict=True)
                cells = f"{warm / cold:.2f}", *(f"{s:.2f}" for s in seconds), f"{max(errors):.1e}"
                rows.append([folder.name, change, cold, warm, *cells])
    for change in args.changes:
        cold, warm = (sum(row[k] for row in rows if row[1] == change) for k in (2, 3))
        rows.append(["all", change, cold, warm, f"{warm / cold:.2f}", "", "", ""])
    header = "model", "change", "cold iterations", "warm", "ratio", "cold seconds", "warm", "larger error"
    print(harness.table(header, rows, 2))


if __name__ == "__main__":
    main()
