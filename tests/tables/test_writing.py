"""Results are exact, inert in a spreadsheet, and appear whole or not at all."""

import csv
import json
import os
import resource
from pathlib import Path

import launch
import numpy as np
import pytest
from mpi4py import MPI

from sparsevip import InputError
from sparsevip._tables import Faults, ResultFolder, Schema, Text, open_source, spreadsheet

HARMLESS = ["-1", "+5", "-2.5", "NA", "007", "São Paulo", "a,b", 'say "a"', "a\nb", "'s-Hertogenbosch", "<b>"]
FORMULAS = ["=1+1", "+A1", "-1+1", "@SUM(A1)", "'=1+1", "＝1"]
NAMES = HARMLESS + FORMULAS
PRICES = Schema("prices", ("node",), ("price",))


def write(out, tables, comm=MPI.COMM_SELF, rows=1, **how):
    """Write tables whose one column tells which run they are from."""
    with ResultFolder(out, comm, **how) as folder:
        for name, value in tables.items():
            folder.table(name, {"run": np.full(rows, value)})
        folder.summary({"tables": tables})


def snapshot(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def round_trip(out):
    comm = MPI.COMM_WORLD
    numbers = np.random.default_rng(0).integers(0, 2**64, 300_000, np.uint64).view(float)
    numbers[:6] = [0, 1e5, 0.1, 1.234, np.nan, np.inf]
    names = Text(np.arange(len(numbers)) % len(NAMES), Text.of(NAMES).values)
    mine = np.array_split(np.arange(len(numbers)), max(comm.size - 1, 1))
    mine = [mine[0][:0], *mine][-comm.size :][comm.rank]  # on several ranks, the first has no rows
    with ResultFolder(out, comm) as folder:
        folder.table("prices", {"node": names.take(mine), "price": numbers[mine]})
        folder.summary({"error": np.float64("nan"), "iterations": np.int32(3)})
    with open(Path(out) / "prices.csv", newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header == ["node", "price"]
    assert [row[0] for row in rows[: len(NAMES)]] == HARMLESS + ["'" + name for name in FORMULAS]
    assert [row[1] for row in rows[:6]] == ["0", "100000", "0.1", "1.234", "", "inf"]
    np.testing.assert_array_equal([float(row[1] or "nan") for row in rows], numbers)

    source = open_source(out, comm, results=True)
    table = source.read(PRICES, Faults(comm))
    held = slice(table.first, table.first + len(table))
    assert table.text("node").strings().tolist() == names.take(held).strings().tolist()
    np.testing.assert_array_equal(table.number("price"), numbers[held])
    assert source.summary() == {"error": None, "iterations": 3, "format": 1, "files": ["prices.csv"]}


def full_disk(out):
    """The writing rank runs out of room: all ranks say so, and the earlier results stay."""
    comm, out = MPI.COMM_WORLD, Path(out)
    before = snapshot(out.parent)
    if comm.rank == 0:
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
    with pytest.raises(InputError, match="cannot write results to"):
        write(out, {"prices": 2}, comm, rows=1000)
    comm.Barrier()
    assert snapshot(out.parent) == before


def write_on_ranks(out):
    round_trip(out)
    full_disk(out)


@pytest.mark.parametrize("ranks", [1, 3])
def test_results_read_back_exactly_and_survive_a_full_disk(tmp_path, ranks):
    launch.on_ranks(ranks, write_on_ranks, str(tmp_path / "a" / "out"))


def test_a_run_replaces_only_what_an_earlier_run_wrote(tmp_path):
    out = tmp_path / "out"
    write(out, {"prices": 1, "limits": 1})
    (out / "notes.txt").write_text("mine")
    (out / "flows.csv").write_text("mine too")
    identity = out.stat().st_ino
    write(out, {"prices": 2, "flows": 2})
    files = snapshot(out)
    assert json.loads(files.pop("summary.json"))["files"] == ["flows.csv", "prices.csv"]
    new = b"run\n2\n"
    assert files == {"prices.csv": new, "flows.csv": new, "notes.txt": b"mine", "flows.csv.bak": b"mine too"}
    assert out.stat().st_ino == identity
    assert os.listdir(tmp_path) == ["out"]


def test_an_error_leaves_nothing(tmp_path):
    with pytest.raises(ZeroDivisionError), ResultFolder(tmp_path / "a" / "out", MPI.COMM_SELF) as folder:
        folder.table("prices", {"run": np.ones(2)})
        folder.file("report.html", str(1 / 0))
    ResultFolder(tmp_path / "a" / "out", MPI.COMM_SELF).probe()
    assert not os.listdir(tmp_path)


def test_the_probe_refuses_bad_places(tmp_path):
    model = tmp_path / "model"
    model.mkdir()
    (model / "routes.csv").write_text("x")
    (tmp_path / "results.xlsx").write_text("x")
    (tmp_path / "link").symlink_to(model)
    inputs = [model / "routes.csv", tmp_path / "results.xlsx"]
    for out, message in [
        (model, "holds the input routes.csv"),
        (tmp_path / "link", "holds the input routes.csv"),
        (tmp_path, "holds the input results.xlsx"),
        (model / "routes.csv" / "out", "is a file, not a folder"),
    ]:
        with pytest.raises(InputError, match=message):
            ResultFolder(out, MPI.COMM_SELF, inputs, workbook=True).probe()
    ResultFolder(model / "out", MPI.COMM_SELF, inputs).probe()
    assert os.listdir(model) == ["routes.csv"]


def test_a_workbook_keeps_text_as_text_and_numbers_exact(tmp_path, monkeypatch):
    openpyxl = pytest.importorskip("openpyxl")
    monkeypatch.setattr(spreadsheet, "ROWS_PER_SHEET", 10)
    prices = np.random.default_rng(0).random(len(NAMES))
    prices[0] = np.nan
    with ResultFolder(tmp_path, MPI.COMM_SELF, workbook=True) as folder:
        folder.table("prices", {"price": prices, "node": Text.of(NAMES)})
        folder.table("limits", {"name": Text.of([])})
        folder.summary({"status": "solved", "seconds": {"read": 0.5}})
    book = openpyxl.load_workbook(tmp_path / "results.xlsx")
    assert book.sheetnames == ["prices", "prices 2", "limits", "summary"]
    rows = [row for sheet in book.worksheets[:2] for row in sheet.iter_rows(min_row=2)]
    assert [(row[1].value, row[1].data_type) for row in rows] == [(name, "s") for name in NAMES]
    assert [row[0].value for row in rows] == [None, *prices[1:]]
    assert list(book["summary"].values)[1:] == [("status", "solved"), ("seconds read", 0.5)]
