"""Schedules whose rows are meant to be held, each until the next."""

import numpy as np

from ocp.formulas.numeric import Array
from ocp.model.schedule import Schedule

# A year of weeks, or five of months: a plan that someone typed. Longer tables tend to sample a curve.
TYPED_ROWS = 62
FEW_LEVELS = 12


def as_steps(schedule: Schedule, until: float) -> Schedule:
    """Each row held until the next. The last one lasts `until` that time, if the schedule ends before it."""
    edges = np.unique(np.append(schedule.times, max(until, schedule.end)))
    levels = schedule.values[:, np.searchsorted(schedule.times, edges[:-1], side="right") - 1]
    return Schedule.from_pieces(edges, levels, levels)


def first_doubtful_ramp(schedule: Schedule) -> tuple[int, int] | None:
    """The control and the row at which a ramp begins that was probably meant as a step."""
    # Whoever writes a jump as two rows knows that the others ramp.
    if (np.diff(schedule.times) == 0).any():
        return None
    for control, values in enumerate(schedule.values):
        # A change in the very last row could not be a step, since no time is left for it.
        changes = np.flatnonzero(np.diff(values[:-1]))
        if len(changes) and _looks_like_steps(values, changes):
            return control, int(changes[0])
    return None


def _looks_like_steps(values: Array, changes: Array) -> bool:
    isolated = 2 * np.count_nonzero(np.diff(changes) > 1) >= len(changes)
    return bool(len(values) <= TYPED_ROWS or len(np.unique(values)) <= FEW_LEVELS or isolated)
