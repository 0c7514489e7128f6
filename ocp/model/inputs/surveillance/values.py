"""The numbers in one column of a surveillance table."""

import re
from collections.abc import Sequence

import numpy as np

from ocp.errors import InputError, brief
from ocp.formulas.numeric import Array
from ocp.model.inputs.surveillance.table import Table, is_missing, text_of
from ocp.model.observations import Observation
from ocp.tables.cells import Row
from ocp.tables.numbers import Notation

_THOUSANDS = {mark: re.compile(rf"[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+") for mark in ",."}


def read_values(table: Table, rows: Sequence[Row], column: int, observation: Observation, warnings: list[str]) -> Array:
    """One number for each row, and NaN where the cell is blank or says NA."""
    cells = [row[column] for row in rows]
    if observation.is_count and (mark := _thousands_mark(cells)):
        example = next(cell for cell in cells if mark in text_of(cell) and not is_missing(cell))
        cells = [cell.replace(mark, "") if isinstance(cell, str) else cell for cell in cells]
        if mark == ".":
            whole = example.replace(mark, "")
            warnings.append(f"In '{table.heading(column)}', {example} was read as {whole}, since counts are whole.")
    notation = Notation((cell for cell in cells if not is_missing(cell)), table.sheet.delimiter)
    values = np.full(len(rows), np.nan)
    for index, (row, cell) in enumerate(zip(rows, cells, strict=True)):
        if text_of(cell).startswith(("<", ">", "≤", "≥")):
            raise InputError(f"{table.place(row, column)}: {brief(cell)} is a limit. Give a number, or leave it blank.")
        if not is_missing(cell):
            values[index] = notation.number(cell, table.place(row, column))
    return values


def _thousands_mark(cells: Sequence[object]) -> str:
    """The comma of 1,250 or the point of 1.250, where every other cell is a whole number."""
    texts = [text_of(cell) for cell in cells if not is_missing(cell)]
    marked = [text for text in texts if not text.isdigit()]
    if not marked or any(isinstance(cell, float) for cell in cells):
        return ""
    # Expected counts to three decimals look the same, but none of them is then written without a point.
    marks = ",." if len(marked) < len(texts) and all(len(text) <= 3 for text in texts if text.isdigit()) else ","
    return next((mark for mark in marks if all(map(_THOUSANDS[mark].fullmatch, marked))), "")
