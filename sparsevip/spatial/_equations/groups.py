"""Limits on the weighted totals of groups, and links whose cost rises with such a total.

A limit has a rent r, which each member pays times its ``charge``:

    0 <= r <= over_quota_tariff   against   max - total >= 0,

and likewise for a minimum. A link has a total t and a cost c, so that the Jacobian has two entries for
each member and not one for each pair of members:

    cost + slope * t^power - c = 0,    t - total = 0.

The variables of a group are scaled by its typical weight, so the units of the weights do not matter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._keys import Lookup, anywhere, match
from .._model.model import Model
from .._model.schema import ACTIVITIES
from .._model.select import by_table, select
from .._native import code_keys
from .formulation import LINK_COSTS, LINK_TOTALS, Block, Formulation, Variables, pick
from .transport import freight_factor


@dataclass(eq=False)
class Members:
    """Local ``rows`` of an activity's ``table``, each with the id of a row of ``kind``: limits or links."""

    kind: str
    table: str
    rows: np.ndarray
    groups: np.ndarray
    lookup: Lookup
    weight: np.ndarray
    charge: np.ndarray

    def variables(self, model: Model) -> Variables:
        return Variables(self.table, model[self.table].table.first + self.rows)


def add_groups(model: Model, formulation: Formulation) -> list[Members]:
    """Collective."""
    kinds = [kind for kind in ("limits", "links") if model[kind].exists]
    members = _find_members(model, kinds) if kinds else []
    for kind in kinds:
        own = [part for part in members if part.kind == kind]
        (_add_limits if kind == "limits" else _add_links)(model, formulation, own, _scale(model, kind, own))
    return members


def _find_members(model: Model, kinds: list[str]) -> list[Members]:
    choosers, found = model["members"], []
    weights = choosers.array("weight")
    charges = np.where(choosers.given("charge"), choosers.array("charge"), weights)
    for table, active in by_table(model, choosers, ACTIVITIES).items():
        row, chooser = select(model, choosers, active, table, own=("group",))
        lookup = model.lookup("members", chooser)
        group, weight, charge = map(lookup.fetch, (choosers.id("group"), weights, charges))
        # Where several rows choose the same member for a group, the last counts.
        keys = row * model.names["group"].total + group
        last = len(row) - 1 - code_keys(keys[::-1])[1][::-1]
        for kind in kinds if model[table].exists else ():
            at, ids = match(model.comm, [group[last]], [model[kind].id("group")])
            at = last[at]
            found.append(Members(kind, table, row[at], ids, model.lookup(kind, ids), weight[at], charge[at]))
    return found


def _scale(model: Model, kind: str, members: list[Members]) -> np.ndarray:
    """The power of 2 nearest to each group's mean weight."""
    groups, listed = model[kind], model["members"].id("group")
    count, size = np.zeros((2, len(groups)))
    for part in members:
        count += part.lookup.total()
        size += part.lookup.total(np.maximum(np.abs(part.weight), np.abs(part.charge)))
    empty = model.unused(kind, match(model.comm, [listed], [groups.id("group")])[1])
    model.faults.cells(groups.table, empty, "group", "the members table has no row for this group")
    return 2 ** np.round(np.log2(np.where(size > 0, size / np.maximum(count, 1), 1)))


def _add_limits(model: Model, formulation: Formulation, members: list[Members], scale: np.ndarray) -> None:
    limits = model["limits"]
    least, most, tariff = map(limits.array, ("min", "max", "over_quota_tariff"))
    equal = least == most  # one rent of either sign
    for name, sign, limit, present, lower, upper in (
        ("limits", 1, most, np.isfinite(most), np.where(equal, -np.inf, 0), tariff * scale),
        ("minimums", -1, least, np.isfinite(least) & ~equal, 0.0, np.inf),
    ):
        if not anywhere(model.comm, present):
            continue
        cost, upper = np.where(present, sign * limit / scale, 0), np.where(present, upper, 0)
        block = Block(len(limits), lower, upper, cost, is_price=True, table="limits", unit=sign / scale)
        block.start = 0.0
        formulation.blocks[name] = block
        for part in members:
            unit = part.lookup.fetch(block.unit)
            rents = Variables(name, part.groups)
            formulation.terms.add_skew(part.variables(model), rents, part.charge * unit, part.weight * unit)


def _add_links(model: Model, formulation: Formulation, members: list[Members], scale: np.ndarray) -> None:
    links = model["links"]
    cost, slope, power = map(links.array, ("cost", "slope", "power"))
    signed = np.zeros(len(links), bool)  # links whose total may be negative
    for part in members:
        unit = part.lookup.fetch(1 / scale)
        as_freight = pick(freight_factor(model["routes"]), part.rows) if part.table == "routes" else 1
        costs, pays = Variables(LINK_COSTS, part.groups), part.charge * unit * as_freight
        formulation.terms.add_skew(part.variables(model), costs, pays, part.weight * unit)
        negative = (part.weight < 0) | (pick(formulation.blocks[part.table].lower, part.rows) < 0)
        signed |= part.lookup.total(negative.astype(float)) > 0
    message = "this link's total can be negative, so its power must be 1"
    model.faults.cells(links.table, signed & (power != 1), "power", message)

    lower = np.where(signed | ((power == 1) & (slope > 0)), -np.inf, 0)
    totals = Block(len(links), lower, np.inf, cost * scale, slope * scale ** (power + 1), power)
    totals.table, totals.unit = "links", scale
    formulation.blocks[LINK_TOTALS] = totals
    formulation.blocks[LINK_COSTS] = Block(
        len(links), -np.inf, is_price=True, start=totals.cost, unit=1 / scale
    )
    formulation.terms.add_skew(
        Variables(LINK_TOTALS, links.row_ids), Variables(LINK_COSTS, links.row_ids), -1, -1
    )
