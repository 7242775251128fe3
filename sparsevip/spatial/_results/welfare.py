"""Who gains what at a point, by market.

Every payment is somebody's receipt, so the accounts add up to the area under the demand curves, less
that under the supply curves, less the area under every curve of freight, storage and processing cost.
"""

from __future__ import annotations

import numpy as np

from ..._tables import Text
from .._equations.curves import Curves
from .._equations.formulation import LINK_COSTS, PRICES, is_exactly
from .._equations.groups import Members
from .._keys import anywhere
from .._model.model import Rows
from .._native import Values
from .._result_tables import ACCOUNTS, Columns
from .point import Point

_NOTES = np.array([b"", b"unbounded", b"cross effects"])


def group_totals(point: Point, kind: str) -> np.ndarray:
    """Collective."""
    totals = np.zeros(len(point.equations.model[kind]))
    for part in point.equations.members:
        if part.kind == kind:
            totals += part.lookup.total(part.weight * point.x[part.table][part.rows])
    return totals


class Accounts:
    """``sums`` has each account for this rank's markets. Construction is collective."""

    def __init__(self, point: Point) -> None:
        self._point, self._model = point, point.equations.model
        self._blocks = point.equations.formulation.blocks
        self.sums = {account: np.zeros(len(self._model["markets"])) for account in ACCOUNTS}
        self._rents: dict[str, Values] = dict.fromkeys(self._blocks, 0.0)  # what a unit of each row pays
        self._tolls, self._duties = dict(self._rents), dict(self._rents)
        self._groups()
        self.curve_columns = {side: self._curves(curves) for side, curves in point.equations.sides.items()}
        self.route_columns = self._routes()
        for table in ("storage", "conversions"):
            if table in self._blocks:
                margin = self._inframarginal(self._model[table]) - point.pressure(table) * point.x[table]
                self._credit("transport_surplus", self._home(table), margin)
        if not is_exactly(self._blocks[PRICES].lower, -np.inf):
            self.sums["intervention"] -= point.x[PRICES] * point.pressure(PRICES)

    def _credit(self, account: str, markets: np.ndarray, amounts: np.ndarray) -> None:
        if anywhere(self._model.comm, amounts):
            used = np.flatnonzero(amounts)
            self.sums[account] += self._model.lookup("markets", markets[used]).total(amounts[used])

    def _home(self, table: str, end: str = "tail") -> np.ndarray:
        """The market that each row's gains are booked in."""
        rows, recipes = self._model[table], self._model["recipes"]
        if table == "conversions":
            return recipes.id("head")[np.searchsorted(recipes.id("conversion"), np.arange(len(rows)))]
        return rows.id({"supply": "head", "demand": "tail"}.get(table, end))

    def _prices(self, markets: np.ndarray) -> np.ndarray:
        return self._model.lookup("markets", markets).fetch(self._point.x[PRICES])

    def _by_row(self, table: str, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(rows, values, len(self._model[table])).astype(float, copy=False)

    def _groups(self) -> None:
        point, limits = self._point, self._model["limits"]
        if limits.exists:
            self.rent = np.zeros(len(limits))
            for name in {"limits", "minimums"} & self._blocks.keys():
                self.rent += point.value(name)
            self.over_quota = np.zeros(len(limits))
            if "limits" in self._blocks:
                self.over_quota += np.maximum(-point.pressure("limits"), 0) / self._blocks["limits"].unit
        for part in point.equations.members:
            (self._limit if part.kind == "limits" else self._link)(part)

    def _limit(self, part: Members) -> None:
        """Beyond a tariff-rate quota, the share of the rent that the excess pays is a tariff."""
        limits = self._model["limits"]
        with np.errstate(all="ignore"):
            dutiable = np.nan_to_num(self.over_quota / (self.over_quota + limits.array("max")))
        rate, share = part.charge * part.lookup.fetch(self.rent), part.lookup.fetch(dutiable)
        paid = rate * self._point.x[part.table][part.rows]
        importer, exporter = (self._home(part.table, end)[part.rows] for end in ("head", "tail"))
        holder = np.where(part.lookup.fetch(limits.word_is("rent_to", "exporter")), exporter, importer)
        self._credit("quota_rent", holder, paid * (1 - share))
        self._rents[part.table] += self._by_row(part.table, part.rows, rate)
        if part.table == "routes":
            self._duties["routes"] += self._by_row("routes", part.rows, rate * share)
        else:
            self._credit("tax_revenue", importer, paid * share)

    def _link(self, part: Members) -> None:
        links, cost = self._model["links"], self._point.value(LINK_COSTS)
        power = links.array("power")
        saved = (cost - links.array("cost")) * power / (power + 1)  # the rate less its mean over the total
        amounts = part.charge * part.lookup.fetch(saved) * self._point.x[part.table][part.rows]
        self._credit("transport_surplus", self._home(part.table)[part.rows], amounts)
        self._tolls[part.table] += self._by_row(part.table, part.rows, part.charge * part.lookup.fetch(cost))

    def _curves(self, curves: Curves) -> Columns:
        side, sign = curves.rows.name, curves.sign
        q = self._point.x[side]
        net = self._prices(curves.market) - sign * (self._rents[side] + self._tolls[side])
        price = (net - curves.shift) / curves.rate
        self._credit("tax_revenue", curves.market, sign * (net - price) * q)
        relative = sign * (price * q - _area(curves, q)) + 0.0
        unbounded = (sign < 0) & (curves.mask("rigid") | (curves.mask("power") <= -1)) & (q != 0)
        unbounded &= np.isinf(curves.choke)
        note = np.where(curves.crossed, 2, unbounded).astype(np.int32)
        surplus = np.where(note > 0, np.nan, relative)
        self._credit("producer_surplus" if sign > 0 else "consumer_surplus", curves.market, surplus)
        columns: Columns = {"price": price, "surplus": surplus}
        choked = np.zeros(len(q), bool)
        if "choke_price" in curves.rows:
            choked, above = _above_own_point(curves)
            relative = np.where(choked, relative - above, relative)
        if anywhere(self._model.comm, (note > 0) | choked):
            columns |= {
                "relative_surplus": np.where(note == 2, np.nan, relative),
                "surplus_note": Text(note, _NOTES),
            }
        return columns

    def _inframarginal(self, rows: Rows) -> np.ndarray:
        """The area between a rising cost and its last value."""
        x, power = self._point.x[rows.name], rows.value("power")
        return rows.value("slope") * power / (power + 1) * np.abs(x) ** (power + 1)

    def _routes(self) -> Columns:
        routes, flow = self._model["routes"], self._point.x["routes"]
        tail, head = routes.id("tail"), routes.id("head")
        columns: Columns = {}
        gains = self._inframarginal(routes) if "slope" in routes else np.zeros(len(flow))
        if "capacity" in routes or "min" in routes:
            pressure, capacity = self._point.pressure("routes"), routes.array("capacity")
            rent = np.where(np.isfinite(capacity), np.maximum(-pressure, 0), 0) + 0.0
            gains -= (pressure + rent) * flow
            self._credit("quota_rent", head, rent * flow)
            if "capacity" in routes:
                columns |= {"capacity": np.where(np.isinf(capacity), np.nan, capacity), "rent": rent}
        self._credit("transport_surplus", tail, gains)

        self._discount = self._markups()
        duty, export_duty = routes.value("tariff") + self._duties["routes"], self._export_duty()
        if "ad_valorem" in routes:
            duty = duty + routes.value("ad_valorem") * self.dutiable()
        if not is_exactly(export_duty, 0):
            self._credit("tax_revenue", tail, export_duty * flow)
        if not is_exactly(duty, 0):
            columns["tariff_revenue"] = revenue = duty * flow + 0.0
            self._credit("tariff_revenue", head, revenue)
        return columns

    def _at_origin(self) -> np.ndarray:
        return self._prices(self._model["routes"].id("tail")) - self._discount

    def _export_duty(self) -> Values:
        routes = self._model["routes"]
        if "export_ad_valorem" not in routes:
            return routes.value("export_tax")
        return routes.value("export_tax") + routes.value("export_ad_valorem") * self._at_origin()

    def dutiable(self) -> np.ndarray:
        """For each route, the value of a unit that an ad valorem tariff falls on."""
        routes, flow = self._model["routes"], self._point.x["routes"]
        freight = routes.value("cost") + routes.value("slope") * flow ** routes.value("power")
        counted = np.where(routes.word_is("tariff_basis", "fob"), 0, freight + self._tolls["routes"])
        return self._at_origin() + self._export_duty() + counted

    def _markups(self) -> Values:
        """Credit firms with the margins on their routes, and return the markups at the routes' origins."""
        discount: Values = 0.0
        for part in self._point.equations.sales:
            if part.table == "routes":
                markup = self._model.lookup("sales", part.ids).fetch(self._point.x["markups"])
                origins = self._model["routes"].id("tail")[part.rows]
                self._credit(
                    "producer_surplus", origins, markup * part.share * self._point.x["routes"][part.rows]
                )
                if part.end == "tail":
                    discount = self._by_row("routes", part.rows, markup)
        return discount


def _above_own_point(curves: Curves) -> tuple[np.ndarray, np.ndarray]:
    """The curves whose surplus only their choke price bounds, and by how much it exceeds the relative one."""
    choke, quantity = curves.rows.array("choke_price"), curves.mask("quantity")
    inelastic = (curves.mask("power") <= -1) | (np.nan_to_num(curves.mask("elasticity")) == 0)
    return np.isfinite(choke) & inelastic & (quantity > 0), _area(curves, quantity)


def _area(curves: Curves, q: np.ndarray) -> np.ndarray:
    """The area under a curve up to q: from 0, or where that is infinite from the curve's own point."""
    if is_exactly(curves.power, 1):
        return (curves.intercept + curves.slope * q / 2) * q
    ratio, raised = q / curves.reference, curves.power + 1
    with np.errstate(all="ignore"):
        from_point = np.where(raised == 0, np.log(ratio), np.expm1(raised * np.log(ratio)) / raised)
        shape = np.where(raised > 0, ratio**raised / raised, from_point)
        if not is_exactly(curves.choke, np.inf):
            # Up to the corner, buyers would pay the choke price.
            height = curves.choke / curves.slope
            corner = height ** (1 / curves.power)
            beyond = np.log(np.maximum(ratio / corner, 1))
            rest = np.where(raised == 0, beyond, np.expm1(raised * beyond) / raised)
            choked = height * (np.minimum(ratio, corner) + corner * rest)
            shape = np.where(np.isfinite(curves.choke), choked, shape)
    return curves.intercept * q + curves.slope * curves.reference * shape
