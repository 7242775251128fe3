"""Parquet files, as several programs write them, read as the CSV file does; and results read back."""

import datetime
import decimal
import json
import os
import sys
from pathlib import Path

import launch
import numpy as np
import pytest
from mpi4py import MPI

from sparsevip import InputError, spatial
from sparsevip._tables import Faults, ResultFolder, Schema, Text, open_source

pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")

ROUTES = Schema(
    "routes",
    text=("from", "to", "period"),
    numbers=("cost", "capacity"),
    required=("from", "to", "cost"),
    matrix=("from", "to", "cost"),
)
EXPECTED = {
    "from": ["São Paulo", "NA", "NA", "=1+1", "São Paulo"],
    "to": ["7", "-3", "7", "90000000000", "0"],
    "period": ["2021-03-01", "", "2021-03-01", "2021-04-01", ""],
    "cost": [1.5, 2.125, 0, 1234.5, -8],
    "capacity": [None, 12000, 3, None, 0],
}
NUMBERS = list(map(int, EXPECTED["to"]))
DATES = [datetime.date.fromisoformat(day) if day else None for day in EXPECTED["period"]]
FORMS = [
    {},
    {"to": NUMBERS, "period": DATES},
    {"to": pa.array(NUMBERS, pa.float64()), "period": pa.array(DATES).cast(pa.timestamp("ns"))},
    {"from": pa.array(EXPECTED["from"]).dictionary_encode(), "to": pa.array(NUMBERS).dictionary_encode()},
    {"from": pa.array(EXPECTED["from"], pa.large_string()), "to": pa.array(EXPECTED["to"], pa.binary())},
    {
        "from": [f" {name}\xa0" for name in EXPECTED["from"]],
        "period": [day or None for day in EXPECTED["period"]],
    },
    {
        "cost": pa.array(EXPECTED["cost"], pa.float32()),
        "capacity": pa.array(EXPECTED["capacity"], pa.uint16()),
    },
    {"cost": [decimal.Decimal(str(cost)) for cost in EXPECTED["cost"]]},
    {"cost": ["$1.5", "2.125", "Eps", "1,234.5", "-8"], "capacity": [np.nan, 12000, 3, None, 0]},
    {"_id": [[1]] * 5, "notes": ["x"] * 5},
]
REFUSED = [
    ({"to": [1, 2, None, 4, 5]}, "routes.parquet, row 2, column to: this cell must not be empty"),
    ({"from": pa.nulls(5)}, "row 4, column from: this cell must not be empty"),
    ({"cost": pa.nulls(5)}, "row 0, column cost: this cell must not be empty"),
    ({"cost": ["1", "2", "3", "x1", "5"]}, "row 3, column cost: 'x1' is not a number"),
    ({"cost": [True] * 5}, "'True' is not a number"),
    ({"cost": [[1.0]] * 5}, "column cost: a cell holds a list"),
    ({"from": ["a" * 2000] * 5}, "longer than the limit"),
    ({"capacty": [1] * 5}, "did you mean 'capacity'"),
]


def read(folder, comm=MPI.COMM_SELF, results=False):
    faults = Faults(comm)
    source = open_source(folder, comm, results=results)
    source.expect(["routes"], faults, required=["routes"])
    whole = {}
    for name, cells in source.read(ROUTES, faults).columns.items():
        part = cells.strings() if isinstance(cells, Text) else np.where(np.isnan(cells), None, cells)
        whole[name] = [cell for part in comm.allgather(part.tolist()) for cell in part]
    return whole, faults.gather(), faults.gather(warning=True)


def saved(folder, columns, comm=MPI.COMM_SELF, **how):
    comm.Barrier()
    if comm.rank == 0:
        pq.write_table(pa.table(columns), folder / "routes.parquet", **how)
    comm.Barrier()
    return folder


@pytest.mark.parametrize("form", FORMS)
def test_every_type_reads_as_its_text_would(tmp_path, form):
    for how in ({}, {"row_group_size": 2, "use_dictionary": False, "compression": "zstd"}):
        assert read(saved(tmp_path, EXPECTED | form, **how)) == (EXPECTED, [], [])


@pytest.mark.parametrize(("form", "message"), REFUSED)
def test_faults_have_their_place(tmp_path, form, message):
    assert any(message in fault for fault in read(saved(tmp_path, EXPECTED | form))[1])


def test_a_folder_of_parts(tmp_path):
    table = pa.table(EXPECTED).drop(["period"])
    for row, (period, part) in enumerate([("a%20b", 2), ("a%20b", 10), ("c", 0)]):
        folder = tmp_path / "routes.parquet" / f"period={period}"
        folder.mkdir(parents=True, exist_ok=True)
        pq.write_table(table.slice(2 * row, 2), folder / f"part-{part}.parquet")
    (tmp_path / "routes.parquet" / "_SUCCESS").touch()
    assert read(tmp_path) == (EXPECTED | {"period": ["a b"] * 4 + ["c"]}, [], [])
    pq.write_table(table.drop(["capacity"]), folder / "part-1.parquet")
    assert "period=c/part-1.parquet has other columns" in read(tmp_path)[1][0]


def test_data_frames_with_an_index(tmp_path):
    frame = pytest.importorskip("pandas").DataFrame(EXPECTED)
    frame.set_index(["from", "to"]).to_parquet(tmp_path / "routes.parquet")
    assert read(tmp_path) == (EXPECTED, [], [])
    frame[:3].pivot(index="from", columns="to", values="cost").to_parquet(tmp_path / "routes.parquet")
    assert read(tmp_path)[0] == {
        "from": ["NA", "NA", "São Paulo"],
        "to": ["-3", "7", "7"],
        "cost": [2.125, 0, 1.5],
    }


def test_damaged_files_twins_and_a_missing_package(tmp_path, monkeypatch):
    path = saved(tmp_path, EXPECTED) / "routes.parquet"
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "pyarrow.parquet", None)
        assert "pip install pyarrow" in read(tmp_path)[1][0]
        with pytest.raises(InputError, match="pip install pyarrow"):
            ResultFolder(tmp_path / "out", MPI.COMM_SELF, parquet=True)
    content = path.read_bytes()
    for damaged in (b"", b"from,to,cost\n", content[:-9], content[:4] + bytes(200) + content[204:]):
        path.write_bytes(damaged)
        assert "routes.parquet cannot be read as a Parquet file" in read(tmp_path)[1][0]
    (tmp_path / "routes.csv").write_text("from,to,cost\na,b,1\n")
    assert read(tmp_path)[1:] == ([], ["routes.parquet is ignored, because there is routes.csv; keep one"])


def test_a_model_and_its_results_in_either_form(tmp_path):
    import pyarrow.csv

    model = launch.ROOT / "sparsevip" / "_cli" / "maize"
    scenario = min((model / "scenarios").glob("*.csv"))
    (tmp_path / "model").mkdir()
    for path in model.glob("*.csv"):
        pq.write_table(pyarrow.csv.read_csv(path), tmp_path / "model" / f"{path.stem}.parquet")
    pq.write_table(pyarrow.csv.read_csv(scenario), tmp_path / "changes.parquet")
    expected, found = (
        spatial.solve(model, scenario),
        spatial.solve(tmp_path / "model", tmp_path / "changes.parquet"),
    )
    np.testing.assert_equal(found.table("flows"), expected.table("flows"))
    with pytest.raises(InputError, match="holds the input"):
        found.write(tmp_path / "model")

    base = spatial.solve(model)
    forms = {}
    for parquet in (False, True):
        first, second = (
            each.write(tmp_path / f"{parquet}{k}", parquet=parquet) for k, each in enumerate([base, found])
        )
        assert (first / "flows.parquet").exists() == parquet
        warm = spatial.solve(model, scenario, start=first)
        forms[parquet] = (
            spatial.compare(first, second).table("prices"),
            warm.table("flows"),
            warm.iterations,
        )
    np.testing.assert_equal(forms[True], forms[False])


def on_several_ranks(folder):
    from sparsevip._tables import parquet, parquet_writer

    folder, comm = Path(folder), MPI.COMM_WORLD
    parquet._BATCH_ROWS, parquet_writer._GROUP_ROWS = 3, 2
    for form in [*FORMS, *(form for form, _ in REFUSED)]:
        saved(folder, EXPECTED | form, comm, row_group_size=4)
        assert read(folder, comm) == read(folder), form
    assert read(saved(folder, pa.table(EXPECTED).slice(0, 1), comm), comm)[0]["to"] == ["7"]

    # A rank decodes no row group but its own: with the last one damaged, the others' shares still read.
    many = {"from": [f"n{i % 3}" for i in range(900)], "to": np.arange(900), "cost": np.arange(900.0)}
    path = saved(folder, many, comm, row_group_size=100) / "routes.parquet"
    assert read(folder, comm)[0]["from"] == many["from"]
    comm.Barrier()
    if comm.rank == 0:
        with open(path, "r+b") as file:
            file.seek(pq.read_metadata(path).row_group(8).column(2).data_page_offset)
            file.write(b"\xff" * 30)
    comm.Barrier()
    if comm.rank < comm.size - 1:
        share = parquet._Share(parquet._find_parts(path, "routes"), "routes", comm)
        assert share.numbers("cost").tolist() == list(range(300 * comm.rank, 300 * comm.rank + 300))
    assert "cannot be read as a Parquet file" in read(folder, comm)[1][0]

    opened = []
    sys.addaudithook(
        lambda event, what: event == "open" and what[2] & os.O_WRONLY and opened.append(str(what[0]))
    )
    rows = [slice(0, 0), slice(0, 3), slice(3, 5)][comm.rank]
    columns = {
        name: np.array(cells[rows], float if name in ROUTES.numbers or not comm.rank else str)
        for name, cells in EXPECTED.items()
    }
    with ResultFolder(folder / "out", comm, parquet=True) as results:
        results.table("routes", columns)
    assert any(name.endswith(".parquet") for name in opened) == (comm.rank == 0)
    assert read(folder / "out", comm, results=True) == (EXPECTED, [], [])
    nulls = {"period": [day or None for day in EXPECTED["period"]]}
    assert pq.read_table(folder / "out" / "routes.parquet").to_pydict() == EXPECTED | nulls

    with (
        pytest.raises(InputError, match="cannot write"),
        ResultFolder(folder / "out", comm, parquet=True) as results,
    ):
        results.table("absent/routes", columns)
    assert read(folder / "out", comm, results=True)[0] == EXPECTED


def test_on_three_ranks(tmp_path):
    launch.on_ranks(3, on_several_ranks, str(tmp_path))


def test_one_form_of_results_replaces_the_other(tmp_path):
    for parquet, workbook, files in [
        (False, False, ["t.csv"]),
        (True, True, ["results.xlsx", "t.parquet"]),
        (False, False, ["t.csv"]),
    ]:
        with ResultFolder(tmp_path, MPI.COMM_SELF, workbook=workbook, parquet=parquet) as folder:
            folder.table("t", {"count": np.arange(3), "used": np.ones(3, bool)})
        assert json.loads((tmp_path / "summary.json").read_text())["files"] == files
        assert sorted(os.listdir(tmp_path)) == sorted([*files, "summary.json"])


def test_the_benchmark_runs():
    done = launch.python(launch.ROOT / "benchmarks" / "parquet.py", "grid:4", "--ranks", 1, "--repeats", 1)
    assert done.returncode == 0 and "| grid-4 |     48 |" in done.stdout, done.stdout + done.stderr
