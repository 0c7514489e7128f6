"""A table as CSV, at full precision."""

import csv
import io
import math
from numbers import Integral, Real

from ocp.printable import printable
from ocp.reports.document import Table


def csv_bytes(table: Table) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_field(column.key) for column in table.columns)
    rows = table.rows.tolist() if hasattr(table.rows, "tolist") else table.rows
    writer.writerows(map(_field, row) for row in rows)
    return text.getvalue().encode()


def _field(cell: object) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else repr(float(cell))
    if cell is None:
        return ""
    if type(cell).__name__ == "bool":
        return str(cell).lower()
    if isinstance(cell, Real):
        return str(int(cell)) if isinstance(cell, Integral) else _field(float(cell))
    text = printable(str(cell))
    # A spreadsheet would run such text as a formula.
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
