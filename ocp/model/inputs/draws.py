"""A table with a column for each uncertain name and a row for each draw."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ocp import input_sizes
from ocp.errors import InputError, suggestion
from ocp.formulas.spelling import Names
from ocp.model.draws import Draws, completed
from ocp.model.model import Model
from ocp.tables.cells import Row, Sheet, read_sheet
from ocp.tables.numbers import Notation

if TYPE_CHECKING:
    import pandas as pd

# Columns in which samplers number their rows. Those of Stan's own end in two underscores.
_COUNTERS = ("", "chain", "draw", "index", "iter", "iteration", "run", "sample", "walker", "unnamed: 0")


def read_draws(source: str | os.PathLike[str] | pd.DataFrame, model: Model) -> Draws:
    known = Names([*model.parameters, *model.states])

    def recognised(row: Row) -> int:
        return sum(bool(known.matching(cell)) for cell in row.cells)

    def fit(rows: Sequence[Row]) -> int:
        return max(map(recognised, rows[:50]), default=0)

    sheet = read_sheet(source, fit, preferred="draws", most_rows=input_sizes.DRAWS + 50)
    header = max(sheet.rows[:50], key=recognised)
    rows = [row for row in sheet.rows if row.number > header.number and row.cells != header.cells]
    # R's write.table numbers the rows from 1, in a column without a heading.
    if rows and all(len(row.cells) == len(header.cells) + 1 and row[0] == str(n) for n, row in enumerate(rows, 1)):
        header = Row(header.number, ("", *header.cells))
    columns = _columns(sheet, header, known, model)
    if not rows:
        raise InputError(f"{sheet.origin}: there are no draws under the header.")
    for row in rows:
        if len(row.cells) > len(header.cells):
            raise sheet.error(row, f"there are {len(row.cells)} cells under {len(header.cells)} headings.")
    notation = Notation((row[index] for row in rows for index in columns.values()), sheet.delimiter)
    given = {
        name: np.array([notation.number(row[index], f"{sheet.place(row)}, {name}") for row in rows])
        for name, index in columns.items()
    }
    return completed(model, given, lambda index: sheet.place(rows[index]))


def _columns(sheet: Sheet, header: Row, known: Names, model: Model) -> dict[str, int]:
    """A column that names nothing in the model is an error: a misspelt one would leave its value certain."""
    columns: dict[str, int] = {}
    names = [*model.parameters, *model.states]
    for index, cell in enumerate(header.cells):
        found, text = known.matching(cell), str(cell)
        if not found and (text.casefold().lstrip(".") in _COUNTERS or text.endswith("__")):
            continue
        if not found:
            hint = suggestion(text, names)
            if members := model.members(text, names):
                hint = f" Give each member a column, such as '{members[0]}'."
            shape = "A table of draws has a column for each uncertain name, and a row for each draw."
            raise sheet.error(header, f"the column '{text}' is not a parameter or a state.{hint} {shape}")
        if len(found) > 1:
            raise sheet.error(header, f"'{cell}' could be {' or '.join(map(repr, found))}. Spell it as the model does.")
        if found[0] in columns:
            raise sheet.error(header, f"columns {columns[found[0]] + 1} and {index + 1} are both '{found[0]}'.")
        columns[found[0]] = index
    if not columns:
        raise sheet.error(header, "expected a header that names parameters or states of the model.")
    return columns
