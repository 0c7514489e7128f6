"""A table as readers see it: the shown columns, as rounded text."""

from dataclasses import dataclass
from typing import Any

from ocp.reports.digits import is_number, printable, shown
from ocp.reports.document import Column, Table

# A page or a printed table stops here. The CSV file and the workbook have every row.
PRINTED_ROWS = 1_000


@dataclass(frozen=True)
class Display:
    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    omitted: int


def display(table: Table, most: int | None = None) -> Display:
    columns = [(index, column) for index, column in enumerate(table.columns) if column.shown]
    places = {key: place for place, key in enumerate(table.first)}
    columns.sort(key=lambda entry: places.get(entry[1].key, len(places)))
    rows = table.rows[:most]
    return Display(
        [printable(column.heading) for _, column in columns],
        [any(is_number(row[index]) for row in rows) for index, _ in columns],
        [[_text(row[index], column) for index, column in columns] for row in rows],
        len(table.rows) - len(rows),
    )


def _text(cell: Any, column: Column) -> str:
    if column.text and cell is not None and cell == cell:
        return printable(column.text(cell))
    return "0" if is_number(cell) and abs(cell) < column.noise else shown(cell, column.digits)
