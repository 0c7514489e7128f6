"""A surveillance table as the values that a model's observations are fitted to."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.model.inputs.surveillance.clock import Clock, find_clock, time_text
from ocp.model.inputs.surveillance.observed import Observed, Reading, observed
from ocp.model.inputs.surveillance.table import Table, is_missing, read_table, some, spellings_of, text_of
from ocp.model.inputs.surveillance.times import Moment, Times, read_times, window
from ocp.model.model import Model
from ocp.model.observations import Observation
from ocp.tables.cells import Row
from ocp.tables.dates import looks_like_date
from ocp.tables.numbers import looks_numeric
from ocp.tables.periods import month_in, week_in

_TOTAL = re.compile(r"\b(sub)?totals?\b|\b(sum|all|overall|totale|totaal|summe|gesamt\w*|insgesamt|jumlah)\b", re.I)
_CHOICES = {
    "absent": ("unobserved", "zero"),
    "dates": ("day-first", "month-first"),
    "weeks": ("iso", "cdc"),
    "dated": ("start", "end"),
}


@dataclass(frozen=True)
class Selection:
    """Which rows to read, and how. The fields are the arguments of `ocp.fit` that have the same names."""

    time: str | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    rows_from: Moment | None = None
    rows_to: Moment | None = None
    absent: str | None = None
    dates: str | None = None
    weeks: str | None = None
    dated: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(f"{name} must be {' or '.join(choices)}, not {getattr(self, name)!r}.")
        if not isinstance(self.where, Mapping):
            raise InputError(f"where must map columns to values, as {{'region': 'North'}} does, not {self.where!r}.")


@dataclass(frozen=True, eq=False)
class Surveillance:
    """`notes` say how the table was read, and `warnings` what was assumed that may be wrong."""

    origin: str
    series: tuple[Observed, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def end(self) -> float:
        return max(float(series.ends.max()) for series in self.series)


def read_surveillance(source: Any, model: Model, selection: Selection) -> Surveillance:
    """`source` is a path or a DataFrame. The model has at least one observation."""
    observations = [replace(one, dated=selection.dated or one.dated) for one in model.observations.values()]
    wanted = [heading for observation in observations for heading in _headings(observation)]
    table = read_table(source, [*wanted, *map(str, selection.where), *filter(None, [selection.time])])
    columns = _columns(table, observations)
    clock = find_clock(table, selection.time, set(columns), model.calendar is not None)
    rows, skipped = _data_rows(table, clock, columns)
    chosen, warnings = rows, list[str]()
    for heading, value in selection.where.items():
        values = list(value) if isinstance(value, list | tuple | set) else [value]
        chosen = table.rows_with(chosen, str(heading), values, "to choose rows by", warnings)
    # Rows that are not chosen may still show in which order day and month are written.
    try:
        times = read_times(table, rows, clock, columns, model, selection.dates, selection.weeks)
    except InputError:
        rows, times = chosen, read_times(table, chosen, clock, columns, model, selection.dates, selection.weeks)
    position = {row.number: index for index, row in enumerate(rows)}
    kept = window(model, selection.rows_from, selection.rows_to, times.weeks)
    reading = Reading(model, table, clock, kept, selection.absent == "zero", [times.reading, *skipped], warnings)

    series = []
    for observation, column in zip(observations, columns, strict=True):
        is_shared = any(_is_sibling(observation, *pair, column) for pair in zip(observations, columns, strict=True))
        own = _own_rows(reading, chosen, observation, is_shared, clock.columns | set(columns))
        own.sort(key=lambda row: times.at[position[row.number]])
        own, own_times = _one_for_each_time(reading, own, times.of([position[row.number] for row in own]), columns)
        series.append(observed(reading, observation, column, own, own_times))
    if not any(len(one.values) for one in series):
        raise _nothing_to_fit(reading, chosen, times.of([position[row.number] for row in chosen]))
    reading.warnings += [
        f"'{one.column}' has no value for {one.observation.name}." for one in series if not one.ends.size
    ]
    if reading.absent_is_zero and all(observation.kind != "new" for observation in observations):
        reading.warnings.append("--absent zero changed nothing: it applies to `new` counts, not to levels or totals.")
    filled = tuple(one for one in series if len(one.values))
    return Surveillance(
        table.sheet.origin, filled, *(tuple(dict.fromkeys(s)) for s in (reading.notes, reading.warnings))
    )


def _headings(observation: Observation) -> list[str]:
    """The headings that an observation's column may have, from the most exact to that of a table in long form."""
    if not observation.members:
        return [observation.column or observation.name]
    family, members = observation.column or _family(observation), observation.members
    listed = ",".join(members)
    own = [f"{family}[{listed}]", f"{family} ({listed})", " ".join([family, *members]), ".".join([family, *members])]
    return [family, *own] if observation.column else [*own, family, " ".join(members)]


def _columns(table: Table, observations: Sequence[Observation]) -> list[int]:
    """The column of each observation. The brackets of `cases[child]` hold no unit, so it is not a column `cases`."""

    def first(headings: Sequence[str], with_unit: bool) -> int | None:
        found = (table.find(heading, with_unit=with_unit) for heading in headings)
        return next((index for index in found if index is not None), None)

    exact = {one.name: first(_headings(one), with_unit=False) for one in observations}
    in_wide_form = {_family(one) for one in observations if one.members and exact[one.name] is not None}
    columns = []
    for one in observations:
        if (index := exact[one.name]) is None:
            index = first([heading for heading in _headings(one) if heading not in in_wide_form], with_unit=True)
        if index is None:
            advice = "" if one.column else ' Name it in the model file, with column = "...".'
            raise table.no_column(_headings(one)[0], f"for the observation {one.name}", advice)
        columns.append(index)
    return columns


def _family(observation: Observation) -> str:
    return observation.name.partition("[")[0]


def _is_sibling(observation: Observation, other: Observation, others_column: int, column: int) -> bool:
    """Whether another member of the same entry reads the same column, so that the table is in long form."""
    same_family = _family(other) == _family(observation)
    return bool(observation.members) and other is not observation and same_family and others_column == column


def _data_rows(table: Table, clock: Clock, columns: Sequence[int]) -> tuple[list[Row], list[str]]:
    """The rows that have a time or should have one, and a note on each kind of row that was skipped."""
    rows, totals, remarks = [], [], []
    for row in table.rows:
        has_time = bool(re.search(r"\d", text_of(row[clock.column])))
        has_value = any(not is_missing(row[index]) and looks_numeric(row[index]) for index in columns)
        labels = [row[clock.column]] if has_time else row.cells
        if any(isinstance(cell, str) and _TOTAL.search(cell) for cell in labels):
            totals.append(row.number)
        elif has_value or _is_bare_time(row[clock.column]):
            rows.append(row)
        else:
            remarks.append(row.number)
    if not rows:
        raise InputError(f"{table.sheet.origin}: no row has a time and a value, so there is nothing to fit.")
    reasons = {"a total": totals, "neither a time nor a value": remarks}
    return rows, [
        f"Skipped row{'s' * (len(numbers) > 1)} {some(numbers)}, with {reason}."
        for reason, numbers in reasons.items()
        if numbers
    ]


def _is_bare_time(cell: object) -> bool:
    """A row with a time and blank cells, as against a footnote that has a year in it."""
    text = text_of(cell)
    return not is_missing(cell) and bool(
        looks_numeric(cell) or looks_like_date(cell) or week_in(text) or month_in(text)
    )


def _own_rows(
    reading: Reading, rows: Sequence[Row], observation: Observation, is_shared: bool, taken: set[int]
) -> list[Row]:
    table = reading.table
    for heading, value in observation.where:
        rows = table.rows_with(rows, heading, [value], f"for the `where` of {observation.name}", reading.warnings)
    if not is_shared or observation.where:
        return list(rows)
    for member in observation.members:
        holders = [
            index
            for index in table.columns
            if index not in taken and spellings_of(member, list({text_of(row[index]) for row in rows}))
        ]
        if len(holders) != 1:
            found = f"{len(holders)} columns have" if holders else "no column has"
            raise table.sheet.error(
                table.header,
                f"the members of {_family(observation)} share one column of values, and {found} "
                f"'{member}' to tell their rows apart. Give {observation.name} a `column` of its own, or say which "
                'rows are its own, as in where = { age = "0-14" }.',
            )
        rows = table.rows_with(rows, table.heading(holders[0]), [member], "", reading.warnings)
    return list(rows)


def _one_for_each_time(
    reading: Reading, rows: list[Row], times: Times, values: Sequence[int]
) -> tuple[list[Row], Times]:
    repeats = np.flatnonzero(np.diff(times.at) == 0)
    for index in repeats[reading.chooses(times.at[repeats])][:1]:
        table, clock = reading.table, reading.clock
        same = [row for row, time in zip(rows, times.at, strict=True) if time == times.at[index]]
        raise InputError(
            f"{table.sheet.origin}, rows {some([row.number for row in same])}: these all have the time "
            f"{time_text(same[0], clock)} in '{table.heading(clock.column)}'. "
            + _how_to_choose(table, rows, times, clock.columns | set(values), same[0])
        )
    kept = np.delete(np.arange(len(rows)), repeats).tolist()
    return [rows[index] for index in kept], times.of(kept)


def _how_to_choose(table: Table, rows: Sequence[Row], times: Times, taken: set[int], example: Row) -> str:
    """Advice that names the fewest columns by which rows of one time differ."""
    cells = {index: [text_of(row[index]) for row in rows] for index in table.columns if index not in taken}
    keys: list[tuple[object, ...]] = [(time,) for time in times.at]

    def finer(index: int) -> list[tuple[object, ...]]:
        return [(*key, cell) for key, cell in zip(keys, cells[index], strict=True)]

    def rank(index: int) -> tuple[bool, bool, int, int]:
        """A column of labels repeats its values, where one of measurements or identifiers does not."""
        distinct = set(cells[index])
        is_numeric = all(looks_numeric(text) or is_missing(text) for text in distinct)
        return 2 * len(distinct) > len(rows), is_numeric, -len(set(finer(index))), len(distinct)

    needed: list[int] = []
    while useful := [index for index in cells if len(set(finer(index))) > len(set(keys))]:
        needed.append(min(useful, key=rank))
        keys = finer(needed[-1])
    if not needed:
        return "No other column tells them apart. Add them up, or remove all but one."
    differ = " and ".join(f"'{table.heading(i)}' ({some(list(dict.fromkeys(cells[i])))})" for i in needed[:3])
    options = " ".join(f"--where {_quoted(f'{table.heading(i)}={text_of(example[i])}')}" for i in needed[:3])
    return f"They differ in {differ}. Choose one series, as with {options}"


def _quoted(argument: str) -> str:
    return argument if re.fullmatch(r"[\w=+.-]+", argument) else f'"{argument}"'


def _nothing_to_fit(reading: Reading, rows: Sequence[Row], times: Times) -> InputError:
    if reading.chooses(times.at).any():
        cause = " ".join(["The chosen rows hold no value that can be used.", *reading.warnings])
    else:
        first, last = (time_text(rows[int(index)], reading.clock) for index in (times.at.argmin(), times.at.argmax()))
        cause = f"The rows run from {first} to {last}, and none lies between --rows-from and --rows-to."
    return InputError(f"{reading.table.sheet.origin}: there is nothing to fit. {cause}")
