"""The time of each row of a surveillance table, in the model's unit."""

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ocp.errors import InputError, brief
from ocp.formulas.numeric import Array
from ocp.model.calendar import NEEDS_START, Calendar, days_in
from ocp.model.inputs.surveillance.clock import Clock, as_date, names_a_date, time_text, unit_of, words_of
from ocp.model.inputs.surveillance.table import Table, is_missing, some
from ocp.model.model import Model
from ocp.tables.cells import Row
from ocp.tables.dates import AmbiguousDates, as_moment, read_dates
from ocp.tables.numbers import Notation, looks_numeric
from ocp.tables.periods import Span, has_weeks, month_in, read_months, read_weeks, week_in

Moment = float | str | datetime.date

_DAY = datetime.timedelta(days=1)
_CDC_HEADINGS = re.compile(r"mmwr|cdc|epi.*|ew|se")
# Times closer than this share of the unit are one time, whatever rounding did to them.
INSTANT = 1e-9
# The numbers by which spreadsheets store the days from 1927 to 2091.
_SERIAL_DAYS = (10_000, 70_000)


@dataclass(frozen=True)
class Times:
    """`at` is each row's time. Where the table says what a row covers, `spans` has that, as (row, 2).

    `weeks` is the calendar by which weeks were read, and `reading` says in words how the column was read.
    """

    at: Array
    spans: Array | None
    reading: str
    weeks: str = "iso"

    def of(self, rows: Sequence[int]) -> "Times":
        return Times(self.at[rows], None if self.spans is None else self.spans[rows], self.reading, self.weeks)


def read_times(
    table: Table,
    rows: Sequence[Row],
    clock: Clock,
    values: Sequence[int],
    model: Model,
    dates: str | None,
    weeks: str | None,
) -> Times:
    """`dates` is `day-first` or `month-first`, and `weeks` is `iso` or `cdc`. Without them, the table must show it.

    `values` are the columns of the observations, which no message offers as the time.
    """
    for row in rows:
        for index in (index for index in clock.columns if is_missing(row[index])):
            raise InputError(f"{table.place(row, index)}: the time is missing.")
    heading = table.heading(clock.column)
    if clock.kind == "number":
        return _elapsed(table, rows, clock.column, model)
    if (calendar := model.calendar) is None:
        others = _other_columns(table, rows, {*clock.columns, *values})
        raise InputError(f"{table.place(rows[0], clock.column)}: {NEEDS_START}{others}")
    if clock.kind == "date":
        try:
            return _dated(table, rows, clock, calendar, dates)
        except AmbiguousDates as error:
            others = _other_columns(table, rows, {*clock.columns, *values})
            raise InputError(f"{error} Or give --dates day-first or --dates month-first.{others}") from None

    def place(index: int) -> str:
        return table.place(rows[index], clock.column)

    texts, system = [time_text(row, clock) for row in rows], "iso"
    if clock.kind == "week":
        system = weeks or _week_system(texts, heading)
        periods = read_weeks(texts, place, system)
        named = "ISO weeks, from Monday (--weeks cdc" if system == "iso" else "CDC weeks, from Sunday (--weeks iso"
        named += " reads the other kind)"
    elif clock.kind == "month":
        periods, named = read_months(texts, place), "calendar months"
    else:
        januaries = read_months([f"{text}-01" for text in texts], place)
        periods, named = [(first, first.replace(year=first.year + 1)) for first, _ in januaries], "calendar years"
    spans = _as_times(periods, calendar)
    beside = "" if clock.year is None else f", with '{table.heading(clock.year)}',"
    return Times(spans[:, 0], spans, f"The column '{heading}'{beside} was read as {named}.", system)


def _as_times(periods: Sequence[Span], calendar: Calendar) -> Array:
    return np.array([[calendar.time_of(first), calendar.time_of(after)] for first, after in periods])


def _elapsed(table: Table, rows: Sequence[Row], column: int, model: Model) -> Times:
    notation, heading = Notation((row[column] for row in rows), table.sheet.delimiter), table.heading(column)
    times = np.array([notation.number(row[column], table.place(row, column)) for row in rows])
    if names_a_date(heading) and _SERIAL_DAYS[0] <= times.min() and times.max() <= _SERIAL_DAYS[1]:
        raise InputError(
            f"{table.place(rows[0], column)}: {times[0]:g} looks like a spreadsheet's number for a date. Format the "
            "column as dates and save it again. If it is the time since t = 0, head it `t`."
        )
    unit = unit_of(heading)
    theirs = days_in(unit) if unit else None
    ours = days_in(model.time_unit) if model.time_unit or model.calendar else None
    since = f"since {model.start}" if model.calendar else "since t = 0"
    if theirs and ours and theirs != ours:
        reading = f"The column '{heading}' was read as {unit}s {since}, and converted to the model's unit of time."
        return Times(times * theirs / ours, None, reading)
    return Times(times, None, f"The column '{heading}' was read as the time {since}.")


def _dated(table: Table, rows: Sequence[Row], clock: Clock, calendar: Calendar, order: str | None) -> Times:
    def moments(column: int) -> list[datetime.datetime]:
        cells = [as_date(row[column], table.heading(column)) for row in rows]
        day_first = None if order is None else order == "day-first"
        found = read_dates(cells, lambda index: table.place(rows[index], column), day_first, calendar.start.year)
        if found is None:
            raise InputError(f"{table.place(rows[0], column)}: {brief(cells[0])} is not a date.")
        return found

    own = moments(clock.column)
    at = np.array([calendar.time_of(moment) for moment in own])
    if clock.first is None or clock.last is None:
        written = time_text(rows[0], clock)
        example = "" if written.startswith(own[0].date().isoformat()) else f": {written} is {own[0]:%d %B %Y}"
        return Times(at, None, f"The column '{table.heading(clock.column)}' was read as dates{example}.")
    firsts, lasts = moments(clock.first), moments(clock.last)
    for row, first, last in zip(rows, firsts, lasts, strict=True):
        if last < first:
            raise InputError(f"{table.place(row, clock.last)}: the period ends before it begins.")
    # A last day belongs to its period, unless it is also the day on which the next period begins.
    meets_next = 2 * len((set(lasts) - {max(lasts)}) & set(firsts)) > len(set(lasts)) - 1
    is_inclusive = not meets_next or any(first == last for first, last in zip(firsts, lasts, strict=True))
    afters = [last + _DAY if is_inclusive and last.time() == datetime.time() else last for last in lasts]
    reading = f"Each row covers the days from '{table.heading(clock.first)}' to '{table.heading(clock.last)}'."
    return Times(at, _as_times(list(zip(firsts, afters, strict=True)), calendar), reading)


def _other_columns(table: Table, rows: Sequence[Row], taken: set[int]) -> str:
    """Advice that names the columns which only ever rise, and so could be the time too."""

    def rises(index: int) -> bool:
        try:
            return len(rows) > 2 and bool((np.diff([float(row[index]) for row in rows]) > 0).all())
        except (TypeError, ValueError):
            return False

    found = [f"'{table.heading(index)}'" for index in table.columns if index not in taken and rises(index)]
    return f" If another column has the time ({some(found)}), choose it with --time." if found else ""


def _week_system(texts: Sequence[str], heading: str) -> str:
    words = words_of(heading)
    is_cdc = any(map(_CDC_HEADINGS.fullmatch, words)) or texts[0].casefold().count("ew")
    likely, other = ("cdc", "iso") if is_cdc and "iso" not in words else ("iso", "cdc")
    weeks = [week for text in texts if (week := week_in(text, numbered=True))]
    return other if has_weeks(weeks, other) and not has_weeks(weeks, likely) else likely


def window(model: Model, first: Moment | None, last: Moment | None, weeks: str) -> tuple[float, float]:
    """The times of the rows to keep. A day, a week or a month counts whole."""
    low = -math.inf if first is None else _extent(model, first, weeks, "--rows-from")[0]
    high = math.inf if last is None else _extent(model, last, weeks, "--rows-to")[1]
    if low > high:
        raise InputError(f"--rows-from {first} is after --rows-to {last}, so there is nothing to fit.")
    return low, high


def _extent(model: Model, moment: Moment, weeks: str, option: str) -> tuple[float, float]:
    if not isinstance(moment, datetime.date):
        try:
            if math.isfinite(time := float(moment)):
                return time - INSTANT, time + INSTANT
        except (TypeError, ValueError):
            pass
    text = str(moment).strip()
    if week_in(text):
        first, after = read_weeks([text], lambda _: option, weeks)[0]
    elif month_in(text):
        first, after = read_months([text], lambda _: option)[0]
    elif found := read_dates([moment if isinstance(moment, datetime.date) else text], lambda _: option):
        first = as_moment(found[0])
        after = first + (_DAY if first.time() == datetime.time() else datetime.timedelta(seconds=1))
    else:
        kind = "a number" if looks_numeric(text) else "a time, a date such as 2026-01-31 or a week such as 2026-W05"
        raise InputError(f"{option} expects {kind}, but got {brief(text)}.")
    if model.calendar is None:
        raise InputError(f"{option}: {NEEDS_START}")
    return model.calendar.time_of(first) - INSTANT, model.calendar.time_of(after) - INSTANT
