"""A table of times and controls."""

from __future__ import annotations

import logging
import math
import os
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ocp.errors import InputError, brief, suggestion
from ocp.formulas.numeric import Array
from ocp.formulas.spelling import Names, without_unit
from ocp.model.inputs.conversion import conversion_factor
from ocp.model.inputs.steps import as_steps, first_doubtful_ramp
from ocp.model.model import Model
from ocp.model.parts import Control, Horizon, costate
from ocp.model.schedule import Schedule
from ocp.tables.cells import Row, Sheet, read_sheet
from ocp.tables.dates import read_dates
from ocp.tables.numbers import Notation, is_percentage, looks_numeric
from ocp.tables.units import TIME_WORDS, is_label, read_unit

if TYPE_CHECKING:
    import pandas as pd

_log = logging.getLogger("ocp")

# What a spreadsheet's fifteen digits, or a sum of steps, can move a number by.
ROUNDING = 1e-9
# The replay keeps every state and control at several times in each row, and restarts at each jump.
ROWS = 200_000
ROWS_TIMES_QUANTITIES = 3_000_000
JUMPS = 20_000
_DATE_WORDS = ("date", "dates", "datetime", "timestamp", "fecha", "datum", "tanggal")
# Words for units of time that as often head something else.
_DOUBTFUL_WORDS = ("min", "tag", "quarter", "fortnight")


def read_schedule(
    source: str | os.PathLike[str] | pd.DataFrame, model: Model, between: str | None = None, until: float | None = None
) -> Schedule:
    """The controls from 0 to the horizon. One without a column stays off. `between` is as in `ocp.simulate`.

    `until` is the end of the data in a fit, which takes the horizon's place.
    """
    horizon = model.horizon if until is None else Horizon(until, until)
    known = Names(["t", *model.controls, *model.states, *map(costate, model.states)])

    def fit(rows: Sequence[Row]) -> int:
        return max((_recognised(row, known, model) for row in rows[:50]), default=0)

    most_rows = min(ROWS, ROWS_TIMES_QUANTITIES // (len(model.states) + len(model.controls)))
    sheet = read_sheet(source, fit, preferred="trajectory", most_rows=most_rows)
    header = _without_derived(_header(sheet, known, model), model)
    columns = _columns(sheet, header, known, model)
    rows, units = _data_rows(sheet, header)
    clock = columns.pop("t")
    if between == "steps" and horizon.free:
        rows = _with_last_phase(header, rows, clock, model)
    dated = _times_of_dates(sheet, rows, clock, model)
    numeric = [*columns.values(), *([clock] if dated is None else [])]
    notation = Notation((row[index] for row in rows for index in numeric), sheet.delimiter)

    def numbers(name: str, index: int) -> Array:
        return np.array([notation.number(row[index], f"{sheet.place(row)}, {name}") for row in rows])

    if dated is None:
        _check_time_unit(sheet, header, units, clock, model)
    times = _times(sheet, rows, numbers("t", clock) if dated is None else dated, horizon, between, until is not None)
    values = np.outer([control.off for control in model.controls.values()], np.ones(len(rows)))
    for position, (name, control) in enumerate(model.controls.items()):
        if (index := columns.get(name)) is not None:
            unit = "" if known.matching(header[index]) else without_unit(header[index])[1]
            factors = _factors(sheet, header, rows, index, unit or units[index], control, model)
            values[position] = _within_bounds(sheet, rows, numbers(name, index) * factors, control)
    schedule = Schedule(times, values)
    if between == "steps":
        schedule = as_steps(schedule, horizon.low)
    elif between is None and not any(name in model.states for cell in header.cells for name in known.matching(cell)):
        _warn_of_ramps(sheet, rows, schedule, model)
    if schedule.end > horizon.high and until is None:
        message = "%s runs to t = %g. Only the part up to the horizon, %g, is used."
        _log.warning(message, sheet.origin, schedule.end, horizon.high)
    schedule = _cut(schedule, horizon.high)
    if (jumps := np.count_nonzero(np.diff(schedule.times) == 0)) > JUMPS:
        raise InputError(f"{sheet.origin}: the schedule has {jumps:,} jumps, and the limit is {JUMPS:,}.")
    _warn_of_holds(sheet, schedule, model)
    return schedule


def _matching(cell: object, known: Names) -> list[str]:
    return known.matching(cell) or known.matching(without_unit(cell)[0])


def _is_time(cell: object, known: Names) -> bool:
    found = _matching(cell, known)
    word = re.split(r"[\s_/,]+", without_unit(cell)[0].casefold())
    worded = word[0] in ("t", "time") or " ".join(word) in TIME_WORDS or _is_date(cell)
    return found == ["t"] or (not found and len(word) <= 3 and worded)


def _is_date(cell: object) -> bool:
    return any(word in _DATE_WORDS for word in re.split(r"[\s_/,]+", without_unit(cell)[0].casefold()))


def _recognised(row: Row, known: Names, model: Model) -> int:
    controls = sum(any(name in model.controls for name in _matching(cell, known)) for cell in row.cells)
    timed = any(_is_time(cell, known) for cell in row.cells)
    return controls + timed if controls or not model.controls else 0


def _header(sheet: Sheet, known: Names, model: Model) -> Row:
    header = max(sheet.rows[:50], key=lambda row: _recognised(row, known, model))
    rows = [row for row in sheet.rows if row.number > header.number]
    # R's write.table numbers the rows from 1, in a column without a heading.
    numbered = (len(row.cells) == len(header.cells) + 1 and row[0] == str(n) for n, row in enumerate(rows, 1))
    return Row(header.number, ("", *header.cells)) if rows and all(numbered) else header


def _is_exactly_t(cell: object) -> bool:
    return without_unit(cell)[0] == "t"


def _without_derived(header: Row, model: Model) -> Row:
    """An exported trajectory has a column for each definition, series and outcome. Its `U` is not the control `u`."""
    if not any(map(_is_exactly_t, header.cells)):
        return header
    derived = {*model.definitions, *model.series, *model.outcomes}

    def is_derived(cell: object) -> bool:
        headings = {str(cell), without_unit(cell)[0]}
        # An export adds underscores to a name that is taken.
        names = headings | {heading.rstrip("_") for heading in headings}
        return headings.isdisjoint(["t", *model.controls, *model.states]) and not names.isdisjoint(derived)

    return Row(header.number, tuple("" if is_derived(cell) else cell for cell in header.cells))


def _with_last_phase(header: Row, rows: list[Row], clock: int, model: Model) -> list[Row]:
    """An exported plan says `until` when each row lasts. Under a free horizon, only that tells when the plan ends."""
    heading = "until_" if "until" in model.controls else "until"
    for index in (index for index, cell in enumerate(header.cells) if without_unit(cell)[0] == heading):
        last = rows[-1]
        if last[index] not in ("", last[clock]):
            return [*rows, Row(last.number, (*last.cells[:clock], last[index], *last.cells[clock + 1 :]))]
    return rows


def _columns(sheet: Sheet, header: Row, known: Names, model: Model) -> dict[str, int]:
    wanted = ", ".join(["t", *list(model.controls)[:12]])
    if not _recognised(header, known, model):
        header = next((row for row in sheet.rows[:50] if len(row.cells) > 1), header)
        raise sheet.error(header, f"expected a header that names the time and the controls: {wanted}.")
    clocks = [index for index, cell in enumerate(header.cells) if _is_time(cell, known)]
    clocks = [index for index in clocks if _matching(header[index], known)] or clocks
    clocks = [index for index in clocks if _is_exactly_t(header[index])] or clocks
    # Beside a column of times, dates are remarks.
    remarks = [index for index in clocks if _is_date(header[index]) or header[index].casefold() in _DOUBTFUL_WORDS]
    clocks = [index for index in clocks if index not in remarks] or clocks
    if len(clocks) != 1:
        raise sheet.error(header, f"{'more than one' if clocks else 'no'} column is the time. Head just one 't'.")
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
        columns[found[0]] = index
    missing = [name for name in model.controls if name not in columns]
    for stranger in strangers if missing else ():
        group = stranger.partition("[")[0].strip()
        if members := [name for name in missing if name.startswith(f"{group}[")]:
            hint = suggestion(stranger, members) or f" Give each member a column, such as '{members[0]}'."
            raise sheet.error(header, f"the column '{stranger}' is not a control.{hint}")
        if (hint := suggestion(stranger, missing)).startswith(" Did") or re.fullmatch(r"[^\W\d]_?\d+", stranger):
            raise sheet.error(header, f"the column '{stranger}' is not a control.{hint}")
    if missing:
        ignored = f" These columns were ignored: {', '.join(strangers)}." if strangers else ""
        _log.warning("%s has no column for %s: left off.%s", sheet.origin, ", ".join(missing), ignored)
    return columns


def _data_rows(sheet: Sheet, header: Row) -> tuple[list[Row], Row]:
    """The rows of numbers, and the row of units above them, which is empty if there is none."""
    rows: list[Row] = []
    units = Row(header.number, ())
    for row in sheet.rows:
        if row.number <= header.number or row.cells == header.cells:
            continue
        if not any(looks_numeric(cell) for cell in row.cells) and not re.match(r"[-+.]?\d", str(row[0])):
            if not rows and len(row.cells) > 1 and any(read_unit(cell).is_measure for cell in row.cells):
                units = row
            else:
                _log.warning("%s has no numbers and was skipped.", sheet.place(row))
            continue
        if sheet.delimiter in (",", " ") and any(map(looks_numeric, row.cells[len(header.cells) :])):
            message = f"there are {len(row.cells)} cells under {len(header.cells)} headings."
            raise sheet.error(row, f"{message} A decimal comma needs quotes, or semicolons between the columns.")
        rows.append(row)
    if not rows:
        raise InputError(f"{sheet.origin}: there are no rows under the header.")
    if wide := next(
        (row for row in rows if any(map(looks_numeric, filter(None, row.cells[len(header.cells) :])))), None
    ):
        _log.warning("%s has numbers beyond the last heading, which were ignored.", sheet.place(wide))
    return rows, units


def _times_of_dates(sheet: Sheet, rows: Sequence[Row], clock: int, model: Model) -> Array | None:
    dates = read_dates([row[clock] for row in rows], lambda index: sheet.place(rows[index]))
    if dates is None:
        return None
    try:
        times = np.array([model.time_of(date) for date in dates])
    except InputError as error:
        raise sheet.error(rows[0], f"the times are dates. {error}") from None
    if times[0] != 0:
        raise sheet.error(
            rows[0], f"the schedule starts on {rows[0][clock]}, but the model's `start` is {model.start}."
        )
    return times


def _check_time_unit(sheet: Sheet, header: Row, units: Row, clock: int, model: Model) -> None:
    unit = TIME_WORDS.get(model.time_unit.casefold())
    for row in (header, units):
        stated = {TIME_WORDS[word] for word in re.findall(r"[^\W\d_]+", row[clock].casefold()) if word in TIME_WORDS}
        if unit and stated - {unit}:
            raise sheet.error(row, f"'{row[clock]}' is not in the model's unit of time, which is the {unit}.")


def _factors(
    sheet: Sheet, header: Row, rows: Sequence[Row], index: int, unit: str, control: Control, model: Model
) -> Array:
    """What takes each cell of a control's column into the model's unit."""
    in_percent = read_unit(control.unit).percent
    if read_unit(unit).percent and not in_percent:
        message = f"{brief(header[index])} is headed as a percentage. Write each value as 50% or as 0.5."
        raise sheet.error(header, message)
    if read_unit(unit).words and not control.unit and header[index].endswith("]"):
        _log.warning("%s: %s was read as %s, in the unit '%s'.", sheet.origin, header[index], control.name, unit)
    unit = "" if is_label(unit) else unit
    factor = conversion_factor(unit, control.unit, model.time_unit, f"{sheet.place(header)}, {control.name}")
    return factor * np.array([100.0 if in_percent and is_percentage(row[index]) else 1.0 for row in rows])


def _times(
    sheet: Sheet, rows: Sequence[Row], times: Array, horizon: Horizon, between: str | None, is_fit: bool
) -> Array:
    low, high = horizon.low, horizon.high
    for index in np.flatnonzero(np.diff(times) < 0)[:1] + 1:
        raise sheet.error(rows[index], f"t falls from {times[index - 1]:g} to {times[index]:g}. Sort the rows by time.")
    for index in np.flatnonzero(times[2:] == times[:-2])[:1] + 2:
        raise sheet.error(rows[index], f"t = {times[index]:g} is given three times. A jump is two rows with one time.")
    if times[0] != 0:
        raise sheet.error(rows[0], f"the schedule starts at t = {times[0]:g}, but must start at 0.")
    end = next((end for end in (high, low) if abs(times[-1] - end) <= ROUNDING * end), times[-1])
    last_row_lasts = between == "steps" and not horizon.free
    if (end < low or end == 0) and not last_row_lasts:
        hold = "" if horizon.free else ", or hold each row with --between steps"
        needed = "the data run to" if is_fit else f"the {'shortest ' if horizon.free else ''}horizon is"
        raise sheet.error(
            rows[-1],
            f"the schedule ends at t = {end:.10g}, but {needed} {low:.10g}. Add a last row for that time{hold}.",
        )
    return np.where((times == times[-1]) | (times > end), end, times)


def _within_bounds(sheet: Sheet, rows: Sequence[Row], values: Array, control: Control) -> Array:
    slack = _slack(control, values)
    for index in np.flatnonzero((values < control.low - slack) | (values > control.high + slack))[:1]:
        bounds = f"[{control.low:.10g}, {control.high:.10g}]"
        raise sheet.error(rows[index], f"{control.name} = {values[index]:.10g} is outside its bounds {bounds}.")
    return values.clip(control.low, control.high)


def _slack(control: Control, values: Array) -> float:
    """How far rounding may have moved a value. An infinite bound gives no scale, so the values stand in for it."""
    largest = float(np.abs(values).max())
    return ROUNDING * max(abs(bound) if math.isfinite(bound) else largest for bound in (control.low, control.high))


def _cut(schedule: Schedule, horizon: float) -> Schedule:
    if schedule.end <= horizon:
        return schedule
    kept, end = schedule.times < horizon, np.array([horizon])
    return Schedule(
        np.append(schedule.times[kept], end), np.hstack([schedule.values[:, kept], schedule.at(end, before=True)])
    )


def _warn_of_ramps(sheet: Sheet, rows: Sequence[Row], schedule: Schedule, model: Model) -> None:
    if ramp := first_doubtful_ramp(schedule):
        control, row = ramp
        _log.warning(
            "%s: %s ramps from %g to %g between t = %g and %g. To hold each row until the next, use --between steps "
            '(in Python, between="steps"). If ramps are meant, use --between linear.',
            *(sheet.place(rows[row + 1]), list(model.controls)[control]),
            *(*schedule.values[control, row : row + 2], *schedule.times[row : row + 2]),
        )


def _warn_of_holds(sheet: Sheet, schedule: Schedule, model: Model) -> None:
    starts, ends = schedule.times[:-1], schedule.times[1:]
    for control, values in zip(model.controls.values(), schedule.values, strict=True):
        if control.hold is not None:
            moves = np.abs(np.diff(values)) > _slack(control, values)
            periods = starts / control.hold
            allowed = np.isclose(starts[:, None], [control.first, control.last]).any(axis=1)
            allowed |= np.abs(periods - periods.round()) <= 1e-6
            for index in np.flatnonzero(moves & ((ends > starts) | ~allowed))[:1]:
                _log.warning(
                    "%s: %s changes at t = %g, though the model holds it for %g. "
                    "A step is two rows with one t, or each row under --between steps.",
                    *(sheet.origin, control.name, starts[index], control.hold),
                )
