"""sparsevip beside its peers, on the same spatial models in one run.

Each run is a process of its own, under a time limit. A peer is tried in each of its modes and keeps
the fastest; it is stopped early once it is well behind another peer. Runs under two seconds are
repeated, and the best counts. sparsevip's time is `seconds.solve` at default options. Errors are
computed here, from each solver's answer. The ratio is the fastest successful peer's time over
sparsevip's best.
"""

from __future__ import annotations

import argparse
import json
import math
import signal
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

import harness
from markets import Markets
from peers import MODES

_SIZES = {"road": 33000, "grid": 300, "bilateral": 1000}
_START_UP = 30  # seconds allowed beyond the limit, for loading the libraries and the model
_LEAST_CUTOFF = 5  # seconds
_LOOSEST_ERROR = 1e-3  # a peer that reports success with more than this has not solved the model


@dataclass(frozen=True)
class Run:
    solver: str
    mode: str
    outcome: str
    seconds: float = math.inf
    iterations: int = 0
    megabytes: float = 0.0
    error: float = math.nan

    @property
    def time_to_solve(self) -> float:
        return self.seconds if self.outcome == "solved" else math.inf

    def cells(self) -> list[object]:
        if math.isinf(self.seconds):
            return [self.solver, self.mode, self.outcome, *"----"]
        figures = f"{self.seconds:.3f}", self.iterations, f"{self.megabytes:.0f}", f"{self.error:.1e}"
        return [self.solver, self.mode, self.outcome, *figures]


def run_sparsevip(model: Path, markets: Markets, out: Path, ranks: int, limit: float) -> Run:
    name = "sparsevip", f"{ranks} rank{'s' * (ranks > 1)}"
    process = harness.solve(model, out, ranks=ranks, limit=limit + _START_UP)
    if process.status != 0:
        return _failed(*name, process, limit)
    summary, error = harness.summary(out), markets.error(*markets.read_answer(out))
    outcome = "solved" if error <= 1e-8 else "inaccurate"
    return Run(*name, outcome, summary["seconds"]["solve"], summary["iterations"], sum(process.peaks), error)


def run_peer(model: Path, peer: str, mode: str, limit: float) -> Run:
    # Clarabel's threads are its own, and it keeps them; more BLAS threads only slow these factors.
    arguments = harness.HERE / "peers.py", peer, mode, model, limit
    process = harness.python(*arguments, limit=limit + _START_UP, env=harness.ONE_THREAD)
    if process.status != 0:
        return _failed(peer, mode, process, limit)
    found = process.figures
    outcome = (
        "failed" if not found["solved"] else "solved" if found["error"] <= _LOOSEST_ERROR else "inaccurate"
    )
    return Run(peer, mode, outcome, found["seconds"], found["iterations"], sum(process.peaks), found["error"])


def _failed(solver: str, mode: str, process: harness.Process, limit: float) -> Run:
    if process.status in (None, -signal.SIGALRM):
        return Run(solver, mode, f"over {limit:.0f} s")
    print(process.errors, file=sys.stderr)
    return Run(solver, mode, "failed")


def steady(measure: Callable[[], Run], repeats: int) -> Run:
    runs = [measure()]
    if runs[0].time_to_solve < 2:
        runs += [measure() for _ in range(repeats - 1)]
    return min(runs, key=lambda run: run.time_to_solve)


def fastest_mode(model: Path, peer: str, limit: float, repeats: int) -> Run:
    runs = []
    for mode in MODES[peer]:
        runs.append(steady(partial(run_peer, model, peer, mode, limit), repeats))
        limit = min(limit, runs[-1].time_to_solve)
    return min(runs, key=lambda run: run.time_to_solve)


def compare(model: Path, out: Path, args: argparse.Namespace) -> Iterator[Run]:
    markets = Markets(model)
    for ranks in args.ranks:
        yield steady(partial(run_sparsevip, model, markets, out, ranks, args.limit), args.repeats)
    limit = args.limit
    for peer in args.peers if markets.is_quadratic else []:
        yield (run := fastest_mode(model, peer, limit, args.repeats))
        limit = min(limit, max(_LEAST_CUTOFF, args.cutoff * run.time_to_solve))


def report(results: dict[str, list[Run]]) -> str:
    header = "model", "solver", "mode", "outcome", "seconds", "iterations", "peak MB", "error"
    text = harness.table(header, ([name, *run.cells()] for name, runs in results.items() for run in runs), 4)
    rows, ratios = [], []
    for name, runs in results.items():
        ours = min(run.time_to_solve for run in runs if run.solver == "sparsevip")
        peer = min((r for r in runs if r.solver != "sparsevip"), key=lambda r: r.time_to_solve, default=None)
        if peer is None or math.isinf(peer.time_to_solve):
            rows.append([name, "none", "-", f"{ours:.3f}", "-"])
        else:
            ratios.append(peer.seconds / ours)
            rows.append([name, peer.solver, f"{peer.seconds:.3f}", f"{ours:.3f}", f"{ratios[-1]:.1f}"])
    if ratios:
        mean = statistics.geometric_mean(ratios) if all(ratios) else 0.0
        rows.append([f"geometric mean of {len(ratios)}", "", "", "", f"{mean:.1f}"])
    return (
        text + "\n" + harness.table(("model", "fastest peer", "its seconds", "sparsevip", "ratio"), rows, 2)
    )


def plot(results: dict[str, list[Run]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 1.2 + 0.5 * len(results)), layout="constrained")
    axes = figure.subplots()
    for solver, marker in zip(["sparsevip", *MODES], "os^DX", strict=True):
        times = [[run.time_to_solve for run in runs if run.solver == solver] for runs in results.values()]
        if any(times):
            best = [min(seconds, default=math.inf) for seconds in times]
            label = solver + (" (solved none)" if math.isinf(min(best)) else "")
            axes.plot(best, range(len(best)), marker, markersize=8, label=label)
    axes.set(xscale="log", xlabel="seconds to solve (no mark: not solved within the limit)")
    axes.set_yticks(range(len(results)), list(results))
    axes.set_ylim(len(results) - 0.5, -0.5)
    axes.grid(color="0.88")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("models", nargs="*", help="model folders or FAMILY:SIZE (default: six large ones)")
    parser.add_argument("--roads", metavar="NET.tntp", help="a real network for the default road models")
    parser.add_argument("--peers", nargs="*", choices=list(MODES), default=list(MODES))
    parser.add_argument("--ranks", nargs="+", type=int, default=[1, 2])
    parser.add_argument("--limit", type=float, default=90, help="seconds for each run (default 90)")
    text = "stop a peer at this multiple of the fastest peer's time (default 1.2; inf for never)"
    parser.add_argument("--cutoff", type=float, default=1.2, help=text)
    parser.add_argument("--repeats", type=int, default=3, help="of runs under two seconds (default 3)")
    parser.add_argument("-o", dest="out", type=Path, default=Path("out/bench"), help="folder for the report")
    args = parser.parse_args()
    models = args.models or harness.both_forms(_SIZES, args.roads)
    args.out.mkdir(parents=True, exist_ok=True)
    results: dict[str, list[Run]] = {}
    with tempfile.TemporaryDirectory() as scratch:
        for model in models:
            folder = harness.model_folder(model, Path(scratch))
            for run in compare(folder, Path(scratch, "out"), args):
                results.setdefault(folder.name, []).append(run)
                print(folder.name, *run.cells(), file=sys.stderr, flush=True)
    text = report(results)
    print(text)
    (args.out / "networks.md").write_text(text)
    records = [{"model": name, **asdict(run)} for name, runs in results.items() for run in runs]
    (args.out / "networks.json").write_text(json.dumps({"format": 1, "runs": records}, indent=1))
    plot(results, args.out / "networks.png")
    print(f"The table and its plot are in {args.out}.")


if __name__ == "__main__":
    main()
