"""A CSV, TSV or xlsx file, or a DataFrame, as numbered rows of cells."""

from __future__ import annotations

import csv
import io
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from ocp.errors import InputError, suggestion
from ocp.tables.text import decode, read_bytes

FILE_BYTES = 200_000_000
CELLS = 10_000_000
# A space stands for any run of blanks. It comes last because it splits everything.
DELIMITERS = ("\t", ";", ",", "|", "=", " ")
_SAMPLE_ROWS = 200
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\xad"))


@dataclass(frozen=True)
class Row:
    """A cell is stripped text, a float, or whatever else a spreadsheet held. Blanks at the end are dropped."""

    number: int
    cells: tuple[Any, ...]

    def __getitem__(self, index: int) -> Any:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    """The rows that are neither blank nor comments. `delimiter` is empty unless they come from text."""

    origin: str
    rows: Sequence[Row]
    delimiter: str = ""

    def place(self, row: Row) -> str:
        return f"{self.origin}, row {row.number}"

    def error(self, row: Row, message: str) -> InputError:
        return InputError(f"{self.place(row)}: {message}")


def read_sheet(source: Any, fit: Callable[[Sequence[Row]], int], preferred: str = "") -> Sheet:
    """The table in `source`. `fit` counts what the caller recognises in some rows, which picks delimiter and sheet.

    `book.xlsx#Name` names a sheet. Otherwise the `preferred` one is taken, or the only one that fits.
    """
    if hasattr(source, "itertuples"):
        frame = source if source.index.name is None or source.index.name in source.columns else source.reset_index()
        rows = [list(frame.columns), *frame.itertuples(index=False, name=None)]
        return Sheet("the table", _rows(enumerate(rows, 1)))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Expected the path of a table, or a DataFrame, but got {type(source).__name__}.")
    origin, wanted = os.fspath(source), ""
    if not os.path.lexists(origin) and (found := re.fullmatch(r"(.*\.xls[xm])#(.+)", origin, re.IGNORECASE)):
        origin, wanted = found[1], found[2]
    raw = read_bytes(Path(origin), FILE_BYTES)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{origin}: this is an old .xls workbook or a locked one. Save it as plain xlsx or as CSV.")
    if raw.startswith(b"PK\x03\x04"):
        sheet = _chosen(origin, _workbook(raw, origin, wanted), fit, wanted or preferred)
    else:
        sheet = _delimited(decode(raw, origin), origin, fit)
    if not sheet.rows:
        raise InputError(f"{sheet.origin}: the table is empty.")
    return sheet


def _rows(numbered: Iterable[tuple[int, Iterable[Any]]]) -> list[Row]:
    rows = []
    for number, raw in numbered:
        cells = [_cell(cell) for cell in raw]
        while cells and cells[-1] == "":
            cells.pop()
        if cells and not (isinstance(cells[0], str) and re.match(r"#(?!$|[A-Z/0]+[!?]|N/A)", cells[0])):
            rows.append(Row(number, tuple(cells)))
    return rows


def _cell(cell: Any) -> Any:
    if isinstance(cell, str):
        text = cell.strip() if cell.isascii() else cell.translate(_INVISIBLE).strip()
        # Spreadsheets keep a cell as text by ="..." or by a leading apostrophe.
        if text[:1] in ("=", "'", "“", "‘"):
            text = re.sub(r"""^="(.*)"$|^['“‘](.*?)['”’]?$""", lambda found: found[1] or found[2] or "", text).strip()
        return text
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return "" if cell != cell else float(cell)
    return "" if cell is None or type(cell).__name__ == "NAType" else cell


def _delimited(text: str, origin: str, fit: Callable[[Sequence[Row]], int]) -> Sheet:
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        lines[0] = ""

    def merit(delimiter: str) -> tuple[int, int]:
        try:
            rows = _rows(_split([line for line in lines if line.strip()][:_SAMPLE_ROWS], delimiter))
        except csv.Error:
            return 0, 0
        return fit(rows), delimiter != " " and 2 * sum(len(row.cells) > 1 for row in rows) > len(rows)

    delimiter = declared[1] if declared else max(DELIMITERS, key=merit)
    if text.count(delimiter) > CELLS:
        raise InputError(f"{origin}: the table has more than {CELLS:,} cells.")
    try:
        sheet = Sheet(origin, _rows(_split(lines, delimiter)), delimiter)
    except csv.Error as error:
        raise InputError(f"{origin}: not a readable table ({error}). Is a quotation mark left open?") from None
    for row in sheet.rows:
        for cell in row.cells:
            inner = cell.split("\n")[1:]
            if any(re.match(rf"\s*[\w.]+\s*{re.escape(delimiter)}\s*[-+.]?\d", line) for line in inner):
                raise sheet.error(row, "a quotation mark is left open here, and swallows the rows after it.")
    return sheet


def _split(lines: list[str], delimiter: str) -> Iterable[tuple[int, list[str]]]:
    # A comment may hold a stray quotation mark. Markdown rules under a header are no rows either.
    kept = ("" if re.match(r"#\s|[-|:+= ]{3,}$", line) else line for line in lines)
    if delimiter == " ":
        kept = (line.replace("\t", " ").strip() for line in kept)
    reader = csv.reader((f"{line}\n" for line in kept), delimiter=delimiter, skipinitialspace=True)
    number = 1
    for cells in reader:
        yield number, cells
        number = reader.line_num + 1


def _workbook(raw: bytes, origin: str, wanted: str) -> dict[str, list[Row]]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(member.file_size for member in archive.infolist()) > FILE_BYTES:
                raise InputError(f"{origin}: unpacked, the workbook is larger than {FILE_BYTES:,} bytes.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=only) for only in (True, False)
            )
            if wanted and wanted not in values.sheetnames:
                raise InputError(f"{origin}: there is no sheet '{wanted}'.{suggestion(wanted, values.sheetnames)}")
            return {
                sheet.title: _rows(enumerate(_sheet_cells(sheet, formulas[sheet.title], origin), 1))
                for sheet in values.worksheets
                if (sheet.title == wanted if wanted else sheet.sheet_state == "visible")
            }
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can fail anywhere in the zip and XML readers.
        raise InputError(f"{origin}: not a readable xlsx workbook ({error}). Save it as xlsx or as CSV.") from None


def _sheet_cells(values: Any, formulas: Any, origin: str) -> Iterable[list[Any]]:
    """A formula that no spreadsheet has computed yet has no value, and is given as its text."""
    count = 0
    for sheet in (values, formulas):
        sheet.reset_dimensions()
    for computed, typed in zip(values.iter_rows(values_only=True), formulas.iter_rows(values_only=True), strict=False):
        count += len(computed) + 1
        if count > CELLS:
            raise InputError(f"{origin}: the table has more than {CELLS:,} cells.")
        yield [formula if value is None else value for value, formula in zip(computed, typed, strict=False)]


def _chosen(origin: str, sheets: dict[str, list[Row]], fit: Callable[[Sequence[Row]], int], preferred: str) -> Sheet:
    fitting = [name for name, rows in sheets.items() if fit(rows[:_SAMPLE_ROWS])]
    if len(fitting) > 1 and preferred not in fitting:
        names = ", ".join(f"'{name}'" for name in fitting)
        raise InputError(f"{origin}: the sheets {names} could each be meant. Name one, as in {origin}#{fitting[0]}.")
    name = preferred if preferred in fitting else next(iter(fitting or [n for n in sheets if sheets[n]] or sheets), "")
    return Sheet(f"{origin}, sheet '{name}'", sheets.get(name, []))
