"""What the benchmarks share: measured child processes, models and tables."""

from __future__ import annotations

import argparse
import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OMP_THREAD_LIMIT": "1", "OPENBLAS_NUM_THREADS": "1"}
_MPI_ANYWHERE = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


@dataclass(frozen=True)
class Process:
    """A finished child. ``status`` is None if it was stopped at the time limit."""

    status: int | None
    output: str
    errors: str
    seconds: float

    @property
    def peaks(self) -> list[float]:
        """Each rank's peak resident memory, in MB."""
        return [int(kb) / 1024 for kb in re.findall(r"peak memory: (\d+) kB", self.errors)]

    @property
    def figures(self) -> dict:
        """What the child printed as a line of JSON."""
        return next(json.loads(line) for line in self.output.splitlines() if line.startswith("{"))

    def checked(self) -> Process:
        if self.status != 0:
            raise SystemExit(f"a run failed or met the time limit:\n{self.output}{self.errors}")
        return self


def python(
    *arguments: object,
    ranks: int = 1,
    limit: float | None = None,
    env: dict | None = None,
    interpreter: str = sys.executable,
) -> Process:
    """Run ``python arguments...``, where those are a script or ``-m module``, then its own."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, interpreter, str(HERE / "measured.py"), *map(str, arguments)]
    environment = _MPI_ANYWHERE | (env or {}) | dict(os.environ)
    begun = time.perf_counter()
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command, env=environment, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, text=True
    ) as child:
        try:
            output, errors = child.communicate(timeout=limit)
        except subprocess.TimeoutExpired:
            # mpirun passes a request to end on to its ranks; killing it would orphan them.
            child.terminate() if launcher else child.kill()
            return Process(None, *child.communicate(), time.perf_counter() - begun)
    return Process(child.returncode, output, errors, time.perf_counter() - begun)


def solve(model: Path, out: Path, *options: str, ranks: int = 1, limit: float | None = None) -> Process:
    return python("-m", "sparsevip", "solve", model, "-o", out, *options, ranks=ranks, limit=limit)


def summary(out: Path) -> dict:
    return json.loads((out / "summary.json").read_text())


def model_folder(model: str, scratch: Path, *flags: str) -> Path:
    """A folder as it is, or FAMILY:SIZE generated under ``scratch``."""
    if Path(model).is_dir():
        return Path(model)
    family, _, size = model.partition(":")
    if not size:
        raise SystemExit(f"{model} is neither a model folder nor FAMILY:SIZE")
    folder = scratch / "".join([f"{family}-{Path(size).stem}", *(flag[1:] for flag in flags)])
    if not folder.exists():
        python("-m", "sparsevip", "generate", family, size, "-o", folder, *flags).checked()
    return folder


def both_forms(sizes: dict[str, int], roads: str | None) -> list[str]:
    """FAMILY:SIZE with rising and with constant freight rates. ``roads`` is a TNTP file for "road"."""
    given = sizes | ({"road": roads} if roads else {})
    return [f"{family}{form}:{size}" for family, size in given.items() for form in ("", "-linear")]


def parser(description: str | None) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )


def table(header: Sequence[str], rows: Iterable[Sequence[object]], names: int = 1) -> str:
    """A Markdown table that also reads well as text. The first ``names`` columns align left."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * (width - 1) + ("-" if i < names else ":") for i, width in enumerate(widths)])
    padded = (
        [c.ljust(widths[i]) if i < names else c.rjust(widths[i]) for i, c in enumerate(r)] for r in cells
    )
    return "".join("| " + " | ".join(row) + " |\n" for row in padded)
