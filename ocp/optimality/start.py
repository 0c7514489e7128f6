"""Starting points for an optimiser: controls, and the states that they lead to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ocp.errors import SolveError
from ocp.formulas.numeric import Array
from ocp.model.schedule import Schedule
from ocp.optimality.layout import breaks
from ocp.optimality.problem import Problem
from ocp.optimality.sizes import CostScale, Samples, limit_sizes
from ocp.simulation.breaks import merged
from ocp.simulation.integrate import integrate
from ocp.simulation.policies import with_formulas

TOLERANCE = 3e-5
# Costs are judged relative to their own size, but not below this share of a typical one: the optimum may be 0.
LEAST_COST = 1e-4
# The constant controls of a survey, as shares of the way from off to a bound.
LEVELS = (0.0, 0.03, 0.3, 0.9)


@dataclass(frozen=True, eq=False)
class Start:
    """A rough run. `states` is (state, time), and `violation` sums the shares by which limits are broken.

    `jumps` are times at which controls switch, if they have been fitted and are not merely the ends of periods.
    """

    schedule: Schedule
    times: Array
    states: Array
    cost: float
    violation: float
    jumps: Array | None = None

    @property
    def samples(self) -> Samples:
        halves = np.diff(self.times) / 2
        weights = np.append(halves, 0) + np.append(0, halves)
        return Samples(self.times, weights, self.states, self.schedule.at(self.times))

    def states_at(self, times: Array) -> Array:
        return np.array([np.interp(times, self.times, row) for row in self.states])


@dataclass(frozen=True, eq=False)
class Survey:
    """Runs under a few constant controls, the most promising first. They show how large states and costs can be."""

    runs: list[Start]
    cost_scale: CostScale


def simulated(problem: Problem, schedule: Schedule, more: Array | None = None, tolerance: float = TOLERANCE) -> Start:
    """A rough run, sampled evenly, closely near t = 0, at the breaks, and at `more` times."""
    if problem.derived_from:
        return in_coordinates(problem, simulated(problem.derived_from, schedule, more, tolerance))
    form, end = problem.form, schedule.end
    full = with_formulas(problem.model, problem.policy, schedule)
    times = merged(merged(full.corners(), breaks(problem, end)), np.empty(0) if more is None else more)
    times = merged(merged(times, end * np.linspace(0, 1, 601), 1e-5), end * np.geomspace(1e-6, 1e-2, 30), 1e-7)
    integrands = [form.running, *(limit.expr for limit in form.limits if limit.kind == "total")]
    rates = [formula.expr for formula in problem.model.equations.values()]
    path = integrate(problem.model, [*rates, *integrands], full, times, tolerance)
    states, integrals = path[: len(rates)], iter(path[len(rates) :, -1])
    run = Start(schedule, times, states, float(next(integrals)), 0.0)

    final, *curves = problem.evaluate([form.final, *(x.expr for x in form.limits)], times, states, full.at(times))
    cost, violation = run.cost + final[-1], 0.0
    sizes = limit_sizes(problem, run.samples)
    for limit, bound, curve, size in zip(form.limits, problem.bounds, curves, sizes, strict=True):
        value = next(integrals) if limit.kind == "total" else np.nanmax(curve) if limit.pointwise else curve[-1]
        if limit.kind == "peak":
            cost += value
        else:
            violation += (abs(value - bound) if limit.equality else max(value - bound, 0)) / size
    return replace(run, cost=float(np.nan_to_num(cost, nan=np.inf)), violation=float(violation))


def in_coordinates(problem: Problem, run: Start) -> Start:
    """A run of the original problem, in the coordinates of this one."""
    return replace(run, states=problem.coordinates.from_model(run.times, run.states)) if problem.coordinates else run


def level(problem: Problem, share: float) -> Array:
    """The controls a share of the way from off to their farther bound, or for a negative share, to their nearer one."""
    off = problem.off
    upwards = (problem.high - off >= off - problem.low) == (share >= 0)
    return off + abs(share) * (np.where(upwards, problem.high, problem.low) - off)


def survey(problem: Problem) -> Survey:
    """Raises the first run's SolveError if none reaches the end."""
    shares = (0.4, 0.1, 1.0) if problem.earliest < problem.latest else (1.0,)
    two_sided = ((problem.low < problem.off) & (problem.off < problem.high)).any()
    levels = (*LEVELS, -0.3, -0.9) if two_sided else LEVELS if problem.free else LEVELS[:1]
    runs, errors = [], []
    for share in shares:
        end = problem.earliest + share * (problem.latest - problem.earliest)
        for strength in levels:
            try:
                runs.append(simulated(problem, Schedule.constant(level(problem, strength), end)))
            except SolveError as error:
                errors.append(error)
    if not runs:
        raise errors[0]
    off = [run.cost for run in runs if np.array_equal(run.schedule.values[:, 0], problem.off)]
    cost_scale = CostScale(off[0] if off else np.inf, LEAST_COST * _typical_cost(problem, runs))

    costs = np.array([run.cost for run in runs])
    with np.errstate(invalid="ignore"):
        merits = (costs - costs.min() + _least_nonzero(costs)) * (1 + 10 * np.array([run.violation for run in runs]))
    # An optimiser reaches a cheap answer from a feasible start more surely than a feasible one from a cheap start.
    order = np.lexsort((merits, [run.violation > 0.5 for run in runs]))
    return Survey([runs[index] for index in order], cost_scale)


def _typical_cost(problem: Problem, runs: Sequence[Start]) -> float:
    """The least cost of these runs, or of constant controls with the states kept where they begin, or between them.

    The second is there because every run may grow exponentially, and dwarf the optimum. The spread between the runs is
    there because a constant in the cost may dwarf it too.
    """
    costs = [run.cost for run in runs]
    with np.errstate(invalid="ignore"):
        spread = np.ptp(costs)
    t = np.linspace(0, problem.latest, 11)[1:-1]
    for share in (0.0, 0.03):
        running, final = problem.evaluate(
            [problem.form.running, problem.form.final], t, problem.initial, level(problem, share)
        )
        costs.append(np.abs(running).mean() * problem.latest + abs(final[-1]))
    return _least_nonzero(np.array([*costs, spread]))


def _least_nonzero(costs: Array) -> float:
    usable = np.abs(costs[np.isfinite(costs) & (costs != 0)])
    return float(usable.min()) if len(usable) else 1.0
