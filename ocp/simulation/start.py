"""A starting point for an optimiser: controls, and the states that they lead to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ocp.model.numeric import Array
from ocp.model.problem import Problem
from ocp.model.schedule import Schedule
from ocp.simulation.breaks import merged
from ocp.simulation.integrate import integrate
from ocp.simulation.policies import with_formulas

TOLERANCE = 3e-5
# Costs are judged relative to their own size, but not below this share of a typical one: the optimum may be 0.
LEAST_COST = 1e-4


@dataclass(frozen=True, eq=False)
class Start:
    """`violation` sums the shares by which limits are broken."""

    schedule: Schedule
    times: Array
    states: Array
    cost: float
    violation: float

    def states_at(self, times: Array) -> Array:
        return np.array([np.interp(times, self.times, row) for row in self.states])


def simulated(problem: Problem, schedule: Schedule, more: Array | None = None) -> Start:
    """A rough run, sampled evenly, closely near t = 0, and at `more` times."""
    if problem.chart:
        run = simulated(problem.chart.original, schedule, more)
        return replace(run, states=problem.chart.from_model(run.times, run.states))
    form, end = problem.form, schedule.end
    full = with_formulas(problem.model, problem.policy, schedule)
    times = merged(full.corners(), np.empty(0) if more is None else more)
    times = merged(merged(times, end * np.linspace(0, 1, 601), 1e-5), end * np.geomspace(1e-6, 1e-2, 30), 1e-7)
    integrands = [form.running, *(limit.expr for limit in form.limits if limit.kind == "total")]
    rates = [formula.expr for formula in problem.model.equations.values()]
    path = integrate(problem.model, [*rates, *integrands], full, times, TOLERANCE)
    states, integrals = path[: len(rates)], iter(path[len(rates) :, -1])
    final, *curves = problem.evaluate([form.final, *(x.expr for x in form.limits)], times, states, full.at(times))
    cost, violation = next(integrals) + final[-1], 0.0
    for limit, bound, curve in zip(form.limits, problem.bounds, curves, strict=True):
        value = next(integrals) if limit.kind == "total" else np.nanmax(curve) if limit.pointwise else curve[-1]
        if limit.kind == "peak":
            cost += value
        else:
            excess = abs(value - bound) if limit.equality else max(value - bound, 0)
            violation += excess / (abs(bound) or np.nanmax(np.abs(curve)) or 1)
    return Start(schedule, times, states, float(np.nan_to_num(cost, nan=np.inf)), float(violation))


def level(problem: Problem, share: float) -> Array:
    """The controls a share of the way from off to their farther bound, or for a negative share, to their nearer one."""
    off = problem.off
    upwards = (problem.high - off >= off - problem.low) == (share >= 0)
    return off + abs(share) * (np.where(upwards, problem.high, problem.low) - off)


def typical_cost(problem: Problem, runs: Sequence[Start]) -> float:
    """The least cost, other than zero, of these runs, or of constant controls with the states kept where they begin.

    The second is there because every run may grow exponentially, and dwarf the optimum.
    """
    costs = [run.cost for run in runs]
    t = np.linspace(0, problem.latest, 11)[1:-1]
    for share in (0.0, 0.03):
        running, final = problem.evaluate(
            [problem.form.running, problem.form.final], t, problem.initial, level(problem, share)
        )
        costs.append(np.abs(running).mean() * problem.latest + abs(final[-1]))
    return float(min((abs(cost) for cost in costs if cost and np.isfinite(cost)), default=1.0))
