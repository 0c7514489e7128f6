"""The controls that a policy fixes, as a schedule."""

import numpy as np

from ocp.formulas.expression import names
from ocp.formulas.numeric import Array, evaluate, stacked
from ocp.model.model import Model
from ocp.model.parts import Policy
from ocp.model.schedule import Schedule
from ocp.simulation.breaks import INSTANT, merged, time_breaks

# Straight lines stay this close to a formula in t, as a share of its largest value.
STRAIGHTNESS = 2e-7
MOST_ROWS = 20_000


def with_formulas(model: Model, policy: Policy, schedule: Schedule) -> Schedule:
    """The schedule with the policy's formulas in t in place, and with each control off outside its window."""
    return _within_windows(model, _following_formulas(model, policy, schedule))


def _within_windows(model: Model, schedule: Schedule) -> Schedule:
    controls = list(model.controls.values())
    if not any(control.has_window for control in controls):
        return schedule
    ends = np.array([(control.first, control.last) for control in controls])
    edges = merged(np.unique(schedule.times), ends.ravel())
    middles = (edges[:-1] + edges[1:]) / 2
    is_open, off = (middles > ends[:, :1]) & (middles < ends[:, 1:]), [[control.off] for control in controls]
    first, last = schedule.at(edges[:-1]), schedule.at(edges[1:], before=True)
    return Schedule.from_pieces(edges, np.where(is_open, first, off), np.where(is_open, last, off))


def _following_formulas(model: Model, policy: Policy, schedule: Schedule) -> Schedule:
    formulas = {name: formula for name, formula in policy.fixed.items() if "t" in names(formula.expr)}
    if not formulas:
        return schedule
    exprs, end = [formula.expr for formula in formulas.values()], schedule.end

    def values(times: Array) -> Array:
        return stacked(evaluate(exprs, {**model.values, "t": times}), times.shape)

    edges = merged(merged(np.unique(schedule.times), time_breaks(exprs, model, end)), np.linspace(0, end, 257))
    while True:
        first, last = values(edges[:-1] + INSTANT * end), values(edges[1:] - INSTANT * end)
        middle = (edges[:-1] + edges[1:]) / 2
        size = np.abs(first).max(axis=1, keepdims=True)
        probe = values(edges[:-1] + 0.4 * np.diff(edges))
        bent = (np.abs(probe - 0.6 * first - 0.4 * last) > STRAIGHTNESS * size).any(axis=0)
        finer = merged(edges, middle[bent])
        if len(finer) == len(edges) or len(finer) > MOST_ROWS:
            break
        edges = finer

    exact = values(edges)
    starts, ends = schedule.at(edges[:-1]), schedule.at(edges[1:], before=True)
    for row, (name, formula) in enumerate(formulas.items()):
        control, index = model.controls[name], list(model.controls).index(name)
        for side, inside, on in ((starts, first[row], exact[row, :-1]), (ends, last[row], exact[row, 1:])):
            level = np.where(np.abs(on - inside) <= 1e-7 * size[row], on, inside)
            slack = 1e-9 * max(map(abs, control.finite_bounds))
            wrong = ~((level >= control.low - slack) & (level <= control.high + slack))
            if wrong.any():
                worst = int(np.argmax(np.where(wrong, np.abs(level - sum(control.finite_bounds) / 2), 0)))
                raise model.file.error(
                    formula.key,
                    f"near t = {edges[worst]:.4g} the formula gives {level[worst]:.4g}, "
                    f"which is outside the bounds [{control.low:g}, {control.high:g}].",
                )
            side[index] = level.clip(control.low, control.high)
    return Schedule.from_pieces(edges, starts, ends)
