"""One observation's rows as the values to fit, with a sentence for everything that was assumed on the way."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ocp.errors import InputError
from ocp.formulas.numeric import Array
from ocp.model.inputs.surveillance import coverage
from ocp.model.inputs.surveillance.clock import Clock, names_a_start, time_text
from ocp.model.inputs.surveillance.coverage import Entries
from ocp.model.inputs.surveillance.table import Table, some
from ocp.model.inputs.surveillance.times import INSTANT, Times
from ocp.model.inputs.surveillance.values import read_values
from ocp.model.model import Model
from ocp.model.observations import Observation
from ocp.tables.cells import ROWS, Row


@dataclass(frozen=True, eq=False)
class Observed:
    """`values[i]` is the level at `ends[i]`, or else what was counted from `starts[i]` until then.

    `rows` are the table's row numbers, with 0 for an absent row that counts as zero.
    """

    observation: Observation
    column: str
    rows: Array
    starts: Array
    ends: Array
    values: Array

    @property
    def is_level(self) -> bool:
        return self.observation.kind == "level"


@dataclass
class Reading:
    """What the observations of one table share. `notes` say how it was read, and `warnings` what may be wrong."""

    model: Model
    table: Table
    clock: Clock
    window: tuple[float, float]
    absent_is_zero: bool
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def chooses(self, labels: Array) -> Array:
        return (labels >= self.window[0]) & (labels <= self.window[1])

    def length(self, time: float) -> str:
        unit = self.model.time_unit.removesuffix("s") or ("day" if self.model.calendar else "")
        return f"{time:.3g} {unit}{'' if not unit or f'{time:.3g}' == '1' else 's'}".strip()


def observed(reading: Reading, observation: Observation, column: int, rows: Sequence[Row], times: Times) -> Observed:
    """The `rows` are in the order of their `times`, no two of which are the same."""
    table, chosen = reading.table, reading.chooses(times.at)
    named = f"'{table.heading(column)}'" + (
        f" for {observation.name}" if observation.members or observation.where else ""
    )
    # A running total needs the one before it, even if that row is not chosen.
    needed = times.at <= reading.window[1] if observation.kind == "cumulative" else chosen
    values = np.full(len(rows), np.nan)
    values[needed] = read_values(
        table, [rows[i] for i in np.flatnonzero(needed).tolist()], column, observation, reading.warnings
    )
    starts, ends = _covered(reading, observation, times, named)
    entries = Entries(np.array([row.number for row in rows], dtype=int), times.at, starts, ends, values)
    _refuse_early_rows(reading, rows, chosen & ~np.isnan(values) & (np.maximum(ends, times.at) < -INSTANT))
    _refuse_negatives(reading, observation, column, entries[chosen])
    if blanks := int(np.isnan(values[chosen]).sum()):
        reading.notes.append(f"{named} is blank or NA in {_rows(blanks)}. A blank is unobserved, not zero.")

    if observation.kind == "new":
        entries = _with_absent_rows(reading, entries, named, times.spans is not None or bool(observation.period))
    entries = entries[~np.isnan(entries.values)]
    if observation.kind == "cumulative":
        entries = _increments(reading, observation, entries, named)
    entries = _from_the_start(reading, entries[reading.chooses(entries.labels)], named)
    _check_values(reading, observation, column, entries, named)
    # Rounding must not make two times of the end of one period and the start of the next.
    starts, ends = (np.array([float(f"{t:.13g}") for t in side.clip(0)]) for side in (entries.starts, entries.ends))
    return Observed(observation, table.heading(column), entries.rows, starts, ends, entries.values)


def _covered(reading: Reading, observation: Observation, times: Times, named: str) -> tuple[Array, Array]:
    clock, at_start = reading.clock, observation.dated == "start"
    if times.spans is not None:
        starts, ends = times.spans.T
        if clock.column == clock.last:
            # The chosen column is the row's time, as it would be without a column of first days.
            starts, ends = starts - (ends - times.at), times.at
        if observation.kind != "new":
            return (starts, starts) if at_start and observation.kind == "level" else (ends, ends)
        if observation.period and not np.allclose((ends - starts)[reading.chooses(times.at)], observation.period):
            reading.warnings.append(f"The table says what each row of {named} covers, so `period` was not used.")
        return starts, ends

    heading = reading.table.heading(clock.column)
    if observation.kind != "level" and not observation.dated and names_a_start(heading):
        reading.warnings.append(
            f"Each time in '{heading}' was read as the end of its row's period, though the heading speaks of a start. "
            f'If it begins the period, give --dated start, or add dated = "start" to {observation.name} in the model.'
        )
    elif observation.kind == "new":
        verb, other = ("begins", "end") if at_start else ("ends", "start")
        reading.notes.append(f"Each time {verb} the period of {named} (--dated {other} reads it the other way).")
    if observation.kind == "level" or (observation.kind == "cumulative" and not at_start):
        return times.at, times.at
    if len(times.at) < 2 and observation.period is None:
        origin = reading.table.sheet.origin
        raise InputError(
            f"{origin}: {named} has one row, which does not show how long a period is. Give it a `period`."
        )
    starts, ends = coverage.periods(times.at, observation.period, at_start)
    if observation.kind == "cumulative":
        return ends, ends
    if reading.absent_is_zero and observation.period is None:
        step = coverage.usual_step(times.at)
        after_gap = ends - starts >= coverage.GAP * step
        short_starts, short_ends = coverage.periods(times.at, step, at_start)
        return np.where(after_gap, short_starts, starts), np.where(after_gap, short_ends, ends)
    return starts, ends


def _refuse_early_rows(reading: Reading, rows: Sequence[Row], early: Array) -> None:
    if early.any():
        row, start = rows[int(early.argmax())], reading.model.start
        before = f"the model's `start`, {start}. Move `start` back, or" if start else "t = 0. Shift the times, or"
        raise InputError(
            f"{reading.table.place(row, reading.clock.column)}: {time_text(row, reading.clock)} is before {before} "
            f"leave out the {_rows(int(early.sum()))} before it with --rows-from {start or 0}."
        )


def _refuse_negatives(reading: Reading, observation: Observation, column: int, entries: Entries) -> None:
    for index in np.flatnonzero(entries.values < 0)[:1] if observation.noise != "normal" else ():
        raise InputError(
            f"{reading.table.place(Row(entries.rows[index], ()), column)}: {entries.values[index]:g} is negative, "
            f"which {observation.noise} noise rules out. If it corrects earlier rows, leave the cell blank, or fit "
            "the running totals with `cumulative`."
        )


def _with_absent_rows(reading: Reading, entries: Entries, named: str, has_lengths: bool) -> Entries:
    chosen = entries[reading.chooses(entries.labels)]
    if reading.absent_is_zero:
        if coverage.absent_between(entries).sum() > ROWS:
            raise InputError(f"{reading.table.sheet.origin}: {named} would have over {ROWS:,} rows of zero.")
        filled = coverage.with_zeros(entries)
        zeros = int((filled.rows[reading.chooses(filled.labels)] == 0).sum())
        reading.notes.append(f"{named} lacks {_rows(zeros)} between its first and its last. Absent rows count as zero.")
        return filled
    if len(chosen) < 2:
        return entries
    lengths, absent = chosen.ends - chosen.starts, coverage.absent_within(entries, *reading.window)
    if has_lengths and absent.any():
        reading.warnings.append(
            f"{named} lacks {_rows(int(absent.sum()))}, the first after row {entries.rows[np.flatnonzero(absent)[0]]}. "
            "Absent rows count as unobserved. If one means that there were no cases, give --absent zero."
        )
    usual = float(np.quantile(lengths, 0.25, method="lower"))
    if (long := lengths >= coverage.GAP * usual).any():
        found = (
            f"The usual row of {named} covers {reading.length(usual)}, but there are longer periods, of up to "
            f"{reading.length(lengths.max())}, in {_listed_rows(chosen.rows[long])}."
        )
        advice = (
            "Each was read as the count for all the time between two rows. If an absent row means that there were no "
            f"cases, give --absent zero. If it was not observed, give the observation period = {usual:.3g}."
        )
        if has_lengths:
            reading.notes.append(found)
        else:
            reading.warnings.append(f"{found} {advice}")
    return entries


def _increments(reading: Reading, observation: Observation, totals: Entries, named: str) -> Entries:
    first = max(int(np.searchsorted(totals.labels, reading.window[0])) - 1, int(np.searchsorted(totals.ends, -INSTANT)))
    totals = totals[first:]
    if (falls := np.diff(totals.values) < 0).any():
        found = f"The running total {named} falls in {_listed_rows(totals.rows[1:][falls])}."
        if observation.noise == "normal":
            reading.warnings.append(f"{found} Under normal noise, each fall was fitted as a negative count.")
        else:
            kept = coverage.never_falling(totals.values)
            if 2 * len(kept) < len(totals):
                raise InputError(
                    f"{reading.table.sheet.origin}: {found} It falls too often to be one. If it counts the cases of "
                    "each period, use `new`. If it starts again each season, choose one with --rows-from and --rows-to."
                )
            reading.warnings.append(
                f"{found} So that no count is negative, the totals in {_listed_rows(np.delete(totals.rows, kept))} "
                "were left out, and the periods on both sides of each were joined."
            )
            totals = totals[kept]
    if len(totals) and totals.values[0] and reading.chooses(totals.labels[0]):
        reading.notes.append(
            f"The first total of {named}, {totals.values[0]:,.10g} in row {totals.rows[0]}, is only the base for the "
            "next. To fit it too, add a row with a total of 0 at the time when counting began."
        )
    return coverage.differences(totals)


def _from_the_start(reading: Reading, entries: Entries, named: str) -> Entries:
    early = entries.starts < -INSTANT
    if (lost := entries.rows[early & (entries.rows > 0)]).size:
        start = f"the model's `start`, {reading.model.start}," if reading.model.start else "t = 0,"
        reading.warnings.append(
            f"The period of {named} in {_listed_rows(lost)} begins before {start} so it was left out. "
            "To use it, let the model start earlier."
        )
    return entries[~early]


def _check_values(reading: Reading, observation: Observation, column: int, entries: Entries, named: str) -> None:
    for index in np.flatnonzero(entries.values == 0)[:1] if observation.noise == "lognormal" else ():
        row = entries.rows[index]
        place = reading.table.place(Row(row, ()), column) if row else f"{reading.table.sheet.origin}, an absent row"
        raise InputError(f"{place}: lognormal noise cannot give a value of 0. For counts, use negative-binomial.")
    broken = np.abs(entries.values - entries.values.round()) > 1e-6
    # Noise can take a measurement below zero, but among whole numbers that is a correction, or a code such as -99.
    if observation.kind != "cumulative" and not broken.any() and (negative := entries.values < 0).any():
        reading.warnings.append(
            f"{named} looks like counts, but is negative in {_listed_rows(entries.rows[negative])}. Under normal "
            f"noise that was fitted as it stands. If {entries.values[negative][0]:g} marks a missing value, leave "
            "the cell blank."
        )
    if observation.is_count and broken.any():
        reading.warnings.append(
            f"{named} is not a whole number in {_listed_rows(entries.rows[broken])}, but {observation.noise} noise is "
            "for counts. For rates, shares or averages the intervals are wrong: use normal or lognormal noise."
        )
    overlaps = entries.starts[1:] < np.maximum.accumulate(entries.ends)[:-1] - INSTANT
    # Timestamps that wander by an hour or two make no overlap worth a word.
    shared = np.minimum(entries.ends[:-1], entries.ends[1:]) - entries.starts[1:]
    lengths = entries.ends - entries.starts
    if (overlaps := overlaps & (np.abs(shared) > 0.1 * np.minimum(lengths[1:], lengths[:-1]))).any():
        reading.warnings.append(
            f"In {_listed_rows(entries.rows[1:][overlaps])}, the period of {named} overlaps an earlier one. "
            "Cases that both rows count are used twice, which makes the intervals too narrow."
        )


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"


def _listed_rows(numbers: Array) -> str:
    return f"row{'s' if len(numbers) > 1 else ''} {some(numbers.tolist())}"
