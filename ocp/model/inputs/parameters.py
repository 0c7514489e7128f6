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
from ocp.model.inputs.conversion import conversion_factor
from ocp.model.inputs.layout import Entry, read_entries
from ocp.model.model import Model
from ocp.tables.cells import Row, Sheet, read_sheet
from ocp.tables.numbers import Notation, is_percentage
from ocp.tables.units import TIME_WORDS, read_unit

if TYPE_CHECKING:
    import pandas as pd

_log = logging.getLogger("ocp")

# Room for a contact matrix of 100 by 100. Building the model with its values takes most of the time.
ROWS = 10_000
_PERCENT = re.compile(r"%|per ?cent(age)?", re.IGNORECASE)


class _Settable(Names):
    """Parameters, states (also as `S(0)`), constraints, `horizon` and `budget`."""

    def __init__(self, model: Model) -> None:
        super().__init__([*model.parameters, *model.states, *model.constraints, "horizon", "budget"])
        self._states = Names(model.states)

    def matching(self, cell: object) -> list[str]:
        name, unit = without_unit(cell)
        return super().matching(cell) or (self._states.matching(name) if unit == "0" else [])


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

    sheet = read_sheet(source, fit, most_rows=ROWS)
    entries = read_entries(sheet, known)
    notation = Notation((entry.value for entry in entries), sheet.delimiter)
    values: dict[str, float | str] = {}
    seen: dict[str, Row] = {}
    for entry in entries:
        name = _name(sheet, entry.row, entry.name, known, model)
        if name in seen:
            raise sheet.error(entry.row, f"'{name}' is given again, after row {seen[name].number}. Keep one.")
        place = f"{sheet.place(entry.row)}, {name}"
        value = notation.value(entry.value, place)
        if isinstance(value, str):
            _check_formula(value, model, place)
        seen[name], values[name] = entry.row, _in_model_unit(value, entry, name, model, place)
    _check_values(sheet, seen, values, model)
    return values


def _check_formula(text: str, model: Model, place: str) -> None:
    used = names_in(parse(text))
    if not used <= model.parameters.keys():
        hint = " Keep units in a column of their own." if used & TIME_WORDS.keys() else ""
        raise InputError(f"{place}: {brief(text)} is neither a number nor a formula in parameters.{hint}")
    last = re.search(r"[*/·⋅×] ?([^\W\d¹]+)(?:⁻¹|\^\(?-1\)?)?$", text)
    if last and used == {last[1]} and (unit := TIME_WORDS.get(last[1].casefold())):
        _log.warning(
            "%s: in %s, %s was read as the model's parameter. If it means %s, put the unit in a column of its own.",
            *(place, brief(text), last[1], unit),
        )


def _in_model_unit(value: float | str, entry: Entry, name: str, model: Model, place: str) -> float | str:
    quantity = model.parameters.get(name) or model.states.get(name)
    wanted = quantity.unit if quantity else model.time_unit if name == "horizon" else ""
    # A heading such as "Value (per day)" speaks of the rates, also where initial values stand under it.
    exempt = name not in model.parameters and read_unit(entry.heading_unit).time_power < 0
    given = entry.unit or ("" if exempt else entry.heading_unit)
    if is_percentage(entry.value):
        # The cell's own sign has made it a share already.
        given = _PERCENT.sub("", given).strip() or _PERCENT.sub("share", wanted if read_unit(wanted).percent else "")
    if quantity and name in model.states and read_unit(given).percent and not wanted and quantity.value > 1:
        raise InputError(f"{place}: the table has '{given}', but of what? Give the initial value itself.")
    may_be_share = quantity is None or abs(quantity.value) <= 1
    factor = conversion_factor(given, wanted, model.time_unit, place, may_be_share=may_be_share)
    if factor == 1:
        return value
    if isinstance(value, str):
        raise InputError(f"{place}: a formula cannot be converted from '{given}'. Write it in the model's unit.")
    # Fifteen digits drop the rounding of the product, so that 57 % is the same float as 0.57.
    return float(f"{value * factor:.15g}")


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


def _fault(values: dict[str, float | str], model: Model) -> tuple[list[str], InputError] | None:
    """The fewest names that halving can blame, with their error. Each try builds the model, which may be slow."""
    try:
        model.with_values(values)
    except InputError as error:
        items, middle = list(values.items()), len(values) // 2
        within = middle and (_fault(dict(items[:middle]), model) or _fault(dict(items[middle:]), model))
        return within or (list(values), error)
    return None


def _check_values(sheet: Sheet, rows: dict[str, Row], values: dict[str, float | str], model: Model) -> None:
    if fault := _fault(values, model):
        names, error = fault
        if len(names) == 1:
            raise sheet.error(rows[names[0]], f"this value cannot be used. {error}")
        raise InputError(f"{sheet.origin}: these values cannot be used together. {error}")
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
