"""A table of times and controls."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ocp.errors import InputError, suggestion
from ocp.formulas.numeric import Array
from ocp.formulas.spelling import Names, without_unit
from ocp.model.model import Model
from ocp.model.parts import Control, costate
from ocp.model.schedule import Schedule
from ocp.tables.cells import Row, Sheet, read_sheet
from ocp.tables.numbers import Notation, looks_numeric

if TYPE_CHECKING:
    import pandas as pd

_log = logging.getLogger("ocp")

# What a spreadsheet's fifteen digits, or a sum of steps, can move a number by.
ROUNDING = 1e-9
_UNITS = {
    spelling: unit
    for unit in ("second", "minute", "hour", "day", "week", "month", "year")
    for spelling in (unit, f"{unit}s")
} | {"h": "hour", "d": "day", "wk": "week", "y": "year", "yr": "year"}


def read_schedule(source: str | os.PathLike[str] | pd.DataFrame, model: Model) -> Schedule:
    """Controls that are linear between rows, from 0 to the horizon. A control without a column stays off."""
    known = Names(["t", *model.controls, *model.states, *map(costate, model.states)])

    def fit(rows: Sequence[Row]) -> int:
        return max((_recognised(row, known, model) for row in rows[:50]), default=0)

    sheet = read_sheet(source, fit, preferred="trajectory")
    header = max(sheet.rows[:50], key=lambda row: _recognised(row, known, model))
    columns = _columns(sheet, header, known, model)
    rows = _data_rows(sheet, header)
    notation = Notation((row[index] for row in rows for index in columns.values()), sheet.delimiter)
    read = {
        name: np.array([notation.number(row[index], f"{sheet.place(row)}, {name}") for row in rows])
        for name, index in columns.items()
    }
    times = _times(sheet, rows, read["t"], model)
    values = [
        _within_bounds(sheet, rows, read[name], control) if name in read else np.full(len(rows), control.off)
        for name, control in model.controls.items()
    ]
    schedule = _cut(Schedule(times, np.reshape(values, (len(values), len(rows)))), model.horizon.high, sheet)
    _warn_of_holds(sheet, schedule, model)
    return schedule


def _matching(cell: object, known: Names) -> list[str]:
    return known.matching(cell) or known.matching(without_unit(cell)[0])


def _is_time(cell: object, known: Names) -> bool:
    found = _matching(cell, known)
    word = re.split(r"[\s_/,]+", without_unit(cell)[0].casefold())
    return found == ["t"] or (not found and len(word) <= 3 and (word[0] in ("t", "time") or " ".join(word) in _UNITS))


def _recognised(row: Row, known: Names, model: Model) -> int:
    controls = sum(any(name in model.controls for name in _matching(cell, known)) for cell in row.cells)
    timed = any(_is_time(cell, known) for cell in row.cells)
    return controls + timed if controls or not model.controls else 0


def _columns(sheet: Sheet, header: Row, known: Names, model: Model) -> dict[str, int]:
    wanted = ", ".join(["t", *list(model.controls)[:12]])
    if not _recognised(header, known, model):
        header = next((row for row in sheet.rows[:50] if len(row.cells) > 1), header)
        raise sheet.error(header, f"expected a header that names the time and the controls: {wanted}.")
    clocks = [index for index, cell in enumerate(header.cells) if _is_time(cell, known)]
    clocks = [index for index in clocks if _matching(header[index], known)] or clocks
    if len(clocks) != 1:
        raise sheet.error(header, f"{'more than one' if clocks else 'no'} column is the time. Head just one 't'.")
    stated = {_UNITS[word] for word in re.findall(r"[a-z]+", header[clocks[0]].casefold()) if word in _UNITS}
    if (unit := _UNITS.get(model.time_unit.casefold())) and stated - {unit}:
        raise sheet.error(header, f"'{header[clocks[0]]}' is not in the model's unit of time, which is the {unit}.")
    columns, strangers = {"t": clocks[0]}, []
    for index, cell in enumerate(header.cells):
        found = _matching(cell, known)
        if not found and index != clocks[0] and cell != "":
            strangers.append(str(cell))
        if not any(name in model.controls for name in found):
            continue
        if len(found) > 1:
            raise sheet.error(header, f"'{cell}' could be {' or '.join(map(repr, found))}. Spell it as the model does.")
        if found[0] in columns:
            raise sheet.error(
                header, f"columns {columns[found[0]] + 1} and {index + 1} are both '{found[0]}'. Keep one."
            )
        if "%" in cell and "%" not in model.controls[found[0]].unit:
            raise sheet.error(header, f"'{cell}' is headed as a percentage. Write each value as 50% or as 0.5.")
        columns[found[0]] = index
    missing = [name for name in model.controls if name not in columns]
    for stranger in strangers if missing else ():
        if (hint := suggestion(stranger, missing)).startswith(" Did") or re.fullmatch(r"[^\W\d]_?\d+", stranger):
            raise sheet.error(header, f"the column '{stranger}' is not a control.{hint}")
    if missing:
        ignored = f" These columns were ignored: {', '.join(strangers)}." if strangers else ""
        _log.warning("%s has no column for %s: left off.%s", sheet.origin, ", ".join(missing), ignored)
    return columns


def _data_rows(sheet: Sheet, header: Row) -> list[Row]:
    rows = []
    for row in sheet.rows:
        if row.number <= header.number or row.cells == header.cells:
            continue
        if not any(looks_numeric(cell) for cell in row.cells) and not re.match(r"[-+.]?\d", str(row[0])):
            _log.warning("%s has no numbers and was skipped.", sheet.place(row))
            continue
        if sheet.delimiter in (",", " ") and any(map(looks_numeric, row.cells[len(header.cells) :])):
            message = f"there are {len(row.cells)} cells under {len(header.cells)} headings."
            raise sheet.error(row, f"{message} A decimal comma needs quotes, or semicolons between the columns.")
        rows.append(row)
    if not rows:
        raise InputError(f"{sheet.origin}: there are no rows under the header.")
    return rows


def _times(sheet: Sheet, rows: Sequence[Row], times: Array, model: Model) -> Array:
    low, high = model.horizon.low, model.horizon.high
    for index in np.flatnonzero(np.diff(times) < 0)[:1] + 1:
        raise sheet.error(rows[index], f"t falls from {times[index - 1]:g} to {times[index]:g}. Sort the rows by time.")
    for index in np.flatnonzero(times[2:] == times[:-2])[:1] + 2:
        raise sheet.error(rows[index], f"t = {times[index]:g} is given three times. A jump is two rows with one time.")
    if times[0] != 0:
        raise sheet.error(rows[0], f"the schedule starts at t = {times[0]:g}, but must start at 0.")
    end = next((end for end in (high, low) if abs(times[-1] - end) <= ROUNDING * end), times[-1])
    if end < low or end == 0:
        horizon = f"the {'shortest ' if model.horizon.free else ''}horizon is {low:.10g}"
        raise sheet.error(
            rows[-1], f"the schedule ends at t = {end:.10g}, but {horizon}. Add a last row for that time."
        )
    return np.where((times == times[-1]) | (times > end), end, times)


def _within_bounds(sheet: Sheet, rows: Sequence[Row], values: Array, control: Control) -> Array:
    slack = ROUNDING * max(abs(control.low), abs(control.high))
    for index in np.flatnonzero((values < control.low - slack) | (values > control.high + slack))[:1]:
        bounds = f"[{control.low:.10g}, {control.high:.10g}]"
        raise sheet.error(rows[index], f"{control.name} = {values[index]:.10g} is outside its bounds {bounds}.")
    return values.clip(control.low, control.high)


def _cut(schedule: Schedule, horizon: float, sheet: Sheet) -> Schedule:
    if schedule.end <= horizon:
        return schedule
    _log.warning(
        "%s runs to t = %g. Only the part up to the horizon, %g, is used.", sheet.origin, schedule.end, horizon
    )
    kept, end = schedule.times < horizon, np.array([horizon])
    return Schedule(
        np.append(schedule.times[kept], end), np.hstack([schedule.values[:, kept], schedule.at(end, before=True)])
    )


def _warn_of_holds(sheet: Sheet, schedule: Schedule, model: Model) -> None:
    starts, ends = schedule.times[:-1], schedule.times[1:]
    for control, values in zip(model.controls.values(), schedule.values, strict=True):
        if control.hold is not None:
            moves = np.abs(np.diff(values)) > ROUNDING * (control.high - control.low)
            periods = starts / control.hold
            for index in np.flatnonzero(moves & ((ends > starts) | (np.abs(periods - periods.round()) > 1e-6)))[:1]:
                _log.warning(
                    "%s: %s changes at t = %g, though the model holds it for %g. A step is two rows with one t.",
                    *(sheet.origin, control.name, starts[index], control.hold),
                )
