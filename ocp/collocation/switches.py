"""Controls in which H is linear: sharp switches in place of the elements that average across them."""

from itertools import pairwise

import numpy as np

from ocp.model.numeric import Array
from ocp.model.problem import Problem
from ocp.model.schedule import Schedule
from ocp.simulation.breaks import merged
from ocp.simulation.extremal import Extremal
from ocp.simulation.residuals import ON_BOUND

# The elements about a switch are cut down to this share of the horizon.
SHARPNESS = 3e-4
# A leap of this share of the range into a singular arc rings on long elements. They may be this many times as long.
LEAP, JUNCTION = 0.1, 8
# Up to this many elements between the two bounds are a blurred switch. More are a singular arc.
BLUR = 3
# A control that stays all but on its bound for this share of the horizon, to both sides, has not switched.
FADE = 0.05


def _sides(problem: Problem, j: int, levels: Array) -> Array:
    """-1 on the lower bound, 1 on the upper, and 0 between."""
    shares = (levels - problem.low[j]) / (problem.high[j] - problem.low[j])
    return (shares > 1 - ON_BOUND).astype(int) - (shares < ON_BOUND)


def _crossings(sides: Array) -> list[tuple[int, int]]:
    """For each passage from one bound to the other, the last element before it and the first after it."""
    on = np.flatnonzero(sides).tolist()
    return [(a, b) for a, b in pairwise(on) if sides[a] != sides[b] and b - a <= BLUR + 1]


def blurred(problem: Problem, extremal: Extremal) -> Array:
    """For each element, by how many times it is too long to place a switch in it or beside it."""
    lengths = np.diff(extremal.edges) / (SHARPNESS * extremal.edges[-1])
    excess = np.zeros(len(lengths))
    for j in problem.switching:
        levels = extremal.controls[j, :, 0]
        leaps = np.abs(np.diff(levels)) > LEAP * (problem.high[j] - problem.low[j])
        excess = np.maximum(excess, (np.append(leaps, False) | np.append(False, leaps)) * lengths / JUNCTION)
        for a, b in _crossings(_sides(problem, j, levels)):
            near = slice(a, b + 1) if b == a + 1 else slice(a + 1, b)
            excess[near] = np.maximum(excess, lengths)[near]
    return excess


def sharpened(problem: Problem, extremal: Extremal) -> Schedule:
    """The schedule with each blurred switch made one jump, timed to keep the control's integral."""
    edges, schedule = extremal.edges, extremal.schedule
    steps = {}
    for j in problem.switching:
        levels, ends = extremal.controls[j, :, 0].copy(), edges.copy()
        sides = _sides(problem, j, levels)
        levels[sides < 0], levels[sides > 0] = problem.low[j], problem.high[j]
        for a, b in _crossings(sides):
            shares = (levels[a + 1 : b] - levels[b]) / (levels[a] - levels[b])
            ends[a + 1 : b + 1] = edges[a + 1] + shares @ np.diff(edges)[a + 1 : b]
        steps[j] = ends, levels
    if not steps:
        return schedule
    for ends, _ in steps.values():
        edges = merged(edges, ends)
    first, last = schedule.at(edges[:-1]), schedule.at(edges[1:], before=True)
    for j, (ends, levels) in steps.items():
        first[j] = last[j] = levels[np.searchsorted(ends, (edges[:-1] + edges[1:]) / 2) - 1]
    return Schedule.from_pieces(edges, first, last)


def switching_times(problem: Problem, schedule: Schedule) -> dict[str, tuple[float, ...]]:
    """When each switching control reaches or leaves a bound, other than by fading towards it."""
    edges = np.unique(schedule.times)
    levels = schedule.at((edges[:-1] + edges[1:]) / 2)
    found = {}
    for j in problem.switching:
        sides = _sides(problem, j, levels[j])
        distance = np.minimum(levels[j] - problem.low[j], problem.high[j] - levels[j]) / (
            problem.high[j] - problem.low[j]
        )
        times = []
        for k in np.flatnonzero(np.diff(sides)) + 1:
            near = (edges[1:] > edges[k] - FADE * edges[-1]) & (edges[:-1] < edges[k] + FADE * edges[-1])
            if sides[k - 1] * sides[k] or distance[near].max() > 5 * ON_BOUND:
                times.append(float(edges[k]))
        found[problem.form.controls[j]] = tuple(times)
    return found
