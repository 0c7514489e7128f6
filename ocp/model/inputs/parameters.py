"""A table of names and values."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ocp.errors import InputError, brief, suggestion
from ocp.formulas.expression import names as names_in
from ocp.formulas.parser import parse
from ocp.formulas.spelling import Names, without_unit
from ocp.model.files import load
from ocp.model.model import Model
from ocp.tables.cells import Row, Sheet, read_sheet
from ocp.tables.numbers import Notation, looks_numeric

if TYPE_CHECKING:
    import pandas as pd

_log = logging.getLogger("ocp")

_VALUE = re.compile(r"values?|val|valor|valeur|valore|wert|nilai")
_VALUE_LIKE = re.compile(r"(\w+[ _])?(values?|estimates?)([ _].*|\d+)?|baseline|default|initial")
_NAME = re.compile(r"symbols?|names?|parameters?|params?|variables?")
_PROSE = re.compile(r"units?|descriptions?|meaning|notes?|comments?")


class _Settable(Names):
    """Parameters, states (also as `S(0)`), constraints, `horizon` and `budget`."""

    def __init__(self, model: Model) -> None:
        super().__init__([*model.parameters, *model.states, *model.constraints, "horizon", "budget"])
        self._states = Names(model.states)

    def matching(self, cell: object) -> list[str]:
        name, unit = without_unit(cell)
        return self._states.matching(name) if unit == "0" else super().matching(cell)


def read_parameters(
    source: str | os.PathLike[str] | pd.DataFrame, model: Model | str | os.PathLike[str]
) -> dict[str, float | str]:
    """The values in a table, by the model's own names. Apply them with `model.with_values`.

    Args:
        source: The path of a CSV, TSV or xlsx file, or a DataFrame.
        model: The model whose parameters the table names.
    """
    model = load(model)
    known = _Settable(model)

    def fit(rows: Sequence[Row]) -> int:
        return sum(bool(known.matching(cell)) for row in rows if len(row.cells) > 1 for cell in row.cells)

    sheet = _upright(read_sheet(source, fit), known)
    header, rows, name_at, value_at = _layout(sheet, known)
    rows = [row for row in rows if _is_entry(sheet, row, header, name_at, value_at, known)]
    notation = Notation((row[value_at] for row in rows), sheet.delimiter)
    values: dict[str, float | str] = {}
    seen: dict[str, Row] = {}
    for row in rows:
        name = _name(sheet, row, row[name_at], known, model)
        if name in seen:
            raise sheet.error(row, f"'{name}' is given again, after row {seen[name].number}. Keep one.")
        _check_width(sheet, row, header, value_at)
        seen[name], values[name] = row, notation.value(row[value_at], f"{sheet.place(row)}, {name}")
        if isinstance(text := values[name], str) and not names_in(parse(text)) <= model.parameters.keys():
            raise sheet.error(
                row, f"the value of {name}, {brief(text)}, is neither a number nor a formula in parameters."
            )
    _check_values(sheet, seen, values, model)
    return values


def _upright(sheet: Sheet, known: Names) -> Sheet:
    """Names across one row, with their values under them, become one row for each name."""
    for row, below in zip(sheet.rows, sheet.rows[1:], strict=False):
        count = sum(bool(known.matching(cell)) for cell in row.cells)
        words = not any(map(looks_numeric, row.cells)) and not any(known.matching(cell) for cell in below.cells)
        if 2 * count > len(row.cells) and words and (count > 1 or all(map(looks_numeric, below.cells))):
            if below is not sheet.rows[-1]:
                raise sheet.error(row, "these names head several rows. Give one value for each name.")
            if len(below.cells) > len(row.cells):
                raise sheet.error(below, "there are more values than names. Put a decimal comma in quotes.")
            pairs = [Row(below.number, (cell, below[i])) for i, cell in enumerate(row.cells) if cell or below[i] != ""]
            return Sheet(sheet.origin, pairs, sheet.delimiter)
    return sheet


def _layout(sheet: Sheet, known: Names) -> tuple[Row | None, Sequence[Row], int, int]:
    """The header if there is one, the rows below it, and the columns of names and of values."""
    header, start = None, len(sheet.rows)
    for index, row in enumerate(sheet.rows):
        if len(row.cells) > 1 and any(known.matching(cell) for cell in row.cells) and not _heads_values(row):
            start = index
            break
    # Above the first name that we know there may be misspelt ones, which must not pass for titles.
    for index, row in enumerate(sheet.rows[:start]):
        if _heads_values(row):
            header, first = row, index + 1
    if header is None:
        filled = [i for i, row in enumerate(sheet.rows[:start]) if sum(cell != "" for cell in row.cells) > 1]
        first = next((i for i in filled if any(re.match(r"[-+.]?\d", str(c)) for c in sheet.rows[i].cells)), start)
        header = next((sheet.rows[i] for i in reversed(filled) if i < first), None)
        first = first if header is None else sheet.rows.index(header) + 1
    rows = sheet.rows[first:]
    if not rows:
        raise InputError(f"{sheet.origin}: found no row with a name and a value. Use the columns name and value.")
    for row in sheet.rows[:first]:
        if row is not header and known.matching(re.split(r"[\s=:;,]+(?=[-+.]?\d|$)", str(row[0]))[0]):
            raise sheet.error(row, f"{brief(row[0])} has no value in a column of its own.")
    columns = range(max(len(row.cells) for row in rows))
    titles = [
        _title(header[index]) if header else ""
        for index in range(max(len(columns), len(header.cells) if header else 0))
    ]
    name_at = max(
        columns,
        key=lambda i: (
            sum(bool(known.matching(row[i])) for row in rows),
            bool(_NAME.fullmatch(titles[i])),
            any(row[i] != "" and not looks_numeric(row[i]) for row in rows),
        ),
    )
    others = [index for index in range(len(titles)) if index != name_at]
    numeric = [i for i in others if any(looks_numeric(row[i]) for row in rows) and not _PROSE.fullmatch(titles[i])]
    candidates = (
        [index for index in others if _VALUE.fullmatch(titles[index])]
        or [index for index in others if _VALUE_LIKE.fullmatch(titles[index])]
        or [index for index in numeric if index > name_at]
        or numeric
        or [name_at + 1]
    )
    if len(candidates) > 1:
        row = header or next((row for row in rows if row[candidates[1]] != ""), rows[0])
        hint = " A decimal comma needs quotes, or semicolons between the columns." if sheet.delimiter == "," else ""
        which = " and ".join(f"'{header[i]}'" if header and header[i] else str(i + 1) for i in candidates[:4])
        raise sheet.error(row, f"the columns {which} could each hold the values. Head just one of them 'value'.{hint}")
    if header and "%" in str(header[candidates[0]]):
        raise sheet.error(header, "the values are headed as percentages. Write each as 5% or as 0.05.")
    return header, rows, name_at, candidates[0]


def _title(cell: object) -> str:
    return " ".join(without_unit(cell)[0].casefold().split()).rstrip(":*")


def _heads_values(row: Row) -> bool:
    titles = [_title(cell) for cell in row.cells if cell != ""]
    worded = len(titles) > 1 and not any(map(looks_numeric, row.cells))
    return worded and any(_VALUE.fullmatch(title) or _VALUE_LIKE.fullmatch(title) for title in titles)


def _is_entry(sheet: Sheet, row: Row, header: Row | None, name_at: int, value_at: int, known: Names) -> bool:
    """False for a repeated header, a subheading or a footnote."""
    if header and row.cells == header.cells:
        return False
    words = [word for cell in row.cells for word in re.split(r"[\s=:;,|]+", str(cell))[:1] if word]
    if row[value_at] != "" or known.matching(row[name_at]) or any(map(looks_numeric, row.cells)):
        return True
    if any(known.matching(word) for word in words) and re.search(r"[\s=:;,|][-+.]?\d", " ".join(map(str, row.cells))):
        raise sheet.error(
            row, f"{brief(next(c for c in row.cells if c))} is not split into columns as the other rows are."
        )
    _log.warning("%s has no value and was skipped: %s.", sheet.place(row), brief(next(c for c in row.cells if c)))
    return False


def _name(sheet: Sheet, row: Row, cell: object, known: Names, model: Model) -> str:
    found = known.matching(cell)
    if len(found) > 1:
        raise sheet.error(row, f"'{cell}' could be {' or '.join(map(repr, found))}. Spell it as the model does.")
    if cell == "":
        raise sheet.error(row, "there is a value but no name.")
    if not found:
        hint = " It is a control: fix it in a policy." if cell in model.controls else suggestion(str(cell), known.names)
        raise sheet.error(row, f"{model.name} has no parameter or state {brief(cell)}.{hint}")
    return found[0]


def _check_width(sheet: Sheet, row: Row, header: Row | None, value_at: int) -> None:
    """Catch a number that its own comma or space has split over two cells."""
    before, after = str(row[value_at]), str(row[value_at + 1])
    split = sheet.delimiter in (",", " ") and re.search(r"\d$", before) and re.match(r"\d", after)
    if sheet.delimiter == " " and re.match(r"[-+×x*/^±%]($|\s?\d)", after):
        raise sheet.error(row, "the value has spaces in it, and so do the gaps between columns. Use commas or tabs.")
    if not split or not looks_numeric(after):
        return
    too_long = header is None or len(row.cells) > len(header.cells)
    into_prose = header is not None and _PROSE.fullmatch(_title(header[value_at + 1])) and after != "1"
    if too_long or (into_prose and "." not in before) or (header is not None and header[value_at + 1] == ""):
        whole = f"{before}{sheet.delimiter}{after}"
        raise sheet.error(row, f"'{whole}' is split over two columns. Put it in quotes, or write it with a point.")


def _check_values(sheet: Sheet, rows: dict[str, Row], values: dict[str, float | str], model: Model) -> None:
    try:
        model.with_values(values)
    except InputError as whole:
        for name, value in values.items():
            try:
                model.with_values({name: value})
            except InputError as error:
                raise sheet.error(rows[name], f"this value cannot be used. {error}") from None
        raise InputError(f"{sheet.origin}: these values cannot be used together. {whole}") from None
    for name, value in values.items():
        quantity = model.parameters.get(name) or model.states.get(name)
        if quantity is None or isinstance(value, str):
            continue
        place = sheet.place(rows[name])
        if quantity.range and not quantity.range[0] <= value <= quantity.range[1]:
            _log.warning(
                "%s: %s = %g is outside the model's range for it, %g to %g.", place, name, value, *quantity.range
            )
        elif value < 0 < quantity.value:
            _log.warning("%s: %s = %g is negative, where the model has %g.", place, name, value, quantity.value)
