"""Reading a model from Parquet, beside reading it from CSV.

pyarrow converts the CSV files with its default settings. A figure is the best of several fresh
processes, and covers what `sparsevip solve` reports as reading: importing pyarrow, decoding, numbering
the names and all checks. The two forms must give the same tables.
"""

from __future__ import annotations

import json
import sys
import tempfile
import time
import zlib
from pathlib import Path

import harness


def read(model: str) -> None:
    """Run in the child."""
    from sparsevip._cli._runtime import prepare_environment

    prepare_environment()
    import numpy as np
    from mpi4py import MPI

    from sparsevip.spatial._model.read import read_model

    comm = MPI.COMM_WORLD
    comm.Barrier()
    begun, used = time.perf_counter(), time.process_time()
    routes = read_model(model, comm, varied=False)[0]["routes"]
    comm.Barrier()
    seconds, cpu = time.perf_counter() - begun, comm.allreduce(time.process_time() - used)
    columns = (routes.id("tail"), routes.id("head"), routes.array("cost"))
    checksum = 0
    for column in columns:
        for part in comm.gather(np.ascontiguousarray(column)) or ():
            checksum = zlib.crc32(part, checksum)
    if comm.rank == 0:
        print(
            json.dumps({"seconds": seconds, "cpu": cpu, "routes": routes.table.total, "checksum": checksum})
        )


def convert(model: Path, target: Path) -> Path:
    import pyarrow.csv
    import pyarrow.parquet

    target.mkdir()
    for path in model.glob("*.csv"):
        pyarrow.parquet.write_table(pyarrow.csv.read_csv(path), target / f"{path.stem}.parquet")
    return target


def compare(forms: list[Path], ranks: int, repeats: int) -> list[str]:
    runs = [
        [harness.python(__file__, "--read", form, ranks=ranks).checked().figures for form in forms]
        for _ in range(repeats)
    ]
    if len({run["checksum"] for pair in runs for run in pair}) > 1:
        raise SystemExit("the two forms read differently")
    cells = [f"{runs[0][0]['routes']:,}", str(ranks)]
    for clock in ("seconds", "cpu"):
        text, parquet = (min(run[clock] for run in form) for form in zip(*runs, strict=True))
        cells += [f"{text:.2f}", f"{parquet:.2f}"] if clock == "seconds" else []
        cells.append(f"{text / parquet:.1f}")
    return cells


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("models", nargs="*", default=["bilateral:3163"], help="folders or FAMILY:SIZE")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    rows = []
    for name in args.models:
        with tempfile.TemporaryDirectory() as scratch:
            model = harness.model_folder(name, Path(scratch))
            forms = [model, convert(model, Path(scratch, "parquet"))]
            rows += [[model.name, *compare(forms, ranks, args.repeats)] for ranks in args.ranks]
    print(
        harness.table(("model", "routes", "ranks", "CSV s", "Parquet s", "ratio", "ratio of CPU time"), rows)
    )


if __name__ == "__main__":
    read(sys.argv[2]) if sys.argv[1:2] == ["--read"] else main()
