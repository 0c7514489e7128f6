"""The time that is left, as a model of its own. It starts where the past has led, on a clock that shows zero then."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ocp.formulas.expression import ONE, TIME, ZERO, Expr, names, node, number, substitute, symbol
from ocp.formulas.numeric import Array, evaluate
from ocp.model.derived import cost_of, derived, rewritten, with_numbers
from ocp.model.draws import Draws
from ocp.model.model import Model
from ocp.model.parts import Constraint, Formula, Policy, discounted
from ocp.model.schedule import Schedule
from ocp.optimality.problem import orientation
from ocp.simulation.draws.replays import Replays, replay_draws

# What is left of a budget counts as nothing below this share of it.
USED_UP = 1e-6
# A value is the same in all draws if it differs by less than this share, which is the replay's own error.
SAME = 1e-8
PEAK_SO_FAR = "#peak so far"


@dataclass(frozen=True)
class Grace:
    """The past makes a cap break by up to `allowance`, in its own unit, until the time `until` on the new clock."""

    allowance: float
    until: float


@dataclass(frozen=True, eq=False)
class Remainder:
    """`draws` hold where each draw has got to. `so_far` are the totals of the `past` in each.

    Each control in `unfinished` keeps its last level for the time there, to the end of its period of `hold`.
    """

    model: Model
    policy: Policy
    draws: Draws
    past: Schedule
    so_far: Replays
    unfinished: Mapping[int, float]
    whole: Model

    def joined(self, rest: Schedule) -> Schedule:
        """The past, and then this plan."""
        edges = np.union1d(rest.times, [time for time in self.unfinished.values() if time < rest.end])
        edges = edges[np.append(np.diff(edges) > 1e-10 * rest.end, True)]
        first, last = rest.at(edges[:-1] + 1e-12 * rest.end), rest.at(edges[1:] - 1e-12 * rest.end)
        first, last = _exact(first, rest.at(edges[:-1])), _exact(last, rest.at(edges[1:], before=True))
        for j, time in self.unfinished.items():
            held = (edges[:-1] + edges[1:]) / 2 < time
            first[j, held] = last[j, held] = self.past.values[j, -1]
        end = self.whole.horizon.high if rest.end == self.model.horizon.high else self.past.end + rest.end
        return self.past.then(Schedule.from_pieces(edges, first, last), end)

    def with_graces(self, graces: Mapping[str, Grace]) -> Remainder:
        constraints = dict(self.model.constraints)
        for name, grace in graces.items():
            lasting = ONE - node("step", TIME - grace.until) if grace.until < self.model.horizon.high else ONE
            left, room = constraints[name].left, lasting * (orientation(constraints[name]) * grace.allowance)
            constraints[name] = replace(constraints[name], left=rewritten(left, left.expr - room))
        return replace(self, model=derived(self.model, constraints=constraints))


def _exact(beside: Array, at: Array) -> Array:
    """The values at the edges themselves, unless a jump lies a rounding error away."""
    return np.where(np.isclose(beside, at, rtol=1e-6, atol=1e-9 * np.abs(at).max(initial=0)), at, beside)


def remainder(model: Model, policy: Policy, past: Schedule, draws: Draws) -> Remainder:
    """Raises SolveError if the past cannot be simulated."""
    so_far = _replayed_past(model, past, draws)
    reached = {name: so_far.watched[row, -1] for row, name in enumerate(model.states)}
    reached[PEAK_SO_FAR] = so_far.totals["peak"]
    for name, constraint in model.constraints.items():
        if constraint.kind == "total":
            reached[f"#left {name}"] = _left_over(model, constraint, so_far, draws)
    varying = {name: column for name, column in reached.items() if np.ptp(column) > SAME * np.abs(column).max()}
    values = {name: column for name, column in draws.values.items() if name in model.parameters} | varying

    time, unfinished, controls = past.end, {}, {}
    moved: dict[str, Expr] = {"t": TIME + time}
    for j, (name, control) in enumerate(model.controls.items()):
        held_for = time % control.hold if control.hold else 0.0
        held_for = held_for if 1e-9 * time < held_for < (control.hold or math.inf) - 1e-9 * time else 0.0
        controls[name] = replace(control, first=control.first - time, last=control.last - time, held_for=held_for)
        # A control whose window has yet to open has no level to keep.
        if held_for and control.first < time < control.last and name in set(policy.optimised) - set(policy.constant):
            unfinished[j] = min((control.hold or 0.0) - held_for, control.last - time)
            is_free = node("step", TIME - unfinished[j])
            moved[name] = is_free * symbol(name) + (ONE - is_free) * number(past.values[j, -1])

    def later(formula: Formula) -> Formula:
        return rewritten(formula, substitute([formula.expr], moved)[0])

    cost = model.cost
    parts = {name: discounted(f.expr, cost) for name, f in {**cost.integrated, "final": cost.final}.items()}
    parts["peak"] = ZERO if cost.peak.expr is ZERO else node("max", cost.peak.expr, symbol(PEAK_SO_FAR))
    constraints = {
        name: replace(c, left=later(c.left), right=later(c.right))
        if c.kind != "total"
        else replace(c, left=later(c.left), right=rewritten(c.right, symbol(f"#left {name}")))
        for name, c in model.constraints.items()
    }
    policy = replace(policy, fixed={name: later(formula) for name, formula in policy.fixed.items()})
    rest = derived(
        with_numbers(model, {name: float(column.mean()) for name, column in reached.items()}),
        horizon=replace(model.horizon, low=max(model.horizon.low - time, 0.0), high=model.horizon.high - time),
        controls=controls,
        equations={name: later(formula) for name, formula in model.equations.items()},
        cost=cost_of(model, **dict(zip(parts, substitute(list(parts.values()), moved), strict=True))),
        constraints=constraints,
        policies={policy.name: policy},
        outcomes={},
        definitions={},
    )
    return Remainder(rest, policy, replace(draws, values=values), past, so_far, unfinished, model)


def _replayed_past(model: Model, past: Schedule, draws: Draws) -> Replays:
    """What is judged at the end is left out: it need not be defined before."""
    cost = replace(model.cost, final=rewritten(model.cost.final, ZERO))
    constraints = {name: c for name, c in model.constraints.items() if c.kind != "final"}
    without_end = derived(model, cost=cost, constraints=constraints)
    return replay_draws(without_end, past, draws, watch=list(map(symbol, model.states)))


def _left_over(model: Model, constraint: Constraint, so_far: Replays, draws: Draws) -> Array:
    """A budget or a stock that is overspent has nothing left, and not less than nothing."""
    spent = so_far.limits[constraint.name]
    left = spent.limit - spent.value
    at = {
        **model.values,
        **draws.values,
        "t": so_far.times[:, None],
        **dict(zip(model.states, so_far.watched, strict=True)),
    }
    when_off = evaluate([constraint.left.expr], at | {name: c.off for name, c in model.controls.items()})[0]
    is_budget = (
        constraint.relation == "<=" and names(constraint.left.expr) & model.controls.keys() and not np.any(when_off)
    )
    return np.where(left < USED_UP * np.abs(spent.limit), 0.0, left) if is_budget else left
