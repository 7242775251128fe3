"""How time, memory and communication grow with the model and with the ranks.

size      a large model against a small one, on one rank
ranks     two ranks against one
memory    the largest of four ranks against one rank, both above an idle process
shuffle   rows in random order against sorted rows, on two ranks
messages  communication in one iteration, on 2 to 8 ranks
options   the files in examples/options against the default, on one rank

The runs that a study compares take turns, and the quickest of each counts.
"""

from __future__ import annotations

import re
import tempfile
from pathlib import Path
from typing import NamedTuple

import harness
from markets import Markets

_LOGGED = ("MPI (?:Msg Count|Messages)", r"MPI (?:Msg Len \(bytes\)|Message Lengths)", "MPI Reductions")
_OPTIONS = harness.HERE.parent / "examples" / "options"
_FEW, _MORE = 2, 8  # iterations: the difference between two such runs leaves the set-up out


class Solve(NamedTuple):
    seconds: float
    iterations: int
    peaks: list[float]
    error: float


def solve(model: Path, out: Path, ranks: int, *options: str) -> Solve:
    process = harness.solve(model, out, *options, ranks=ranks).checked()
    summary, markets = harness.summary(out), Markets(model)
    error = markets.error(*markets.read_answer(out))
    return Solve(summary["seconds"]["solve"], summary["iterations"], process.peaks, error)


def times(out: Path, repeats: int, *cases: tuple) -> str:
    """Each case is a model, its ranks, and perhaps options."""
    rounds = [[solve(model, out, *how) for model, *how in cases] for _ in range(repeats)]
    rows, best = [], [min(runs) for runs in zip(*rounds, strict=True)]
    for (model, ranks, *options), run in zip(cases, best, strict=True):
        name = " ".join([model.name, *(Path(option).name for option in options[1:])])
        figures = f"{run.seconds:.2f}", run.iterations, f"{sum(run.peaks):.0f}", f"{run.error:.1e}"
        rows.append([name, ranks, *figures, f"{run.seconds / best[0].seconds:.2f}"])
    return harness.table(("model", "ranks", "seconds", "iterations", "total MB", "error", "time ratio"), rows)


def memory(models: list[Path], idle: Path, out: Path) -> str:
    rows = []
    for model in models:
        one, four = (max(solve(model, out, n).peaks) - max(solve(idle, out, n).peaks) for n in (1, 4))
        rows.append([model.name, f"{one:.0f}", f"{four:.0f}", f"{four / one:.0%}" if one > 0 else "-"])
    return harness.table(("model", "MB on 1 rank", "largest of 4 ranks", "share"), rows)


def communication(model: Path, ranks: int, iterations: int) -> list[float]:
    """The iterations done, then the busiest rank's messages, bytes and reductions by two counts.

    -log_view sees only what PETSc sends. Open MPI's monitor also sees hypre, MUMPS and mpi4py,
    and counts the messages that make up each collective.
    """
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out")
        settings = {"enable": "2", "enable_output": "3", "filename": f"{folder}/rank"}
        monitor = {f"OMPI_MCA_pml_monitoring_{name}": value for name, value in settings.items()}
        command = "-m", "sparsevip", "solve", model, "-o", out, "--max-iterations", iterations, "-log_view"
        log = harness.python(*command, ranks=ranks, env=monitor).output
        counts = [_monitored(path.read_text()) for path in Path(folder).glob("rank*")]
        done = harness.summary(out)["iterations"]
    logged = [float(re.findall(rf"^{label}:\s+(\S+)", log, re.MULTILINE)[0]) for label in _LOGGED]
    return [done, *logged, *map(max, zip(*counts or [[float("nan")] * 3], strict=True))]


def _monitored(profile: str) -> list[float]:
    sent = re.findall(r"^[EI]\t.*?\t(\d+) bytes\t(\d+) msgs", profile, re.MULTILINE)
    collectives = re.findall(r"^(?:O2A|A2O|A2A)\t.*?\t(\d+) msgs", profile, re.MULTILINE)
    return [sum(int(n) for _, n in sent), sum(int(size) for size, _ in sent), sum(map(int, collectives))]


def messages(model: Path, rank_counts: list[int]) -> str:
    rows = []
    for ranks in rank_counts:
        few, more = (communication(model, ranks, iterations) for iterations in (_FEW, _MORE))
        steps, *growth = (after - before for before, after in zip(few, more, strict=True))
        rows.append([model.name, ranks, *(f"{count / steps:,.0f}" for count in growth)])
    logged = "-log_view: messages", "bytes", "reductions"
    return harness.table(("model", "ranks", *logged, "Open MPI: messages", "bytes", "collectives"), rows)


def main() -> None:
    parser = harness.parser(__doc__)
    studies = ["size", "ranks", "memory", "shuffle", "messages", "options"]
    parser.add_argument("--studies", nargs="+", choices=studies, default=studies)
    parser.add_argument("--small", default="grid:316", help="a folder or FAMILY:SIZE (default grid:316)")
    parser.add_argument("--large", nargs="+", default=["grid:1000", "bilateral:2000"], help="likewise")
    parser.add_argument("--shuffled", default="grid:316", help="FAMILY:SIZE for the shuffle study")
    parser.add_argument("--ranks", nargs="+", type=int, default=[2, 4, 8], help="for the messages study")
    parser.add_argument("--repeats", type=int, default=3, help="of each timed run (default 3)")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        out = Path(name, "out")

        def folder(model: str, *flags: str) -> Path:
            return harness.model_folder(model, Path(name), *flags)

        def compare(*cases: tuple) -> str:
            return times(out, args.repeats, *cases)

        files = [("-options_file", str(file)) for file in sorted(_OPTIONS.glob("*.opts"))]
        measure = {
            "size": lambda: compare((folder(args.small), 1), (folder(args.large[0]), 1)),
            "ranks": lambda: "\n".join(compare((folder(m), 2), (folder(m), 1)) for m in args.large),
            "memory": lambda: memory([folder(m) for m in args.large], folder("bilateral:5"), out),
            "shuffle": lambda: compare((folder(args.shuffled), 2), (folder(args.shuffled, "--shuffle"), 2)),
            "options": lambda: compare(*((folder(args.small), 1, *file) for file in [(), *files])),
            "messages": lambda: messages(folder(args.small), args.ranks),
        }
        for study in args.studies:
            print(f"{study}\n\n{measure[study]()}", flush=True)


if __name__ == "__main__":
    main()
