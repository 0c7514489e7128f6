"""How much cost each element of a mesh may be losing, judged between its Radau points.

Each part is a residual weighted by what it costs (Becker and Rannacher, 2001): that of the equations by the costates,
that of a limit by its multiplier, and that of Pontryagin's minimum condition by itself, since it is a cost already.
"""

from dataclasses import dataclass

import numpy as np

from ocp.formulas.numeric import Array
from ocp.optimality.extremal import NODES, WITH_START, Extremal, element_times, lagrange
from ocp.optimality.hamiltonian import minimisers, slopes
from ocp.optimality.problem import Problem
from ocp.optimality.sizes import limit_sizes

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(7)
POINTS, WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS / 2
# A control this close to a bound, as a share of its range, is on it.
ON_BOUND = 1e-3
# A limit binds where it is met to this share of its size.
TIGHT = 1e-4


@dataclass(frozen=True, eq=False)
class Residuals:
    """By element: the cost that is lost in the `dynamics`, at H's `minimum`, and as `slack` under a priced limit.

    `controls` sums to the worst control's mean distance from H's minimiser, as a share of its spread.
    """

    dynamics: Array
    minimum: Array
    slack: Array
    controls: Array

    @property
    def cost(self) -> Array:
        return self.dynamics + self.minimum + self.slack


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
    binding = _binding(problem, extremal)
    mu = totals + _prices_along(problem, extremal, binding, (t, x, u, costates, totals))
    best = minimisers(problem, (t, x, u, costates, mu), varying, _neighbourhood(problem, extremal, binding, u))
    here, there = (problem.evaluate([form.hamiltonian], t, x, v, costates, mu)[0] for v in (u, best))
    minimum = ((here - there).clip(0) * weights).sum(axis=1)

    smooth = [j for j in varying if j not in problem.linear]
    spread = np.maximum(np.ptp(u, axis=(1, 2)), 0.05 * (problem.high - problem.low))[smooth, None]
    distance = (np.abs(best - u)[smooth] * weights).sum(axis=2) / spread / edges[-1]
    worst_control = np.nan_to_num(distance).max(axis=0, initial=0)
    worst_control *= np.nan_to_num(distance).sum(axis=1).max(initial=0) / (worst_control.sum() or 1)
    slack = _unused_room(problem, extremal, binding, mu, (t, x, u))
    # An element in which a formula is undefined must be cut, whatever the others lose.
    worst = 1e3 * max(abs(extremal.cost), np.nansum(np.abs(here[np.isfinite(here)])) * edges[-1] / here.size)
    dynamics, minimum, slack = np.nan_to_num([dynamics, minimum, slack], nan=worst, posinf=worst)
    return Residuals(dynamics, minimum, slack, worst_control)


def _binding(problem: Problem, extremal: Extremal) -> Array:
    """Whether each limit is met at some point of each element, as (limit, element)."""
    form, t = problem.form, element_times(extremal.edges)
    curves = problem.evaluate([x.expr for x in form.limits], t, extremal.states[..., 1:], extremal.controls)
    sizes = limit_sizes(problem, extremal.samples)
    binding = np.zeros(curves.shape[:2], dtype=bool)
    for i, limit in enumerate(form.limits):
        if limit.pointwise:
            bound = curves[i].max() if limit.kind == "peak" else problem.bounds[i]
            binding[i] = (curves[i].max(axis=1) > bound - TIGHT * sizes[i]) & extremal.impulses[i].any(axis=1)
    return binding


def _prices_along(problem: Problem, extremal: Extremal, binding: Array, point: tuple[Array, ...]) -> Array:
    """Each pointwise limit's multiplier for a unit of time, as (limit, element, point).

    Where a control rides a mixed limit, H's slope in that control gives it. Elsewhere it is the element's impulses over
    its length, with the impulse at an end shared between the two elements that meet there.
    """
    form, h = problem.form, np.diff(extremal.edges)
    t, x, u, costates, totals = point
    passed_on = extremal.impulses[:, :-1, -1] * h[1:] / (h[1:] + h[:-1])
    impulses = extremal.impulses.sum(axis=2)
    impulses[:, :-1] -= passed_on
    impulses[:, 1:] += passed_on
    prices = np.repeat((impulses / h)[..., None], t.shape[1], axis=2)
    for i, limit in enumerate(form.limits):
        used = [j for j in problem.controls_in(limit) if j not in problem.holds]
        if not used or not binding[i].any():
            continue
        controls = tuple(form.controls[j] for j in used)
        of_h = problem.evaluate(slopes(form.hamiltonian, controls), t, x, u, costates, totals + prices)
        of_limit = problem.evaluate(slopes(limit.expr, controls), t, x, u)
        room = np.minimum(u - problem.low[:, None, None], problem.high[:, None, None] - u)[used]
        riding = np.abs(np.nan_to_num(room * of_limit)).argmax(axis=0)[None]
        with np.errstate(all="ignore"):
            price = prices[i] - np.take_along_axis(of_h / of_limit, riding, axis=0)[0]
        inside = np.take_along_axis(room / (problem.high - problem.low)[used, None, None], riding, axis=0)[0] > ON_BOUND
        known = binding[i, :, None] & inside & np.isfinite(price)
        prices[i] = np.where(known, price if limit.equality else price.clip(0), prices[i])
    return prices


def _unused_room(problem: Problem, extremal: Extremal, binds: Array, mu: Array, point: tuple[Array, ...]) -> Array:
    """Complementary slackness between the points: each element's price of a limit, times its mean distance from it.

    A control that meets `u*S <= 125` at one point of each element, and falls short between them, shows here.
    A price that belongs to an instant does not count: where a state only touches its limit, or a control is held.
    But what a state gains by passing its limit between the points does.
    """
    h = np.diff(extremal.edges)
    lost = np.zeros(len(h))
    for i, (limit, binding) in enumerate(zip(problem.form.limits, binds, strict=True)):
        used = problem.controls_in(limit)
        if not binding.any():
            continue
        curve = problem.evaluate([limit.expr], *point)[0]
        if limit.kind == "always" and not limit.equality and not used:
            lost += h * mu[i].mean(axis=1) * (curve.max(axis=1) - problem.bounds[i]).clip(0)
        if set(used or problem.free) <= problem.holds.keys():
            continue
        padded = np.pad(binding, 2)
        on_arc = padded[:-4] & padded[1:-3] & binding & padded[3:-1] & padded[4:]
        bound = problem.bounds[i]
        if limit.kind == "peak":
            run = extremal.samples
            bound = problem.evaluate([limit.expr], run.t, run.x, run.u).max()
        lost += np.abs(h * ((mu[i] * (bound - curve)) @ WEIGHTS)) * (binding if used else on_arc)
    return lost


def _neighbourhood(problem: Problem, extremal: Extremal, binding: Array, u: Array) -> tuple[Array, Array]:
    """The box in which to look for a better control.

    On a singular arc or along a binding constraint H is flat, and its minimiser leaps to a bound at the least error.
    A finer mesh could move the control only as far as it departs from a straight line, so that is the box.
    """
    low, high = (np.broadcast_to(bound[:, None, None], u.shape).copy() for bound in (problem.low, problem.high))
    h = np.diff(extremal.edges)
    for j in problem.free:
        level = u[j].mean(axis=1)
        margin = ON_BOUND * (problem.high[j] - problem.low[j])
        flat = binding.any(axis=0) | (
            (j in problem.linear) & (level > problem.low[j] + margin) & (level < problem.high[j] - margin)
        )
        rises = (u[j, :, -1] - u[j, :, 0]) / (POINTS[-1] - POINTS[0]) / h
        bends = np.pad(np.abs(np.diff(rises)) / (h[1:] + h[:-1]) * 2, 1)
        reach = np.maximum(bends[1:], bends[:-1]) * h**2 / 8
        low[j, flat] = np.maximum(low[j], u[j] - reach[:, None])[flat]
        high[j, flat] = np.minimum(high[j], u[j] + reach[:, None])[flat]
    return low, high
