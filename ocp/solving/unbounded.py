"""Controls with an infinite bound. The methods need a finite box, so one is moved until it does not matter."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.integrate import trapezoid

from ocp.errors import SolveError
from ocp.formulas.numeric import Array
from ocp.model.schedule import Schedule
from ocp.optimality.problem import Problem
from ocp.optimality.start import simulated
from ocp.solving.solution import Solution

# The first box is this many times the best of the constant controls that are these distances from off.
ROOM, DISTANCES = 10.0, 10.0 ** np.arange(-5, 10)
# A control that reaches this share of a made-up bound leans on it, and the bound then moves out by this factor.
LEANING, WIDENING = 0.9, 30.0
# If no control uses this share of its box, the search was too coarse, and the box is drawn in.
UNUSED = 1e-3
BOXES = 5
# A control whose mean is below this share of its height is an instant pulse, to which only the mesh sets a width.
INSTANT_PULSE = 1e-6


def is_unbounded(problem: Problem) -> bool:
    return bool(_open_sides(problem).any())


def with_first_box(problem: Problem) -> Problem:
    open_sides, merits = _open_sides(problem), []
    for distance in DISTANCES if open_sides.any() else ():
        for side, sign in zip(open_sides, (-1, 1), strict=True):
            if side.any():
                with suppress(SolveError):
                    run = simulated(problem, Schedule.constant(problem.off + sign * distance * side, problem.latest))
                    merits.append((round(run.violation, 2), run.cost, distance))
    # The smallest distance wins only if doing nothing is best, which says nothing of the controls' size.
    best = min(merits)[2] if merits else 1.0
    return _boxed(problem, np.full(len(problem.low), ROOM * (best if best > DISTANCES[0] else 1 / ROOM)))


def without_a_box(problem: Problem, solve: Callable[[Problem], Solution]) -> Solution:
    """The first answer that neither leans on its box nor is lost in it."""
    open_sides, off = _open_sides(problem), problem.off
    problem, sign = with_first_box(problem), np.array([[-1], [1]])
    for attempt in range(BOXES):
        solution = solve(problem)
        reach = (sign * (np.array([problem.low, problem.high]) - off) * open_sides).max(axis=0)
        if solution.course is None:
            if attempt or not problem.model.constraints:
                return solution
            # A constraint may be out of reach only because of the box.
            problem = _boxed(problem, reach * WIDENING**2)
            continue
        schedule = solution.course.schedule
        use = (sign[..., None] * (schedule.values - off[:, None]) * open_sides[..., None]).max(axis=0).clip(0)
        used, mean = use.max(axis=1), trapezoid(use, schedule.times) / schedule.end
        if (pulses := mean < INSTANT_PULSE * used).any():
            raise _no_optimum(problem, used, pulses)
        leaning = used > LEANING * reach
        if leaning.any():
            problem = _boxed(problem, np.where(leaning, WIDENING * reach, reach))
        elif not attempt and used.any() and (used <= UNUSED * reach).all():
            problem = _boxed(problem, np.where(used > 0, ROOM * used, reach))
        else:
            return solution
    raise _no_optimum(problem, used, leaning)


def _no_optimum(problem: Problem, used: Array, growing: Array) -> SolveError:
    names = ", ".join(name for name, grows in zip(problem.form.controls, growing, strict=True) if grows)
    return SolveError(
        f"There seems to be no optimum: {names} grows without limit, and has reached {used[growing].max():.3g}. "
        "The best plan may be an instant pulse. Give a finite bound, or a cost that rises faster, such as a square."
    )


def _open_sides(problem: Problem) -> Array:
    """Which bounds of the free controls are infinite, as (lower or upper, control)."""
    bounds = np.array([(control.low, control.high) for control in problem.model.controls.values()]).reshape(-1, 2)
    return np.isinf(bounds.T) & (problem.low < problem.high)


def _boxed(problem: Problem, reach: Array) -> Problem:
    (below, above), off = _open_sides(problem), problem.off
    return replace(
        problem, low=np.where(below, off - reach, problem.low), high=np.where(above, off + reach, problem.high)
    )
