"""Copy result tables into an .xlsx workbook, row by row.

The XML is written here because openpyxl rounds numbers to 16 digits, and takes many times as long.
Text goes into string cells, which a spreadsheet never evaluates.
"""

from __future__ import annotations

import csv
import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from html import escape
from itertools import chain, count, islice
from pathlib import Path
from typing import Any

from . import formulas

ROWS_PER_SHEET = (1 << 20) - 1  # below the header; further rows go to further sheets

_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f"{_SCHEMAS}/spreadsheetml/2006/main"
_RELATIONS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_XML = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SHEET_START = (
    f'{_XML}<worksheet xmlns="{_MAIN}"><sheetViews><sheetView workbookViewId="0">'
    '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/></sheetView></sheetViews>'
    '<sheetFormatPr defaultColWidth="18" defaultRowHeight="15"/><sheetData>'
)
# Characters that XML cannot hold, and text that would be read as the code for one.
_NEEDS_CODE = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write_workbook(
    path: Path, folder: Path, tables: Mapping[str, Sequence[bool]], summary: Mapping[str, Any]
) -> None:
    """Write a sheet for each of the folder's CSV ``tables``, given which of its columns are text."""
    titles: list[str] = []
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:

        def add(title: str, rows: Iterable[Iterable[str]]) -> None:
            titles.append(title)
            with io.TextIOWrapper(archive.open(f"xl/worksheets/sheet{len(titles)}.xml", "w"), "utf-8") as out:
                out.write(_SHEET_START)
                out.writelines(f'<row r="{at}">{"".join(row)}</row>' for at, row in enumerate(rows, 1))
                out.write("</sheetData></worksheet>")

        for name, is_text in tables.items():
            with open(folder / f"{name}.csv", newline="", encoding="utf-8") as file:
                for part, rows in enumerate(_sheets(csv.reader(file), is_text), 1):
                    add(name if part == 1 else f"{name} {part}", rows)
        add("summary", [[_text("item"), _text("value")], *_summary_rows(summary)])
        for name, content in _package(titles).items():
            archive.writestr(name, _XML + content)


def _sheets(records: Iterator[list[str]], is_text: Sequence[bool]) -> Iterator[Iterable[Iterable[str]]]:
    header = [_name(title) for title in next(records)]
    writers = [_name if text else _number for text in is_text]
    rows = ([write(cell) for write, cell in zip(writers, record, strict=False)] for record in records)
    for part in count():
        first = list(islice(rows, 1))
        if part and not first:
            return
        yield chain([header], first, islice(rows, ROWS_PER_SHEET - 1))


def _summary_rows(summary: Mapping[str, Any], prefix: str = "") -> Iterator[list[str]]:
    for name, value in summary.items():
        if isinstance(value, Mapping):
            yield from _summary_rows(value, f"{prefix}{name} ")
        elif value is not None and not isinstance(value, list):
            yield [
                _text(prefix + name),
                _number(repr(value)) if type(value) in (int, float) else _text(str(value)),
            ]


def _text(text: str) -> str:
    coded = _NEEDS_CODE.sub(lambda match: f"_x{ord(match[0]):04X}_", escape(text, quote=False))
    return f'<c t="inlineStr"><is><t xml:space="preserve">{coded}</t></is></c>' if text else "<c/>"


@lru_cache(1 << 14)
def _name(cell: str) -> str:
    return _text(formulas.original(cell))


def _number(cell: str) -> str:
    return f"<c><v>{cell}</v></c>" if cell and not cell.endswith("inf") else _text(cell)


def _package(titles: list[str]) -> dict[str, str]:
    """The files that tie the sheets together."""
    numbers = range(1, len(titles) + 1)
    types = "".join(
        f'<Override PartName="/xl/worksheets/sheet{n}.xml" ContentType="{_TYPE}.worksheet+xml"/>'
        for n in numbers
    )
    sheets = "".join(f'<sheet name="{escape(titles[n - 1])}" sheetId="{n}" r:id="r{n}"/>' for n in numbers)
    return {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        '<Default Extension="xml" ContentType="application/xml"/>'
        f'<Override PartName="/xl/workbook.xml" ContentType="{_TYPE}.sheet.main+xml"/>{types}</Types>',
        "_rels/.rels": _relations("officeDocument", ["xl/workbook.xml"]),
        "xl/workbook.xml": f'<workbook xmlns="{_MAIN}" xmlns:r="{_RELATIONS}">'
        f"<bookViews><workbookView/></bookViews><sheets>{sheets}</sheets></workbook>",
        "xl/_rels/workbook.xml.rels": _relations("worksheet", [f"worksheets/sheet{n}.xml" for n in numbers]),
    }


def _relations(kind: str, targets: list[str]) -> str:
    items = "".join(
        f'<Relationship Id="r{n}" Type="{_RELATIONS}/{kind}" Target="{target}"/>'
        for n, target in enumerate(targets, 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{items}</Relationships>'
