"""How much cost each element of a mesh may be losing, judged between its Radau points.

Both parts are residuals weighted by what they cost (Becker and Rannacher, 2001): that of the equations by the costates,
and that of Pontryagin's minimum condition by itself, since it is a cost already.
"""

from dataclasses import dataclass

import numpy as np

from ocp.model.numeric import Array
from ocp.model.problem import Problem
from ocp.simulation.extremal import NODES, WITH_START, Extremal, element_times, lagrange
from ocp.simulation.hamiltonian import minimisers

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(7)
POINTS, WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS / 2
# A control this close to a bound, as a share of its range, is on it.
ON_BOUND = 1e-3


@dataclass(frozen=True, eq=False)
class Residuals:
    """By element. `controls` sums to the worst control's mean distance from H's minimiser, as a share of its spread."""

    dynamics: Array
    minimum: Array
    controls: Array
    size: float

    @property
    def cost(self) -> Array:
        return self.dynamics + self.minimum


def residuals(problem: Problem, extremal: Extremal) -> Residuals:
    form, edges = problem.form, extremal.edges
    h = np.diff(edges)
    weights = h[:, None] * WEIGHTS
    t = element_times(edges, POINTS)
    x = extremal.states @ lagrange(WITH_START, POINTS).T
    u = extremal.schedule.at(t)
    costates = extremal.costates @ lagrange(NODES, POINTS).T
    pointwise = np.array([limit.pointwise for limit in form.limits], dtype=bool)[:, None]
    totals = np.where(pointwise, 0.0, extremal.multipliers[:, None])[..., None]

    def running(t: Array, x: Array, u: Array) -> Array:
        return problem.evaluate([form.hamiltonian], t, x, u, np.zeros(len(x)), totals)[0]

    defect = (
        problem.evaluate(form.rates, t, x, u)
        - extremal.states @ lagrange(WITH_START, POINTS, slope=True).T / h[:, None]
    )
    stages = (element_times(edges), extremal.states[..., 1:], extremal.controls)
    missed = ((running(t, x, u) + (costates * defect).sum(axis=0)) * weights).sum(axis=1)
    missed -= (running(*stages) * extremal.quadrature).sum(axis=1)
    # A costate's jump between elements measures its own error, which meets the defect unaveraged.
    jumps = np.zeros(x.shape[:2])
    jumps[:, :-1] = np.abs(extremal.costates[:, 1:] @ lagrange(NODES, np.array(0.0)) - extremal.costates[:, :-1, -1])
    jumps[:, -1] = jumps[:, -2] if len(h) > 1 else 0
    dynamics = np.abs(missed) + 0.25 * (jumps * (np.abs(defect) * weights).sum(axis=2)).sum(axis=0)

    varying = [j for j in problem.free if j not in problem.holds]
    mu = totals + (extremal.impulses.sum(axis=2) / h)[..., None]
    best = minimisers(problem, (t, x, u, costates, mu), varying, _neighbourhood(problem, extremal, u))
    here, there = (problem.evaluate([form.hamiltonian], t, x, v, costates, mu)[0] for v in (u, best))
    minimum = ((here - there).clip(0) * weights).sum(axis=1)

    smooth = [j for j in varying if j not in problem.linear]
    spread = np.maximum(np.ptp(u, axis=(1, 2)), 0.05 * (problem.high - problem.low))[smooth, None]
    distance = (np.abs(best - u)[smooth] * weights).sum(axis=2) / spread / edges[-1]
    worst_control = np.nan_to_num(distance).max(axis=0, initial=0)
    worst_control *= np.nan_to_num(distance).sum(axis=1).max(initial=0) / (worst_control.sum() or 1)
    size = float((np.abs(problem.evaluate([form.running], *stages)[0]) * extremal.quadrature).sum())
    worst = 1e3 * max(size, abs(extremal.cost))
    return Residuals(
        np.nan_to_num(dynamics, nan=worst, posinf=worst),
        np.nan_to_num(minimum, nan=worst, posinf=worst),
        worst_control,
        max(size, abs(extremal.cost)),
    )


def _neighbourhood(problem: Problem, extremal: Extremal, u: Array) -> tuple[Array, Array]:
    """The box in which to look for a better control.

    On a singular arc or along a binding constraint H is flat, and its minimiser leaps to a bound at the least error.
    A finer mesh could move the control only as far as it varies between neighbouring elements, so that is the box.
    """
    low, high = (np.broadcast_to(bound[:, None, None], u.shape).copy() for bound in (problem.low, problem.high))
    level = u.mean(axis=2)
    binding = np.zeros(level.shape[1], dtype=bool)
    for limit, bound, impulses in zip(problem.form.limits, problem.bounds, extremal.impulses, strict=True):
        if limit.pointwise:
            curve = problem.evaluate(
                [limit.expr], element_times(extremal.edges), extremal.states[..., 1:], extremal.controls
            )[0]
            tight = curve.max(axis=1) > (curve.max() if limit.kind == "peak" else bound) - 1e-6 * np.abs(curve).max()
            binding |= tight & impulses.any(axis=1)
    for j in problem.free:
        padded = np.pad(level[j], 1, mode="edge")
        margin = ON_BOUND * (problem.high[j] - problem.low[j])
        flat = (j in problem.linear) & (level[j] > problem.low[j] + margin) & (level[j] < problem.high[j] - margin)
        flat |= binding
        reach = np.maximum(np.abs(np.diff(padded))[1:], np.abs(np.diff(padded))[:-1]) / 4
        if j not in problem.linear:
            reach = np.minimum(reach, np.abs(np.diff(padded, 2)) / 8)
        low[j, flat] = np.maximum(low[j], u[j] - reach[:, None])[flat]
        high[j, flat] = np.minimum(high[j], u[j] + reach[:, None])[flat]
    return low, high
