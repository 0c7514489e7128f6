"""A free end time among fixed times, such as the dates on which held controls may change."""

from dataclasses import replace

import numpy as np

from ocp.collocation.one_mesh import NotConverged, Settings
from ocp.collocation.refine import Optimum, optimise
from ocp.collocation.scaling import Scales, survey
from ocp.model.problem import Problem
from ocp.simulation.breaks import breaks, merged
from ocp.simulation.extremal import Extremal
from ocp.simulation.start import Start


def optimise_over_periods(problem: Problem, guess: Start | Extremal, scales: Scales, settings: Settings) -> Optimum:
    """A mesh stretches only beyond its last fixed time, so the period in which the end falls is found by bisection."""
    if problem.earliest == problem.latest:
        return optimise(problem, guess, scales, settings)
    ends = merged(np.array([problem.earliest, problem.latest]), breaks(problem, problem.latest))
    if len(ends) == 2 and len(breaks(problem, problem.latest)) == 2:
        return optimise(problem, guess, scales, settings)
    first, last = 0, len(ends) - 2
    period = int(np.clip(np.searchsorted(ends, guess.schedule.end) - 1, first, last))
    found, failure = [], None
    while first <= last:
        length = ends[period + 1] - ends[period]
        within = replace(problem, earliest=ends[period] + 1e-6 * length, latest=ends[period + 1])
        try:
            starts, scales = survey(within)
            found.append(optimise(within, starts[0], scales, settings))
            share = (found[-1].extremal.edges[-1] - ends[period]) / length
        except NotConverged as error:
            # Most often the end is too early for a final constraint.
            share, failure = 1.0, error
        if 1e-4 < share < 1 - 1e-4:
            break
        first, last = (period + 1, last) if share > 0.5 else (first, period - 1)
        period = (first + last) // 2
    if not found:
        assert failure is not None
        raise failure
    return min(found, key=lambda optimum: optimum.replay.cost)
