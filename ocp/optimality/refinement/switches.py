"""Controls in which H is linear. On a mesh they switch along a steep ramp, which is exported as one jump."""

from dataclasses import dataclass

import numpy as np

from ocp.formulas.numeric import Array
from ocp.model.schedule import Schedule
from ocp.optimality.extremal import Extremal
from ocp.optimality.problem import Problem
from ocp.optimality.residuals import ON_BOUND
from ocp.simulation.breaks import merged

# A control leaps where it moves by this share of its range in one element.
LEAP = 0.1
# The range is the one that it uses, but at least this share of that between its bounds.
LEAST_SPAN = 0.05
# Elements in which it leaps are cut down to this share of the horizon.
SHARPNESS = 1e-3
# A ramp is steep if it would cross the whole range within this share of the horizon.
STEEP = 0.02
# A control that stays all but on its bound for this share of the horizon, to both sides, has not switched.
FADE = 0.05


@dataclass(frozen=True)
class Ramp:
    """A control goes from `before` to `after` between the times `start` and `stop`. A `jump` has the same integral."""

    start: float
    stop: float
    jump: float
    before: float
    after: float


def blurred(problem: Problem, extremal: Extremal) -> Array:
    """For each element, by how many times it is too long for the leap in it."""
    edges, j = extremal.edges, problem.switching
    rises = extremal.schedule.at(edges[1:], before=True)[j] - extremal.schedule.at(edges[:-1])[j]
    leaps = (np.abs(rises) > LEAP * _spans(problem, extremal.schedule)[j, None]).any(axis=0)
    return leaps * np.diff(edges) / (SHARPNESS * edges[-1])


def sharpened(problem: Problem, schedule: Schedule) -> Schedule:
    """The schedule with each steep ramp of a switching control made one jump."""
    edges = np.unique(schedule.times)
    ramps = [(j, ramp) for j in problem.switching for ramp in _ramps(problem, schedule, edges, j)]
    if not ramps:
        return schedule
    edges = merged(edges, np.array([ramp.jump for _, ramp in ramps]))
    first, last = schedule.at(edges[:-1]), schedule.at(edges[1:], before=True)
    middle = (edges[:-1] + edges[1:]) / 2
    for j, ramp in ramps:
        inside = (middle > ramp.start) & (middle < ramp.stop)
        first[j, inside] = last[j, inside] = np.where(middle[inside] < ramp.jump, ramp.before, ramp.after)
    return Schedule.from_pieces(edges, first, last)


def _spans(problem: Problem, schedule: Schedule) -> Array:
    """The range that each control uses. Under a limit on doses that may be a small part of its bounds."""
    return np.maximum(np.ptp(schedule.values, axis=1), LEAST_SPAN * (problem.high - problem.low))


def _ramps(problem: Problem, schedule: Schedule, edges: Array, j: int) -> list[Ramp]:
    first, last = schedule.at(edges[:-1])[j], schedule.at(edges[1:], before=True)[j]
    lengths, span = np.diff(edges), _spans(problem, schedule)[j]
    steep = np.abs(last - first) > span * lengths / (STEEP * edges[-1])
    # The foot of a ramp may be one gentler element that ends on a bound.
    leaves_bound = (_sides(problem, j, first) != 0) != (_sides(problem, j, last) != 0)
    beside_steep = np.append(steep[1:], False) | np.append(False, steep[:-1])
    direction = np.sign(last - first) * (steep | (leaves_bound & beside_steep & (lengths < 2 * SHARPNESS * edges[-1])))
    found = []
    for run in np.split(np.arange(len(lengths)), np.flatnonzero(np.diff(direction)) + 1):
        before, after = first[run[0]], last[run[-1]]
        if direction[run[0]] and abs(after - before) > LEAP * span:
            start, stop = edges[run[0]], edges[run[-1] + 1]
            still_before = lengths[run] @ ((first[run] + last[run]) / 2 - after) / (before - after)
            found.append(Ramp(start, stop, min(max(start + still_before, start), stop), before, after))
    return found


def _sides(problem: Problem, j: int, levels: Array) -> Array:
    """-1 on the lower bound, 1 on the upper, and 0 between."""
    shares = (levels - problem.low[j]) / (problem.high[j] - problem.low[j])
    return (shares > 1 - ON_BOUND).astype(int) - (shares < ON_BOUND)


def switching_times(problem: Problem, schedule: Schedule) -> dict[str, tuple[float, ...]]:
    """When each switching control reaches or leaves a bound, other than by fading towards it."""
    schedule = sharpened(problem, schedule)
    edges = np.unique(schedule.times)
    levels = schedule.at((edges[:-1] + edges[1:]) / 2)
    found = {}
    for j in problem.switching:
        sides = _sides(problem, j, levels[j])
        span = problem.high[j] - problem.low[j]
        distance = np.minimum(levels[j] - problem.low[j], problem.high[j] - levels[j]) / span
        times = []
        for k in np.flatnonzero(np.diff(sides)) + 1:
            near = (edges[1:] > edges[k] - FADE * edges[-1]) & (edges[:-1] < edges[k] + FADE * edges[-1])
            if sides[k - 1] * sides[k] or distance[near].max() > 5 * ON_BOUND:
                times.append(float(edges[k]))
        found[problem.form.controls[j]] = tuple(times)
    return found
