"""Which variables make up each control on a mesh. They describe the very schedule that is exported."""

from dataclasses import dataclass

import numpy as np

from ocp.formulas.numeric import Array
from ocp.model.schedule import Schedule
from ocp.optimality.problem import Limit, Problem
from ocp.simulation.breaks import merged, time_breaks


@dataclass(frozen=True)
class Layout:
    """On element k, control j runs in a straight line from its level `first[j][k]` to its level `last[j][k]`.

    `switching` lists the controls that are not held and in which H is linear.
    `after_breaks` lists the elements that begin at a break, where the `jumping_limits` may jump.
    """

    count: int
    first: tuple[tuple[int, ...], ...]
    last: tuple[tuple[int, ...], ...]
    switching: tuple[int, ...]
    free_horizon: bool
    after_breaks: tuple[int, ...] = ()
    jumping_limits: tuple[str, ...] = ()

    def levels(self, schedule: Schedule, edges: Array) -> list[Array]:
        """For each control, the levels that follow this schedule, which is stretched to fit the mesh.

        Each is the schedule's mean over the half elements beside it. So the dose is kept, wherever a jump falls.
        """
        halves = np.append(np.column_stack([edges[:-1], (edges[:-1] + edges[1:]) / 2]), edges[-1])
        halves *= schedule.end / edges[-1]
        times = np.union1d(halves, schedule.times)
        middles, lengths = (times[:-1] + times[1:]) / 2, np.diff(times)
        half = (np.searchsorted(halves, middles) - 1).clip(0, len(halves) - 2)
        found = []
        for first, last, values in zip(self.first, self.last, schedule.at(middles), strict=True):
            level = np.column_stack([first, last]).ravel()[half]
            found.append(np.bincount(level, lengths * values) / np.bincount(level, lengths))
        return found

    def points_of(self, limit: Limit, used: list[int]) -> Array:
        """Where a pointwise limit on the controls `used` is imposed, as a mask over (element, start and stages).

        An element's start repeats the end of the one before, so it counts only if a control or the limit jumps there.
        """
        first, last = (np.array([ends[j] for j in used]).reshape(-1, self.count) for ends in (self.first, self.last))
        jumps = first != np.column_stack([np.full(len(used), -1), last[:, :-1]])
        mask = np.ones((self.count, 4), dtype=bool)
        if limit.equality:
            mask[:, 0], mask[:, 1:3] = (jumps & (first != last)).any(axis=0), False
        else:
            mask[:, 0] = jumps.any(axis=0)
            mask[0, 0] |= limit.kind == "peak"
            mask[list(self.after_breaks), 0] |= limit.name in self.jumping_limits
        return mask


def layout(problem: Problem, edges: Array, *, steps: bool = False) -> Layout:
    """A held control has one level for each period. Any other is continuous, except that it may jump at a break.

    With `steps`, those others have one level for each element.
    """
    at_break = np.isin(edges[:-1], breaks(problem, edges[-1])[1:])
    continuous = np.arange(len(edges) - 1) + np.cumsum(at_break)
    first, last = [], []
    for j in range(len(problem.low)):
        if j in problem.holds:
            start = end = np.unique(problem.holds[j].periods(edges), return_inverse=True)[1]
        elif steps:
            start = end = np.arange(len(continuous))
        else:
            start, end = continuous, continuous + 1
        first.append(tuple(start.tolist()))
        last.append(tuple(end.tolist()))
    free_horizon = problem.earliest < problem.latest
    jumping = tuple(limit.name for limit in problem.form.limits if limit.jumps_in_time)
    after_breaks = tuple(np.flatnonzero(at_break).tolist()) if jumping else ()
    return Layout(
        len(continuous), tuple(first), tuple(last), tuple(problem.switching), free_horizon, after_breaks, jumping
    )


def breaks(problem: Problem, end: float) -> Array:
    """The times that every mesh keeps: 0, `end`, the breaks in formulas of time, and the ends of holding periods."""
    times = np.array([0.0, end])
    for hold in set(problem.holds.values()):
        times = merged(times, hold.changes(end))
    return merged(times, time_breaks(problem.original.form.exprs, problem.model, end))
