"""Controls that do nothing for a while, such as vaccination before there is a vaccine.

An optimiser has no reason to move them, and leaves them in mid-range. A plan should say that they are off.
"""

import numpy as np

from ocp.model.schedule import Schedule
from ocp.optimality.extremal import Extremal, element_times
from ocp.optimality.layout import layout
from ocp.optimality.problem import Problem


def with_idle_controls_off(problem: Problem, extremal: Extremal, negligible: float) -> Schedule:
    """The schedule with each level set to off whose effects, none cancelling another, are worth under `negligible`.

    `negligible` is a cost for the whole horizon, and each level gets its share of it.
    With zero, a level is idle only if it changes no rate, cost or limit at all.
    """
    form, edges, off = problem.form, extremal.edges, problem.off
    t, x, u = element_times(edges), extremal.states[..., 1:], extremal.controls
    exprs = [*form.rates, form.running, *(limit.expr for limit in form.limits)]
    lengths = np.diff(edges)
    prices = np.ones((len(exprs), *t.shape))
    if negligible:
        prices[: len(x)] = np.abs(extremal.costates)
        for i, limit in enumerate(form.limits):
            per_time = extremal.impulses[i].sum(axis=1, keepdims=True) / lengths[:, None]
            prices[len(x) + 1 + i] = np.abs(per_time if limit.pointwise else extremal.multipliers[i])

    levels = layout(problem, edges)
    first, last = extremal.schedule.at(edges[:-1]), extremal.schedule.at(edges[1:], before=True)
    as_planned = problem.evaluate(exprs, t, x, u)
    changed = False
    for j in problem.free:
        without = problem.evaluate(exprs, t, x, [*u[:j], off[j] + 0 * t, *u[j + 1 :]])
        worth = (prices * np.abs(as_planned - without)).sum(axis=0).max(axis=1) * edges[-1]
        acts = ~(worth <= negligible)
        ends = np.array([levels.first[j], levels.last[j]])
        needed = np.bincount(ends.ravel(), np.tile(acts, 2)) > 0
        for values, index in zip((first[j], last[j]), ends, strict=True):
            idle = ~needed[index] & (values != off[j])
            values[idle], changed = off[j], changed or bool(idle.any())
    return Schedule.from_pieces(edges, first, last) if changed else extremal.schedule
