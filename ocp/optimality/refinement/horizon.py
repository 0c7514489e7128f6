"""A free end time among fixed times, such as the dates on which held controls may change."""

from dataclasses import replace

import numpy as np

from ocp import clock
from ocp.model.schedule import Schedule
from ocp.optimality.layout import breaks
from ocp.optimality.problem import Problem
from ocp.optimality.refinement.loop import Guess, Method, NotConverged, refined
from ocp.optimality.refinement.optimum import Optimum
from ocp.optimality.start import simulated
from ocp.simulation.breaks import merged

# An end time within this share of its period's length from either end of it would rather be in another period.
AT_THE_EDGE = 1e-4


def optimise(problem: Problem, guess: Guess, method: Method) -> Optimum:
    """A mesh stretches only beyond its last fixed time, so the period in which the end falls is found by bisection."""
    if problem.earliest == problem.latest or len(breaks(problem, problem.latest)) == 2:
        return refined(problem, guess, method)
    ends = merged(np.array([problem.earliest, problem.latest]), breaks(problem, problem.latest))
    first, last = 0, len(ends) - 2
    period = int(np.clip(np.searchsorted(ends, guess.schedule.end) - 1, first, last))
    found, failure = [], NotConverged("The time limit was reached.")
    while first <= last and not clock.expired():
        length = ends[period + 1] - ends[period]
        within = replace(problem, earliest=ends[period] + 1e-6 * length, latest=ends[period + 1])
        times = guess.schedule.times * (ends[period] + length / 2) / guess.schedule.end
        try:
            found.append(refined(within, simulated(within, Schedule(times, guess.schedule.values)), method))
            share = (found[-1].extremal.edges[-1] - ends[period]) / length
        except NotConverged as error:
            # Most often the end is too early for a final constraint.
            share, failure = 1.0, error
        if AT_THE_EDGE < share < 1 - AT_THE_EDGE:
            break
        first, last = (period + 1, last) if share > 0.5 else (first, period - 1)
        period = (first + last) // 2
    if not found:
        raise failure
    return min(found, key=lambda optimum: optimum.cost)
