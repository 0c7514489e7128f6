"""The stretch of time that each value covers: periods, absent rows and running totals."""

from bisect import bisect_right
from dataclasses import dataclass, fields

import numpy as np

from ocp.formulas.numeric import Array
from ocp.tables.cells import ROWS

# A step of this many usual ones has room for a row. Months, and the 9-day "week" that ends some years, stay below it.
GAP = 1.5


@dataclass(frozen=True, eq=False)
class Entries:
    """Arrays with one entry for each value, in the order of time. A level's period has no length.

    `rows` are the table's row numbers, with 0 for a row that was absent. `labels` are the times by which rows are
    chosen. A value of NaN is unobserved.
    """

    rows: Array
    labels: Array
    starts: Array
    ends: Array
    values: Array

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, chosen: Array | slice) -> "Entries":
        return Entries(*(getattr(self, field.name)[chosen] for field in fields(self)))


def usual_step(times: Array) -> float:
    """The step between rows where none is absent: the lower quartile, since in a sparse series most steps are gaps."""
    return float(np.quantile(np.diff(times), 0.25, method="lower"))


def periods(times: Array, length: float | None, dated_at_start: bool) -> tuple[Array, Array]:
    """The start and the end of each row's period. Without a `length` it reaches to the neighbouring row."""
    if length is not None:
        return (times, times + length) if dated_at_start else (times - length, times)
    if dated_at_start:
        return times, np.append(times[1:], 2 * times[-1] - times[-2])
    return np.append(2 * times[0] - times[1], times[:-1]), times


def absent_between(entries: Entries) -> Array:
    """How many rows would fit between each period and the next, at the length of the shorter of the two."""
    lengths = entries.ends - entries.starts
    gaps = entries.starts[1:] - np.maximum.accumulate(entries.ends)[:-1]
    return np.floor(gaps / np.minimum(lengths[1:], lengths[:-1]) + 2 - GAP).clip(0).astype(int)


def absent_within(entries: Entries, first: float, last: float) -> Array:
    """As `absent_between`, for the absent rows whose labels would lie from `first` to `last`."""
    counts = absent_between(entries)
    reaches_outside = (entries.labels[:-1] < first) | (entries.labels[1:] > last)
    for before in np.flatnonzero((counts > 0) & reaches_outside).tolist():
        # Bounded, since a mistyped year may leave a gap of millions of rows.
        labels = _zeros_after(entries, before, min(counts[before], ROWS)).labels
        counts[before] = np.count_nonzero((labels >= first) & (labels <= last))
    return counts


def _zeros_after(entries: Entries, before: int, count: int) -> Entries:
    edges = np.linspace(entries.ends[: before + 1].max(), entries.starts[before + 1], count + 1)
    at_start = entries.labels[before] == entries.starts[before]
    labels = edges[:-1] if at_start else edges[1:] - (entries.ends[before] - entries.labels[before])
    return Entries(np.zeros(count, dtype=int), labels, edges[:-1], edges[1:], np.zeros(count))


def with_zeros(entries: Entries) -> Entries:
    """The entries, with a count of zero for each row that is absent between them."""
    counts = absent_between(entries)
    parts = [entries, *(_zeros_after(entries, before, counts[before]) for before in np.flatnonzero(counts).tolist())]
    joined = Entries(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(entries)))
    return joined[np.argsort(joined.labels, kind="stable")]


def never_falling(totals: Array) -> Array:
    """The indices of the most totals that never fall. Of two that conflict the later is kept, as the corrected one."""
    tails: list[float] = []
    last_of_length: list[int] = []
    before = np.full(len(totals), -1)
    for index, total in enumerate(totals.tolist()):
        length = bisect_right(tails, total)
        before[index] = last_of_length[length - 1] if length else -1
        tails[length : length + 1], last_of_length[length : length + 1] = [total], [index]
    kept = last_of_length[-1:]
    while kept and before[kept[-1]] >= 0:
        kept.append(int(before[kept[-1]]))
    return np.array(kept[::-1], dtype=int)


def differences(totals: Entries) -> Entries:
    """What each running total adds to the one before it."""
    return Entries(totals.rows[1:], totals.labels[1:], totals.ends[:-1], totals.ends[1:], np.diff(totals.values))
