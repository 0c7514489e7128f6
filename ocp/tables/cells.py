"""A CSV, TSV or xlsx file, or a DataFrame, as numbered rows of cells."""

from __future__ import annotations

import csv
import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from ocp.errors import InputError
from ocp.tables.numbers import Percentage
from ocp.tables.text import decode, read_bytes
from ocp.tables.workbook import read_workbook

# docs/inputs.md gives the time and memory that a table takes at these limits.
FILE_BYTES = 60_000_000
CELLS = 3_000_000
ROWS = 500_000
COLUMNS = 16_384
# A space stands for any run of blanks. It comes last because it splits everything.
DELIMITERS = ("\t", ";", ",", "|", "=", " ")
_SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 300_000
# The start of `C[child,adult]` or of `0.5 (0.3, 0.7)`, where no quotes keep the comma from splitting it.
_OPENED = re.compile(r"\s*(?:[^\W\d]\w*\[[^\[\]]*|[-+.\d][-+.\deE%]* ?[(\[][^()\[\]]*\d%?)")
_MOST_PIECES = 8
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


def read_sheet(source: Any, fit: Callable[[Sequence[Row]], int], preferred: str = "", most_rows: int = ROWS) -> Sheet:
    """The table in `source`. `fit` counts what the caller recognises in some rows, which picks delimiter and sheet.

    `book.xlsx#Name` names a sheet. Otherwise the `preferred` one is taken, or the only one that fits.
    """
    if hasattr(source, "itertuples"):
        _check_size("the table", len(source), source.size, most_rows)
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
        sheets = {name: _rows(enumerate(rows, 1)) for name, rows in read_workbook(raw, origin, wanted).items()}
        sheet = _chosen(origin, sheets, fit, wanted or preferred)
        _check_size(sheet.origin, len(sheet.rows), 0, most_rows)
    else:
        sheet = _delimited(decode(raw, origin), origin, fit, most_rows)
    if not sheet.rows:
        raise InputError(f"{sheet.origin}: the table is empty.")
    return sheet


def _check_size(origin: str, rows: int, cells: int, most_rows: int) -> None:
    # Titles, headers and notes do not count against the limit.
    if rows > most_rows + _SAMPLE_ROWS:
        raise InputError(f"{origin}: the table has {rows:,} rows, and the limit is {most_rows:,}.")
    if cells > CELLS:
        raise InputError(f"{origin}: the table has {cells:,} cells, and the limit is {CELLS:,}.")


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
    if isinstance(cell, Percentage):
        return cell
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return "" if cell != cell else float(cell)
    return "" if cell is None or type(cell).__name__ == "NAType" else cell


def _delimited(text: str, origin: str, fit: Callable[[Sequence[Row]], int], most_rows: int) -> Sheet:
    # Spreadsheets pad the end with empty rows, and some programs leave every other line blank.
    text = text.rstrip(",;\t \n")
    _check_size(origin, 1 + text.count("\n") - text.count("\n\n"), 0, most_rows)
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        lines[0] = ""
    sample = [line for line in text[:_SAMPLE_CHARACTERS].split("\n") if line.strip()][:_SAMPLE_ROWS]

    def merit(delimiter: str) -> tuple[int, int]:
        try:
            rows = _rows(_split(sample, delimiter))
        except csv.Error:
            return 0, 0
        return fit(rows), delimiter != " " and 2 * sum(len(row.cells) > 1 for row in rows) > len(rows)

    delimiter = declared[1] if declared else max(DELIMITERS, key=merit)
    gaps = [len(line.split()) - 1 if delimiter == " " else line.count(delimiter) for line in lines if line]
    _check_size(origin, len(gaps), sum(gaps) + len(gaps), most_rows)
    if max(gaps, default=0) >= COLUMNS:
        raise InputError(f"{origin}: the table has {max(gaps) + 1:,} columns, and the limit is {COLUMNS:,}.")
    try:
        sheet = Sheet(origin, _rows(_split(lines, delimiter)), delimiter)
    except csv.Error as error:
        raise InputError(f"{origin}: not a readable table ({error}). Is a quotation mark left open?") from None
    for row in sheet.rows if '"' in text else ():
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
        joined = "".join(cells)
        yield number, _rejoined(cells, delimiter) if delimiter in ",; " and ("]" in joined or ")" in joined) else cells
        number = reader.line_num + 1


def _rejoined(cells: list[str], delimiter: str) -> list[str]:
    found, start = [], 0
    while start < len(cells):
        stop = start + 1
        if _OPENED.fullmatch(cells[start]):
            rest = range(stop, min(start + _MOST_PIECES, len(cells)))
            closing = next((index for index in rest if re.search(r"[()\[\]]", cells[index])), start)
            stop = closing + 1 if re.match(r"[^(\[]*[)\]]", cells[closing]) else stop
        found.append(f"{delimiter.strip()} ".join(cells[start:stop]))
        start = stop
    return found


def _chosen(origin: str, sheets: dict[str, list[Row]], fit: Callable[[Sequence[Row]], int], preferred: str) -> Sheet:
    fitting = [name for name, rows in sheets.items() if fit(rows[:_SAMPLE_ROWS])]
    if len(fitting) > 1 and preferred not in fitting:
        names = ", ".join(f"'{name}'" for name in fitting)
        raise InputError(f"{origin}: the sheets {names} could each be meant. Name one, as in {origin}#{fitting[0]}.")
    name = preferred if preferred in fitting else next(iter(fitting or [n for n in sheets if sheets[n]] or sheets), "")
    return Sheet(f"{origin}, sheet '{name}'", sheets.get(name, []))
