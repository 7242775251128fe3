"""The rows of a comparison that are worth reading. All is collective."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from ..._tables import Text
from .._result_tables import ACCOUNTS, Columns
from .changes import RUNS, Changes
from .excerpt import Column, Excerpt, amounts, names, percentages, selection
from .groups import greatest, leading, length, numbers, sums, total

_ALWAYS = (*ACCOUNTS[:4], "total")
_QUANTITIES = ("supply", "demand", "exports", "imports")


def digest(comm: MPI.Intracomm, changes: Changes, most: int) -> dict[str, Excerpt]:
    """An excerpt of each table, with about ``most`` rows and their sums."""
    tables, noise = changes.tables, changes.noise
    prices = tables["prices"]
    trading = np.any([numbers(prices, f"{side}_{run}") for side in _QUANTITIES[:2] for run in RUNS], axis=0)
    excerpts = {
        "welfare": accounts(comm, "Changes in welfare", tables["welfare"], noise.money, most, signed=True),
        "regions": _regions(comm, changes, most),
        "prices": _movers(comm, "Changes in prices", prices, "price", noise.price, most, trading),
        "flows": _movers(comm, "Changes in flows", tables["flows"], "flow", noise.quantity, most),
    }
    if "rents" in tables:
        excerpts["rents"] = _movers(
            comm, "Changes in rents per unit", tables["rents"], "rent", noise.price, most
        )
    return excerpts


def accounts(
    comm: MPI.Intracomm, title: str, table: Columns, noise: float, most: int, signed: bool
) -> Excerpt:
    """Welfare by region, with the rest in one row if there are too many, and the total."""
    sizes = {account: np.nan_to_num(np.abs(numbers(table, account))) for account in (*ACCOUNTS, "total")}
    shown = [account for account in sizes if greatest(comm, sizes[account]) > noise or account in _ALWAYS]
    few, most = _room(comm, table, most)
    score = np.zeros(length(table)) if few else np.sum([sizes[account] for account in ACCOUNTS], axis=0)
    rows, count = leading(comm, table, score, most)
    labels = list(rows["region"])
    footers = ["All"] if few else [f"{count - most:,} more", "All"]
    grid = []
    for account in shown:
        whole = total(comm, numbers(table, account))
        grid.append([*rows[account], *([] if few else [whole - rows[account].sum()]), whole])
    values = np.array(grid)
    in_millions = np.nanmax(np.abs(values), initial=0) >= 1e8
    if in_millions:
        values, noise = values / 1e6, noise / 1e6
    columns = [
        amounts(account.replace("_", " "), cells, noise, signed=signed, like=values, missing="n/a")
        for account, cells in zip(shown, values, strict=True)
    ]
    remarks = ["in millions" * in_millions.item(), selection(len(labels), count, "regions")]
    remarks.append("n/a: not defined" if np.isnan(values).any() else "")
    return Excerpt(title, [Column("region", labels + footers), *columns], "; ".join(filter(None, remarks)), 1)


def _room(comm: MPI.Intracomm, table: Columns, most: int) -> tuple[bool, int]:
    """Whether a table of regions is short enough to show whole, in its own order; and how many rows."""
    few = comm.allreduce(length(table)) <= 2 * most
    return few, 2 * most if few else most


def _regions(comm: MPI.Intracomm, changes: Changes, most: int) -> Excerpt:
    table, noise = changes.tables["regions"], changes.noise
    few, most = _room(comm, table, most)
    moved = np.abs([numbers(table, f"{name}_change") for name in _QUANTITIES]).sum(axis=0)
    rows, count = leading(comm, table, np.zeros(len(moved)) if few else moved, most)
    remark, changed = (
        selection(len(rows["region"]), count, "rows"),
        [f"{name}_change" for name in _QUANTITIES],
    )
    # Commodities have no common unit, so each has its own total.
    everywhere = table | {"region": Text.repeated("All", len(moved))}
    totals = sums(comm, everywhere, ("region", "commodity"), changed)
    footers, _ = leading(comm, totals, np.zeros(length(totals)), most)
    blank = np.full(len(footers["region"]), "", object)
    footers["price_change"] = np.full(len(blank), np.nan)
    kept = [title for title in rows if title in footers or title == "period"]
    rows = {title: np.concatenate([rows[title], footers.get(title, blank)]) for title in kept}
    values = np.array([rows[title] for title in changed])
    columns = [
        amounts(name, cells, noise.quantity, signed=True, like=values)
        for name, cells in zip(_QUANTITIES, values, strict=True)
    ]
    mean = amounts("mean price", rows["price_change"], noise.price, signed=True)
    return Excerpt("Changes in quantities and trade", [*names(rows), mean, *columns], remark, len(blank))


def _movers(
    comm: MPI.Intracomm,
    title: str,
    table: Columns,
    name: str,
    noise: float,
    most: int,
    among: np.ndarray | bool = True,
) -> Excerpt:
    size = np.abs(numbers(table, f"{name}_change"))
    rows, count = leading(comm, table, np.where((size > noise) & among, _rounded(size), np.nan), most)
    before, after, change = (rows[f"{name}_{run}"] for run in (*RUNS, "change"))
    levels = np.concatenate([before, after])
    columns = [
        amounts("before", before, noise, like=levels),
        amounts("after", after, noise, like=levels),
        amounts("change", change, noise, signed=True, bars=True),
    ]
    if (before > noise).any():
        columns.append(percentages(change, before, noise))
    return Excerpt(title, [*names(rows), *columns], selection(len(change), count, "that changed"))


def _rounded(sizes: np.ndarray) -> np.ndarray:
    """To 17 bits, so that equal changes keep the table's order whatever the solver's last digits."""
    fraction, exponent = np.frexp(sizes)
    return np.ldexp(np.round(fraction * 2**17), exponent - 17)
