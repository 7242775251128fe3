"""The tables of a spatial model, their columns, and the defaults of empty cells."""

from __future__ import annotations

from math import inf

from ..._tables import Schema

_PER_UNIT = {
    "tariff": "a tariff is an amount per unit; a percentage goes in ad_valorem",
    "tax": "a tax is an amount per unit; a percentage goes in ad_valorem",
    "export_tax": "an export tax is an amount per unit; a percentage goes in export_ad_valorem",
    "over_quota_tariff": "this tariff is an amount per unit",
    "cost": "a cost is an amount per unit",
}
_WHEN = ("commodity", "period")
_RANGE = ("min", "capacity")
SELECTORS = (
    *("node", "region", "from", "to", "from_region", "to_region", "between"),
    *(*_WHEN, "name", "firm", "process"),
)
BETWEEN = {
    **dict.fromkeys(("different_regions", "different", "regions"), True),
    **dict.fromkeys(("same_region", "the_same_region", "same"), False),
}
"""The keywords of the column ``between``, and whether they choose the routes that cross a border."""


def _schema(name: str, text: tuple[str, ...], numbers: tuple[str, ...], *required: str) -> Schema:
    matrix = ("from", "to", "cost") if name == "routes" else None
    not_percent = {column: why for column, why in _PER_UNIT.items() if column in numbers}
    return Schema(
        name,
        text,
        numbers,
        required,
        matrix=matrix,
        not_percent=not_percent,
        strict=name in ("changes", "members", "cross_effects", "price_limits"),
        names_suffice=name in ("nodes", "storage", "conversions", "links", "members", "firms"),
        shares=(
            "ad_valorem",
            "export_ad_valorem",
            "loss",
            "interest",
            "market_power",
            "yield",
            "share",
            "home_share",
        ),
        unlimited=("max", "capacity", "ceiling"),
    )


_CURVE = (
    *("quantity", "intercept", "slope", "price", "elasticity", "quantity_intercept", "quantity_slope"),
    *("min", "max", "tax", "ad_valorem", "observed"),
)
_ROUTE = (
    "cost",
    "slope",
    "power",
    *_RANGE,
    "tariff",
    "ad_valorem",
    "loss",
    "export_tax",
    "export_ad_valorem",
    "observed",
    "share",
    "base_price",
)
_BUYERS = ("choke_price", "armington", "home_share", "home_base_price")
_ACTIVITY = ("cost", "slope", *_RANGE, "observed")
_STORE = ("node", "commodity", "from_period", "to_period", "name")
_OTHER = ("other_node", "other_commodity", "other_period", "other_name")

SCHEMAS = {
    schema.name: schema
    for schema in (
        _schema("supply", ("node", *_WHEN, "name", "form", "firm"), _CURVE, "node"),
        _schema("demand", ("node", *_WHEN, "name", "form"), (*_CURVE, *_BUYERS), "node"),
        _schema(
            "routes", ("from", "to", *_WHEN, "name", "firm", "tariff_basis"), _ROUTE, "from", "to", "cost"
        ),
        _schema("storage", _STORE, (*_ACTIVITY, "loss", "interest"), "node", *_STORE[2:4]),
        _schema("conversions", ("node", "process", "period"), _ACTIVITY, "node", "process"),
        _schema("yields", ("process", "commodity"), ("yield",), "process", "commodity", "yield"),
        _schema("nodes", ("node", "region"), ("x", "y", "longitude", "latitude"), "node"),
        _schema("price_limits", ("node", "region", *_WHEN), ("floor", "ceiling")),
        _schema(
            "cross_effects",
            ("side", "node", "region", *_WHEN, "name", *_OTHER),
            ("slope", "quantity_slope", "elasticity"),
            "side",
        ),
        _schema("limits", ("group", "rent_to"), ("min", "max", "over_quota_tariff"), "group"),
        _schema("links", ("group",), ("cost", "slope", "power"), "group"),
        _schema("members", ("group", "table", *SELECTORS), ("weight", "charge"), "group"),
        _schema("firms", ("firm",), ("market_power",), "firm"),
    )
}
REQUIRED = ("supply", "demand", "routes")
OPERATIONS = ("set", "multiply", "add")
CHANGES = _schema("changes", ("table", "column", "group", *SELECTORS), OPERATIONS, "table", "column")
ACTIVITIES = ("routes", "supply", "demand", "storage", "conversions")
"""The tables whose rows are quantities, and can be members of a group."""
SIDES = {"supply": 1.0, "demand": -1.0}

_DEFAULTS = {
    **dict.fromkeys(("cost", "slope", "min", "tariff", "ad_valorem", "loss", "tax", "interest"), 0.0),
    **dict.fromkeys(("export_tax", "export_ad_valorem"), 0.0),
    **dict.fromkeys(("max", "capacity", "ceiling", "over_quota_tariff", "choke_price"), inf),
    **dict.fromkeys(("power", "weight", "market_power"), 1.0),
    "floor": -inf,
}
_EXCEPTIONS = {("limits", "min"): -inf, ("cross_effects", "slope"): float("nan")}


def default(table: str, column: str) -> float:
    """What an empty cell means; NaN where it means "not given"."""
    return _EXCEPTIONS.get((table, column), _DEFAULTS.get(column, float("nan")))


def chooses(table: str, column: str) -> bool:
    """Whether a column's cells choose rows of another table, and so may hold lists, ranges and exceptions."""
    if table == "changes" and column == "group":
        return True
    return table in ("changes", "members", "cross_effects", "price_limits") and column in SELECTORS


def kind_of(column: str) -> str:
    """What the names in a text column are names of."""
    return "node" if column in ("from", "to") else column.rpartition("_")[2]
