"""A document's tables as one xlsx workbook, with real numbers."""

import datetime
import io
import math
import re
import zipfile
from collections.abc import Sequence
from typing import Any

from ocp.reports.digits import is_number, printable
from ocp.reports.document import Document, Table
from ocp.reports.model import opening

# Cells beyond this take seconds to write and to open. Further arrays, such as trajectories, stay in their CSV files.
DATA_CELLS = 100_000
_EPOCH = datetime.datetime(2000, 1, 1)


def workbook_bytes(document: Document, tables: Sequence[tuple[str, Table]]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.writer.excel import ExcelWriter

    book = Workbook()
    about = book.active
    about.title = "about"
    contents: list[list[Any]] = [["sheet", "table", "note"]]
    room, taken = DATA_CELLS, {"about", "history"}
    for name, table in sorted(tables, key=lambda entry: hasattr(entry[1].rows, "shape")):
        cells = len(table.rows) * len(table.columns) if hasattr(table.rows, "shape") and not table.shown else 0
        if cells > room:
            contents.append(["", table.title, "Too large for the workbook: see its CSV file."])
            continue
        room -= cells
        sheet = book.create_sheet(_sheet_name(name, taken))
        _fill(sheet, table)
        contents.append([sheet.title, table.title, table.note])
    lines = [[document.title], *([text.whole] for text in opening(document)), []]
    for row in [*lines, *contents]:
        _append(about, row)
    _embolden([about["A1"], *about[len(lines) + 1]])
    about.column_dimensions["A"].width, about.column_dimensions["B"].width = 32, 50
    book.properties.creator, book.properties.created, book.properties.modified = "ocp", _EPOCH, _EPOCH
    buffer = io.BytesIO()
    ExcelWriter(book, zipfile.ZipFile(buffer, "w")).save()
    return _undated(buffer)


def _fill(sheet: Any, table: Table) -> None:
    from openpyxl.utils import get_column_letter

    headings = [f"{column.key} ({column.unit})" if column.unit else column.key for column in table.columns]
    _append(sheet, headings)
    _embolden(sheet[1])
    rows = table.rows.tolist() if hasattr(table.rows, "tolist") else table.rows
    for row in rows:
        _append(sheet, row)
    for index, heading in enumerate(headings):
        longest = max((len(row[index]) for row in rows[:200] if isinstance(row[index], str)), default=0)
        sheet.column_dimensions[get_column_letter(index + 1)].width = min(60, max(12, len(heading), longest) + 2)
    sheet.freeze_panes = "B2"


def _append(sheet: Any, row: Sequence[Any]) -> None:
    sheet.append([_cell(sheet, value) for value in row])


def _cell(sheet: Any, value: Any) -> Any:
    if type(value) is float or is_number(value):
        return float(value) if math.isfinite(value) else None if value != value else str(value)
    if value is None or type(value).__name__ == "bool":
        return None if value is None else bool(value)
    from openpyxl.cell import Cell

    cell = Cell(sheet, value=printable(str(value))[:32_000] or None)
    # openpyxl takes text that begins with = for a formula, and #N/A for an error.
    if cell.data_type in ("f", "e"):
        cell.data_type, cell.quotePrefix = "s", True
    return cell


def _embolden(cells: Sequence[Any]) -> None:
    from openpyxl.styles import Font

    for cell in cells:
        cell.font = Font(name="Calibri", size=11, bold=True)


def _sheet_name(name: str, taken: set[str]) -> str:
    base = re.sub(r"[^\w +-]", "_", printable(name)) or "table"
    title, count = base[:31], 1
    while title.casefold() in taken:
        count += 1
        title = f"{base[:26]} {count}"
    taken.add(title.casefold())
    return title


def _undated(buffer: io.BytesIO) -> bytes:
    """The archive compressed, and without times of writing, so that the same result gives the same bytes."""
    packed = io.BytesIO()
    with zipfile.ZipFile(buffer) as source, zipfile.ZipFile(packed, "w") as target:
        for name in source.namelist():
            target.writestr(zipfile.ZipInfo(name), source.read(name), zipfile.ZIP_DEFLATED, 3)
    return packed.getvalue()
