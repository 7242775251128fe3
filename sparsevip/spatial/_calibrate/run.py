"""From observations to a model: quantities that balance, then prices, then the numbers that fit both."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from ..._core.errors import InputError
from ..._core.mpi import as_mpi
from ..._tables import Faults
from .._equations.build import formulate, price_block
from .._keys import anywhere
from .._model.buyers import twins, with_twins
from .._model.checks import check_cells
from .._model.model import Model
from .._model.read import read_model
from .._model.schema import REQUIRED, SCHEMAS, SIDES
from .._solve import Source
from .adjustments import Adjustments
from .balance import move_curves, reconcile_flows, unbalanced, volumes
from .fitting import fit_arcs, fit_curves
from .network import NOTICEABLE, Levels, Network, name_markets, with_numbers
from .observations import UNKNOWN, given_quantities, observe, refuse_unsupported, stand_in_for_quantities
from .prices import all_prices, quoted_prices
from .result import FORMAT, Calibration
from .shares import Shares, home_sales, sigmas

TRADE_ELASTICITY = 4.0  # about the middle of the published estimates for goods


def calibrate(
    model: Source,
    *,
    armington: float | None = None,
    trade_elasticity: float = TRADE_ELASTICITY,
    choke: float | None = None,
    comm: Any = None,
) -> Calibration:
    """Make a model whose equilibrium has the flows in the routes' column ``observed``. Collective.

    With ``armington``, an elasticity of substitution, buyers mix origins and their shares explain the
    flows. Otherwise costs do, and a constant cost gets the slope at which a flow grows by
    ``trade_elasticity`` percent when its margin does by one percent of the price. ``choke`` gives
    isoelastic demand a choke price at that multiple of its base price.
    """
    for name, value, least in (("armington", armington, 0), ("choke", choke, 1)):
        if value is not None and not (isinstance(value, Real) and least < float(value) < np.inf):
            raise InputError(f"{name} must be a number above {least}, not {value!r}")
    if not (isinstance(trade_elasticity, Real) and trade_elasticity > 0):
        raise InputError(f"the trade elasticity must be a number above 0, or inf, not {trade_elasticity!r}")
    given, _, inputs = read_model(model, as_mpi(comm), False, stand_in_for_quantities)
    refuse_unsupported(given)
    adjustments = Adjustments(given)
    with np.errstate(all="ignore"):
        numbers = _fit(given, armington, trade_elasticity, adjustments)
        new = with_numbers(given, numbers)
        for side in SIDES:
            new[side].table.columns.pop(UNKNOWN, None)
        if choke is not None:
            new = with_numbers(new, {"demand": {"choke_price": _choke_prices(new, choke)}})
        _check(new)
    buyers = new.lookup("markets", new["demand"].id("tail")).total(new["demand"].given("armington") * 1.0)
    about = {
        "format": FORMAT,
        "armington": armington,
        "trade_elasticity": trade_elasticity,
        "choke": choke,
        "adjustments": adjustments.summary,
        "slopes": adjustments.slopes,
        "mixed_markets": new.comm.allreduce(int(np.count_nonzero(buyers))),
    }
    tables = {name: new[name].table for name in SCHEMAS if new[name].exists or name in REQUIRED}
    for name in REQUIRED:
        tables[name].columns = tables[name].columns or {"node": tables[name].text("node")}
    summary = {"calibration": about, "warnings": list(new.warnings)}
    return Calibration(new.comm, summary, tables, adjustments.tables(), inputs)


def _fit(model: Model, sigma: float | None, elasticity: float, adjustments: Adjustments) -> dict[str, Levels]:
    """The columns that change, by table. ``whole`` has the user's markets, and ``split`` their twins too."""
    whole = split = Network(model)
    stated = {table: model[table].array("observed") for table in whole.arcs}
    stated |= {side: given_quantities(curves) for side, curves in whole.sides.items()}
    seen = reconcile_flows(whole, observe(whole))
    levels, home = move_curves(whole, seen), np.zeros(len(model["markets"]))
    if mixing := sigma is not None or "armington" in model["demand"]:
        split = Network(
            with_twins(with_numbers(model, {"demand": {"armington": sigmas(whole, levels, sigma)}}))
        )
        home = home_sales(split, levels)
        levels = move_curves(split, seen, home - np.roll(home, -1))
    gap = unbalanced(split, levels, home - np.roll(home, -1), NOTICEABLE)
    name_markets(
        split.model,
        gap != 0,
        "for {}, what comes in less what goes out is {:.6g}, and no curve can take it up",
        gap,
    )
    charges = whole.charges(levels)
    model.report()
    _note_quantities(whole, stated, levels, adjustments)

    prices, numbers = all_prices(whole, levels, charges), {}
    mixed, spared = np.zeros(len(home), bool), np.zeros(len(model["routes"]), bool)
    if mixing:
        shown = split.model["markets"].ids.get("shown", np.arange(len(prices)))
        quoted = quoted_prices(split, levels, charges)
        shares = Shares(split, levels, charges, home, np.where(np.isnan(quoted), prices[shown], quoted))
        prices, numbers, mixed, spared = shares.prices, shares.columns(), shares.mixed, shares.routes
    _check_prices(split, prices, mixed, levels, charges)
    for table in split.arcs:
        left = spared if table == "routes" else np.zeros(len(model[table]), bool)
        columns = fit_arcs(split, table, levels, charges[table], prices, elasticity, left, adjustments)
        numbers[table] = columns | numbers.get(table, {})
    for side in SIDES:
        columns = fit_curves(split, side, levels[side], charges[side], prices, adjustments)
        numbers[side] = columns | numbers.get(side, {})
    if np.isinf(elasticity) and anywhere(model.comm, ~spared & (model["routes"].array("slope") == 0)):
        message = (
            "at constant costs the observed flows may be one equilibrium of many; a solve may find another"
        )
        model.faults.add(message, warning=True)
    model.report()
    return numbers


def _note_quantities(network: Network, stated: Levels, levels: Levels, adjustments: Adjustments) -> None:
    moved = np.zeros(len(network.model["markets"]))
    for table, given in stated.items():
        size = np.abs(given)
        weight = np.where(size > 0, size, np.abs(levels[table]))
        adjustments.note(
            table, "quantity" if table in SIDES else "observed", given, levels[table], size, weight
        )
        if table in SIDES:
            moved += network.at[table].total(np.nan_to_num(np.abs(levels[table] - given)))
    template = "the quantities of {} do not balance with its flows, and are changed by {:.6g} in all"
    name_markets(network.model, moved > NOTICEABLE * volumes(network, levels), template, moved, warning=True)


def _check_prices(
    network: Network, prices: np.ndarray, mixed: np.ndarray, levels: Levels, charges: Levels
) -> None:
    """A market has one price, within its limits."""
    model, limits = network.model, price_block(network.model)
    slack = NOTICEABLE * np.abs(prices)
    outside = ((prices < limits.lower - slack) | (prices > limits.upper + slack)) & ~twins(model)
    name_markets(model, outside, "{} has a price of {:.6g}, beyond its floor or ceiling", prices)
    apart = np.zeros(len(prices))
    for side, curves in network.sides.items():
        quote = curves.rate * curves.mask("price") + curves.shift + curves.sign * charges[side]
        gap = np.abs(quote - network.at[side].fetch(prices)) * (levels[side] != 0)
        apart = np.maximum(apart, network.at[side].largest(np.nan_to_num(gap)))
    template = "the curves of {} state different prices; all are moved to their mean, {:.6g}"
    name_markets(model, (apart > slack) & ~mixed, template, prices, warning=True)


def _choke_prices(model: Model, multiple: float) -> np.ndarray:
    demand = model["demand"]
    wanted = demand.word_is("form", "isoelastic") & ~demand.given("choke_price")
    if not anywhere(model.comm, wanted):
        model.faults.add("no choke price is added: there is no isoelastic demand without one", warning=True)
    return np.where(wanted, multiple * demand.array("price"), demand.table.number("choke_price"))


def _check(model: Model) -> None:
    """The new model must be one that a solve accepts."""
    after = Faults(model.comm)
    for name in REQUIRED:
        if model[name].exists:
            check_cells(model[name], after)
    for line in after.gather():
        model.faults.add(f"after calibration, {line}")
    model.report()
    formulate(model)
    model.report()
