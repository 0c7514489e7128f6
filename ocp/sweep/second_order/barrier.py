"""The optimum on one mesh, by a barrier method with a filter (Wächter and Biegler, 2006).

Only the controls' levels are unknowns. Every trial is a forward pass, so the states never leave the equations.
"""

import logging

import numpy as np

from ocp import clock
from ocp.formulas.numeric import Array
from ocp.optimality.extremal import Extremal
from ocp.optimality.problem import Problem
from ocp.optimality.refinement.loop import Guess, NotConverged
from ocp.optimality.start import Start
from ocp.sweep.passes import Diverged, invented_negatives
from ocp.sweep.second_order.discrete import Discrete, Run
from ocp.sweep.second_order.expansion import Expansion
from ocp.sweep.second_order.newton import Newton, Point, Step

_log = logging.getLogger("ocp")

# The barrier's weight as a share of the cost, which is also about what it leaves unsaved. A larger first weight
# would push a rough plan out of its valley, to another strategy.
FROM_ROUGH_PLAN, FROM_OTHER_MESH, LAST_BARRIER = 3e-4, 3e-5, 1e-7
# At the start, levels and slacks are this many times the barrier's weight inside their bounds.
PUSH = 10.0
# A step goes at most this share of the way to a bound.
TO_THE_BOUND = 0.995
# At the end, no row is missed by more than this share of its limit's size.
MISS = 1e-7
# A rise in the objective of this share is rounding.
NOISE = 1e-11
STEPS = 250
# A start that misses a limit by more than this share has far to go, and needs a heavier barrier.
FAR_OUTSIDE, FROM_FAR_OUTSIDE = 0.5, 1e-2
OUTGROWN = 30.0
# A step may leave the rows missed by this much on average. From farther out, the way back is slow.
MOST_MISSED = 2e-3
LEAST_DAMPING, MOST_DAMPING = 1e-6, 1e8


class SuccessiveSweep:
    """Solves one mesh after another, and counts the sweeps."""

    def __init__(self) -> None:
        self.sweeps = 0

    def __call__(self, problem: Problem, edges: Array, guess: Guess, size: float) -> Extremal:
        try:
            with np.errstate(all="ignore"):
                return self._solved(Discrete(problem, edges, guess, size), guess)
        except Diverged:
            raise NotConverged("its forward or backward pass diverges") from None

    def _solved(self, discrete: Discrete, guess: Guess) -> Extremal:
        barrier = FROM_ROUGH_PLAN if isinstance(guess, Start) else FROM_OTHER_MESH
        point = _first_point(discrete, guess, barrier)
        if np.abs(point.misses).max() > FAR_OUTSIDE:
            barrier = FROM_FAR_OUTSIDE
            point = _first_point(discrete, guess, barrier)
        first_cost = point.run.cost
        costates = np.zeros(point.run.x[..., 1:].shape)
        search, damping = _LineSearch(discrete, barrier), 0.0
        for count in range(STEPS):
            if clock.expired():
                raise NotConverged("the time limit was reached")
            self.sweeps += 1
            expansion = Expansion(discrete, point.run, point.prices, costates)
            newton, costates = Newton(discrete, expansion, point), expansion.costates
            step, damping = _convex_step(newton, point, barrier, damping / 4)
            while _centred(discrete, point, step, barrier):
                if barrier == LAST_BARRIER:
                    _log.debug("successive sweep: converged after %d steps", count)
                    return discrete.extremal(point.run, costates, point.prices)
                barrier = max(barrier / 8, LAST_BARRIER)
                search = _LineSearch(discrete, barrier)
                step, damping = _convex_step(newton, point, barrier, damping)
            while (following := search.along(point, step, newton, damping)) is None:
                search = _LineSearch(discrete, barrier)
                step, damping = _convex_step(newton, point, barrier, max(100 * damping, 1e-2))
            point = following
            # A start that breaks a limit may cost next to nothing, and so gave no idea of the cost's size.
            if (change := abs(point.run.cost - first_cost)) > OUTGROWN * discrete.size:
                guess = discrete.extremal(point.run, costates, point.prices)
                return self._solved(Discrete(discrete.posed, guess.edges, guess, change), guess)
        raise NotConverged(f"its controls still change after {STEPS} sweeps")


def _first_point(discrete: Discrete, guess: Guess, barrier: float) -> Point:
    shares = discrete.shares_of(guess)
    # A control may use a thousandth of its range, and then the push must be small beside that.
    used = np.maximum.reduceat(shares, discrete.first[:, 0]).clip(1e-3)
    push = PUSH * barrier * np.repeat(used, discrete.last[:, -1] + 1 - discrete.first[:, 0])
    shares = shares.clip(push, 1 - push)
    try:
        run = discrete.run(shares, guess.states_at(discrete.t[:, 1:] * guess.schedule.end / discrete.edges[-1]))
    except Diverged:
        run = discrete.run(shares, discrete.simulated(shares))
    slacks = np.where(discrete.is_bound, -run.rows, np.maximum(np.abs(run.rows), PUSH * barrier))
    prices = barrier * discrete.weights / slacks
    return Point(run, slacks * ~discrete.equalities, prices * ~discrete.equalities)


def _convex_step(newton: Newton, point: Point, barrier: float, damping: float) -> tuple[Step, float]:
    """The step with the least damping, from this one upwards, that makes the problem convex."""
    damping = damping if damping >= LEAST_DAMPING else 0.0
    while damping <= MOST_DAMPING:
        if step := newton.step(barrier, damping, point.misses):
            return step, damping
        damping = max(6 * damping, LEAST_DAMPING)
    raise NotConverged("no step lowers its cost and keeps the constraints")


def _centred(discrete: Discrete, point: Point, step: Step, barrier: float) -> bool:
    """Whether the point solves the problem with this barrier well enough to go on."""
    inequalities, misses = ~discrete.equalities, np.abs(point.misses)
    gap = point.prices[inequalities] @ point.slacks[inequalities] / discrete.weights[inequalities].sum()
    if barrier == LAST_BARRIER and (misses.max() > MISS or np.abs(step.prices) @ misses > barrier):
        return False
    return bool(max(step.work, np.abs(point.prices + step.prices) @ misses, gap) <= 3 * barrier)


class _LineSearch:
    """Accepts a trial that lowers either the barrier objective or the misses, beside each point in its filter."""

    def __init__(self, discrete: Discrete, barrier: float) -> None:
        self._discrete, self._barrier = discrete, barrier
        self._inequalities = ~discrete.equalities
        self._filter: list[tuple[float, float]] = []

    def along(self, point: Point, step: Step, newton: Newton, damping: float) -> Point | None:
        length = _reach(point.slacks[self._inequalities], step.slacks[self._inequalities])
        for attempt in range(8):
            trial = self._trial(point, step, length)
            if trial and self._accepts(point, trial, length * step.slope):
                return trial
            corrected = self._corrected(point, trial, length, newton, damping) if trial and not attempt else None
            if corrected and self._accepts(point, corrected, length * step.slope):
                return corrected
            length /= 2.5
        return None

    def _corrected(self, point: Point, trial: Point, length: float, newton: Newton, damping: float) -> Point | None:
        """A second step that allows for the rows' curvature, as the first trial has shown it."""
        if self._missed(trial) <= self._missed(point):
            return None
        step = newton.step(self._barrier, damping, length * point.misses + trial.misses)
        if step is None:
            return None
        return self._trial(point, step, _reach(point.slacks[self._inequalities], step.slacks[self._inequalities]))

    def _trial(self, point: Point, step: Step, length: float) -> Point | None:
        discrete, inequalities = self._discrete, self._inequalities
        run = self._run(point.run, step, length)
        if run is None:
            return None
        slacks = point.slacks + length * step.slacks
        # Where a row has more room than its slack says, nothing is missed. Where it has nearly as much, little is lost.
        slacks = np.where(inequalities & (-run.rows > 0.5 * slacks), -run.rows, slacks)
        reach = _reach(point.prices[inequalities], step.prices[inequalities])
        prices = point.prices + np.where(inequalities, reach, length) * step.prices
        central = self._barrier * discrete.weights[inequalities] / slacks[inequalities]
        prices[inequalities] = prices[inequalities].clip(1e-8 * central, 1e8 * central)
        return Point(run, slacks, prices)

    def _run(self, before: Run, step: Step, length: float) -> Run | None:
        discrete, x = self._discrete, before.x[..., 1:]
        # A change that is a fair share of a state is taken as one of its logarithm, which cannot cross zero.
        change = length * step.stages
        expected = np.where(np.abs(change) < 2 * np.abs(x), x * np.exp(change / x), x + change)
        try:
            run = discrete.run(before.shares + length * step.shares, expected)
            return run if invented_negatives(x, run.x, lambda: discrete.simulated(run.shares)) is None else None
        except Diverged:
            return None

    def _missed(self, point: Point) -> float:
        return float(self._discrete.weights @ np.abs(point.misses))

    def _objective(self, point: Point) -> float:
        weights = self._discrete.weights[self._inequalities]
        return point.run.objective - self._barrier * float(weights @ np.log(point.slacks[self._inequalities]))

    def _accepts(self, point: Point, trial: Point, expected_change: float) -> bool:
        missed, objective = self._missed(point), self._objective(point)
        now_missed = self._missed(trial)
        now_objective = self._objective(trial) - NOISE * abs(objective)
        if now_missed > max(2 * missed, MOST_MISSED) or any(
            now_missed >= a and now_objective >= b for a, b in self._filter
        ):
            return False
        if missed < 1e-4 and -expected_change > missed:
            return now_objective <= objective + 1e-4 * expected_change
        if not (now_missed < (1 - 1e-5) * missed or now_objective <= objective - 1e-5 * missed):
            return False
        self._filter.append((max((1 - 1e-5) * missed, 1e-12), objective - 1e-5 * missed))
        return True


def _reach(values: Array, changes: Array) -> float:
    """The longest share of these changes that leaves the values positive."""
    return float(1 / max((-changes / values).max(initial=0) / TO_THE_BOUND, 1.0))
