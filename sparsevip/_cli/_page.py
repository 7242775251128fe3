"""The flags of the HTML page, which several commands write."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

_OPTIONS = {
    "title": ("TEXT", "its heading"),
    "outline": (
        "FILE",
        "GeoJSON to draw under its maps (default: outline.geojson beside the model's tables)",
    ),
    "price_unit": ("UNIT", "such as USD/t (default: as the model's headers say)"),
    "quantity_unit": ("UNIT", "such as t or '1000 t' (likewise)"),
    "money_unit": ("UNIT", "of a price times a quantity, such as 'million EUR' (default: from those two)"),
}


def add_page_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the page (any of these flags writes it)")
    group.add_argument("--report", action="store_true", help="also write report.html")
    for name, (metavar, text) in _OPTIONS.items():
        kind = Path if name == "outline" else str
        group.add_argument(f"--{name.replace('_', '-')}", metavar=metavar, type=kind, help=text)


def page_options(args: argparse.Namespace) -> bool | dict[str, Any]:
    """The argument ``report``."""
    return {name: getattr(args, name) for name in _OPTIONS if getattr(args, name)} or args.report
