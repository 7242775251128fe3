"""How time and memory grow with the number of commodities that congest the same links.

A grid of markets trades each commodity with its neighbours. A route's freight rises with the total flow
on its link, and either with its own flow too ("rising") or not ("constant").
"""

from __future__ import annotations

import tempfile
from pathlib import Path

import harness
import numpy as np
import pandas as pd


def write_model(folder: Path, side: int, commodities: int, rising: bool) -> None:
    rng, node = np.random.default_rng(0), np.arange(side * side)
    east, south = node[node % side < side - 1], node[:-side]
    near, far = np.r_[east, south], np.r_[east + 1, south + side]
    links = pd.DataFrame({"from": np.r_[near, far], "to": np.r_[far, near]}).rename_axis("group")
    tables: dict[str, list[pd.DataFrame]] = {"supply": [], "demand": [], "routes": []}
    for commodity in range(commodities):
        across, down = rng.uniform(0, 6, 2)
        level = 30 + 30 * np.sin(6 * (node % side) / side + across) * np.cos(5 * (node // side) / side + down)
        for name, low, high, sign in (("supply", 5, 60, 1), ("demand", 100, 250, -1)):
            intercept, slope = (
                level + rng.uniform(low, high, len(node)),
                sign * rng.uniform(0.5, 2, len(node)),
            )
            curves = {"node": node, "commodity": commodity, "intercept": intercept, "slope": slope}
            tables[name].append(pd.DataFrame(curves))
        cost, slope = rng.uniform(10, 100, len(links)) / side, rng.uniform(0.001, 0.01, len(links))
        tables["routes"].append(links.assign(commodity=commodity, cost=cost, slope=rising * slope))
    folder.mkdir(exist_ok=True)
    for name, parts in tables.items():
        pd.concat(parts).to_csv(folder / f"{name}.csv", index=False)
    links.to_csv(folder / "members.csv")
    links.assign(slope=rng.uniform(0.001, 0.01, len(links)) / commodities).slope.to_csv(folder / "links.csv")


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--side", type=int, default=50, help="of the grid (default 50)")
    parser.add_argument("--rising", nargs="*", type=int, default=[10, 20, 40], help="numbers of commodities")
    parser.add_argument("--constant", nargs="*", type=int, default=[10, 20], help="likewise")
    args, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as scratch:
        model, out = Path(scratch, "model"), Path(scratch, "out")
        for freight in ("rising", "constant"):
            before = None
            for count in getattr(args, freight):
                write_model(model, args.side, count, freight == "rising")
                peak, summary = harness.solve(model, out).checked().peaks[0], harness.summary(out)
                seconds = summary["seconds"]["solve"]
                figures = f"{seconds:.2f}", summary["iterations"], f"{peak:.0f}", f"{summary['error']:.1e}"
                rows.append([freight, count, *figures, f"{seconds / before:.2f}" if before else ""])
                before = seconds
    header = "own freight", "commodities", "seconds", "iterations", "peak MB", "error", "time ratio"
    print(harness.table(header, rows))


if __name__ == "__main__":
    main()
