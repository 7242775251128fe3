"""Read the sheets of an .xlsx workbook, each as delimited text in which typed cells are marked."""

from __future__ import annotations

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._core.errors import InputError
from .kernels import TYPED_NUMBER, TYPED_PERCENT, UNUSABLE
from .merged import Merges

LARGEST_UNPACKED = 200_000_000
MOST_CELLS = 10_000_000
_MOST_ROWS = 1 << 20
_ADVICE = "save large tables as CSV files"


class Workbook:
    """A workbook that one rank reads."""

    def __init__(self, path: Path) -> None:
        self._name = path.name
        with self._reading(), zipfile.ZipFile(path) as archive:
            # zipfile unpacks no more than a member's stated size.
            unpacked = sum(member.file_size for member in archive.infolist())
            if max(unpacked, path.stat().st_size) > LARGEST_UNPACKED:
                raise InputError(
                    f"{path.name} unpacks to {unpacked / 1e6:,.0f} MB, beyond the limit of "
                    f"{LARGEST_UNPACKED / 1e6:.0f} MB for a workbook; {_ADVICE}"
                )
            self._content = path.read_bytes()
            self._as_written = self._load(computed=False)
        self._computed: Any = None
        self.sheets: list[str] = [sheet.title for sheet in self._as_written.worksheets]

    def text(self, sheet: str) -> bytes:
        """A sheet as CSV, with a record for each of its rows."""
        out = io.StringIO()
        writer = csv.writer(out)
        computed: Iterator[tuple[int, Any]] | None = None
        with self._reading():
            # openpyxl lists merged cells only if it holds the whole workbook in memory.
            with self._as_written[sheet]._get_source() as xml:
                merges = Merges(xml.read())
            for number, row in enumerate(self._rows(self._as_written, sheet)):
                values = row
                if any(cell.data_type == "f" for cell in row):
                    self._computed = self._computed or self._load(computed=True)
                    computed = computed or enumerate(self._rows(self._computed, sheet))
                    values = next(cells for at, cells in computed if at == number)
                writer.writerow(merges.spread(number + 1, list(map(_cell_text, row, values))))
                if out.tell() > LARGEST_UNPACKED:  # a shared string counts each time it is used
                    raise InputError(f"{self._name}, sheet {sheet} has more text than the limit; {_ADVICE}")
        return out.getvalue().encode("utf-8", "replace")

    def _rows(self, book: Any, sheet: str) -> Iterator[Any]:
        book[sheet].reset_dimensions()  # some programs state a wrong size
        cells = 0
        for number, row in enumerate(book[sheet].iter_rows(), 1):
            cells += len(row)
            if cells > MOST_CELLS or number > _MOST_ROWS:
                raise InputError(
                    f"{self._name}, sheet {sheet} is beyond the limit of {MOST_CELLS:,} cells "
                    f"or {_MOST_ROWS:,} rows; {_ADVICE}"
                )
            yield row

    def _load(self, computed: bool) -> Any:
        try:
            import openpyxl
        except ImportError:
            raise InputError(f"reading {self._name} needs openpyxl: run `pip install openpyxl`") from None
        content = io.BytesIO(self._content)
        return openpyxl.load_workbook(content, read_only=True, data_only=computed, keep_links=False)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
                yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # a damaged workbook fails in many ways inside openpyxl
            raise InputError(
                f"{self._name} cannot be read as an .xlsx workbook ({error}); "
                "it may be empty, damaged, protected by a password or in another format"
            ) from None


def _cell_text(written: Any, cell: Any) -> str:
    value = cell.value
    if value is None:
        if written.data_type == "f" and cell.data_type != "str":  # "str" is a formula that gave ""
            return (
                f"{UNUSABLE}this formula has no saved value; open the workbook in a spreadsheet and save it"
            )
        return ""
    if cell.data_type == "e":
        return f"{UNUSABLE}the cell shows the error {value}"
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    style = cell.number_format or ""
    if value % 1 == 0 and abs(value) < 1e16:
        value = int(value)
        if re.fullmatch("00+", style):  # 7 shown as 007
            return f"{TYPED_NUMBER}{value:0{len(style)}}"
    return f"{TYPED_PERCENT if style.endswith('%') else TYPED_NUMBER}{value!r}"
