"""Models with the traits of real ones: beside an earlier release and PIQP, as they grow, and across ranks.

compare  the better of 1 and 2 ranks against the same for --release, and against PIQP
growth   time and memory for each pair of a small and a large model, on one rank
ranks    two ranks against one, and the largest of four ranks' memory against one rank's
all      the three, with their own models

A model is a folder, FAMILY:SIZE, or FAMILY:SIZE:ROADS, where ROADS_net.tntp is in --networks. The family
`quota` is a grid with one limit over all its routes. Memory is counted above an idle process.
"""

from __future__ import annotations

import argparse
import math
import signal
import statistics
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import harness
import pandas as pd
from welfare import is_quadratic

_SKETCH, _REGION = "ChicagoSketch", "ChicagoRegional"
_MODELS = {
    "compare": f"world:5 borders:300 hubs:100000 seasons:12:{_REGION} freight:40:{_SKETCH} jam:10:{_REGION}",
    "growth": f"world:5 world:50 freight:20:{_SKETCH} freight:200:{_SKETCH} seasons:30:{_SKETCH} "
    f"seasons:300:{_SKETCH}",
    "ranks": f"world:50 freight:200:{_SKETCH} seasons:300:{_SKETCH} hubs:100000 grid:1000 quota:1000",
}
_START_UP = 10  # seconds allowed beyond the limit, for the libraries and the files
_MEMORY_STEPS = 3  # of a run on four ranks; memory hardly grows after the first
_QUOTA = 10  # for each route; about half of what a large grid would carry


class Run(NamedTuple):
    seconds: float = math.inf
    iterations: int = 0
    megabytes: float = math.nan
    demand: float = math.nan
    stopped: float = 0  # the time limit, if the run met it


class Bench:
    def __init__(self, args: argparse.Namespace, scratch: Path) -> None:
        self.args, self.scratch, self.out = args, scratch, scratch / "out"
        self.run = cache(self._run)

    def folder(self, model: str) -> Path:
        if Path(model).is_dir():
            return Path(model)
        family, _, rest = model.partition(":")
        size, _, roads = rest.partition(":")
        folder, flags = self.scratch / model.replace(":", "-"), ["--seed", self.args.seed]
        if folder.exists():
            return folder
        if roads and self.args.networks:
            flags += ["--roads", self.args.networks / f"{roads}_net.tntp"]
        elif roads:
            print(f"{model} lies on random roads, for want of --networks", file=sys.stderr)
        kind = "grid" if family == "quota" else family
        harness.python("-m", "sparsevip", "generate", kind, size, "-o", folder, *flags).checked()
        if family == "quota":
            (folder / "limits.csv").write_text(f"group,max\nall,{_QUOTA * 4 * int(size) ** 2}\n")
            (folder / "members.csv").write_text("group\nall\n")
        return folder

    def _run(
        self, model: str, ranks: int, *options: object, python: str = sys.executable, limit: float = math.inf
    ) -> Run:
        command = "-m", "sparsevip", "solve", self.folder(model), "-o", self.out, *options
        limit = min(limit, self.args.limit)
        process = harness.python(*command, ranks=ranks, limit=limit + _START_UP, interpreter=python)
        run = Run(megabytes=max(process.peaks, default=math.nan), stopped=limit * (process.status is None))
        if process.status == 0:
            summary, demand = harness.summary(self.out), pd.read_csv(self.out / "prices.csv").demand.sum()
            run = Run(summary["seconds"]["solve"], summary["iterations"], run.megabytes, demand)
        print(model, ranks, python, run, file=sys.stderr, flush=True)
        return run

    def memory(self, model: str, ranks: int, *options: object) -> float:
        return self.run(model, ranks, *options).megabytes - self.run("bilateral:5", ranks).megabytes

    def piqp(self, model: str) -> Run | None:
        if not self.args.peer_limit or not is_quadratic(self.folder(model)):
            return None
        arguments = harness.HERE / "welfare.py", self.folder(model), self.args.peer_limit
        process = harness.python(*arguments, limit=self.args.peer_limit + _START_UP, env=harness.ONE_THREAD)
        if process.status in (None, -signal.SIGALRM):
            return Run(stopped=self.args.peer_limit)
        found = process.checked().figures
        return Run(found["seconds"], demand=found["demand"]) if found["solved"] else Run()

    def release(self, model: str) -> Run | None:
        if not self.args.release:
            return None
        two = self.run(model, 2, python=self.args.release)
        return min(two, self.run(model, 1, python=self.args.release, limit=two.seconds), key=_by_time)

    def compare(self, models: list[str]) -> str:
        rows, gains = [], []
        for model in models:
            ours = [self.run(model, ranks) for ranks in (1, 2)]
            old = self.release(model)
            best, cells = min(ours), [model, ours[0].iterations, *(_seconds(run) for run in ours)]
            others = old, self.piqp(model)
            for other in others:
                cells += [_seconds(other), _speed_up(other, best)] if other else "--"
            solved = [run for run in (*ours, *others) if run and math.isfinite(run.seconds)]
            rows.append(
                [*cells, f"{max((abs(run.demand / best.demand - 1) for run in solved), default=0):.0e}"]
            )
            if old and (old.stopped or math.isfinite(old.seconds)):
                gains.append((old.stopped or old.seconds) / best.seconds or 1e-9)
        if gains:
            rows.append(["geometric mean", *[""] * 4, f"{statistics.geometric_mean(gains):.1f}", *[""] * 3])
        header = "model", "iterations", "1 rank", "2 ranks", "release", "speed-up", "PIQP", "speed-up"
        return harness.table((*header, "demands differ by"), rows)

    def growth(self, models: list[str]) -> str:
        rows = []
        for pair in zip(models[::2], models[1::2], strict=True):
            small, large = (self.run(model, 1) for model in pair)
            memory = self.memory(pair[1], 1) / max(self.memory(pair[0], 1), 1)
            ratios = f"{large.seconds / small.seconds:.1f}", f"{memory:.1f}"
            rows.append(
                [*pair, small.iterations, large.iterations, _seconds(small), _seconds(large), *ratios]
            )
        header = "small", "large", "iterations", "", "seconds", "", "time ratio", "memory ratio"
        return harness.table(header, rows, 2)

    def ranks(self, models: list[str]) -> str:
        rows = []
        for model in models:
            one, two = (self.run(model, ranks) for ranks in (1, 2))
            whole, share = self.memory(model, 1), self.memory(model, 4, "--max-iterations", _MEMORY_STEPS)
            gain, part = f"{one.seconds / two.seconds:.2f}", f"{share / max(whole, 1):.0%}"
            rows.append([model, one.iterations, _seconds(one), _seconds(two), gain, f"{whole:.0f}", part])
        header = "model", "iterations", "1 rank", "2 ranks", "gain", "MB on 1 rank", "largest of 4 ranks"
        return harness.table(header, rows)


def _by_time(run: Run) -> float:
    return run.seconds


def _speed_up(other: Run, ours: Run) -> str:
    if other.stopped:
        return f"over {other.stopped / ours.seconds:.0f}"
    return f"{other.seconds / ours.seconds:.1f}" if math.isfinite(other.seconds) else "-"


def _seconds(run: Run) -> str:
    if run.stopped:
        return f"over {run.stopped:.0f}"
    return f"{run.seconds:.2f}" if math.isfinite(run.seconds) else "unsolved"


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("study", choices=[*_MODELS, "all"])
    parser.add_argument("models", nargs="*", help="in place of the study's own")
    parser.add_argument("--networks", type=Path, metavar="FOLDER", help="of TNTP road networks")
    parser.add_argument("--release", metavar="PYTHON", help="an interpreter that has an earlier sparsevip")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--limit", type=float, default=120, help="seconds for each run (default 120)")
    parser.add_argument("--peer-limit", type=float, default=60, help="for PIQP (default 60; 0 leaves it out)")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(args, Path(scratch))
        for study in _MODELS if args.study == "all" else [args.study]:
            models = args.models if args.models and study == args.study else _MODELS[study].split()
            print(getattr(bench, study)(models), flush=True)


if __name__ == "__main__":
    main()
