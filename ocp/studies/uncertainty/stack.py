"""Scenarios side by side as one model, in which they share the controls and nothing else.

Its cost is their weighted mean, and so is its Hamiltonian. Any method that solves a model solves this one.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ocp.formulas.expression import ZERO, Expr, names, substitute, symbol, total
from ocp.formulas.numeric import Array, evaluate
from ocp.model.derived import constant, cost_of, derived, rewritten
from ocp.model.draws import Draws
from ocp.model.model import Model
from ocp.model.parts import Constraint, Control, Policy, Quantity, discounted
from ocp.model.schedule import Schedule
from ocp.optimality.problem import orientation

# No name in a model has this sign. The copy of I for the third scenario is I§3.
MARK = "§"
EASING = f"easing{MARK}"


@dataclass(frozen=True, eq=False)
class Stack:
    """`model` has a copy of the states for each of the `draws`. Its first `count` controls are the original's."""

    model: Model
    draws: Draws
    count: int

    def start(self, schedule: Schedule, peaks: Array) -> Schedule:
        """The schedule as one of this model. `peaks` are the peak costs that it leads to in the draws."""
        extra = peaks[: len(self.model.controls) - self.count, None]
        return Schedule(schedule.times, np.vstack([schedule.values, extra + 0 * schedule.times]))

    def own_controls(self, schedule: Schedule) -> Schedule:
        return Schedule(schedule.times, schedule.values[: self.count])

    def in_plain_names(self, text: str) -> str:
        return re.sub(rf"{MARK}(\d+)", lambda found: f" in draw {self.draws.numbers[int(found[1])]}", text)

    def copies_of(self, constraint: str) -> list[str]:
        return [name for name in self.model.constraints if name.rpartition(MARK)[0] == constraint or name == constraint]


def uncertain_constraints(model: Model, draws: Draws) -> list[str]:
    """Those that the draws can change. Any other, such as a budget on the controls alone, needs no copies."""
    moved = _moved(model, draws)
    return [name for name, c in model.constraints.items() if not moved.isdisjoint(names(c.left.expr, c.right.expr))]


def has_uncertain_cost(model: Model, draws: Draws) -> bool:
    return not _moved(model, draws).isdisjoint(names(*(formula.expr for formula in vars(model.cost).values())))


def _moved(model: Model, draws: Draws) -> set[str]:
    """The parameters and states that differ between the draws."""
    moved = {name for name, column in draws.values.items() if np.ptp(column) > 0}
    needs = {name: names(formula.expr) for name, formula in model.equations.items()}
    while more := {name for name, used in needs.items() if not used.isdisjoint(moved)} - moved:
        moved |= more
    return moved


def stacked(
    model: Model,
    policy: Policy,
    draws: Draws,
    weights: Array,
    imposed: Mapping[str, Sequence[int]],
    margins: Mapping[str, float],
    peak_range: tuple[float, float],
) -> Stack:
    """The first draws have `weights` in the cost. A constraint in `imposed` holds only in the draws listed there.

    Its limit is tightened by its entry in `margins`, in its own unit.
    A model has one peak, so with several scenarios each one's peak is a constant control, within `peak_range`.
    """
    copies, cost = _Copies(model, draws), model.cost
    shares = {copies.name("weight" + MARK, index): weight for index, weight in enumerate(weights)}

    def mean(exprs: Sequence[Expr]) -> Expr:
        return total(symbol(share) * expr for share, expr in zip(shares, exprs, strict=False))

    parts = {
        name: mean([copies.of(discounted(formula.expr, cost), index) for index in range(len(weights))])
        for name, formula in {**cost.integrated, "final": cost.final}.items()
    }
    constraints, levels = copies.constraints(imposed), {}
    for name, indices in imposed.items():
        for copy in (copies.name(name, index) for index in indices):
            right = constraints[copy].right
            constraints[copy] = replace(
                constraints[copy], right=rewritten(right, right.expr - symbol(f"#margin {name}"))
            )
    inwards = {f"#margin {name}": orientation(model.constraints[name]) * margins[name] for name in imposed}
    if len(weights) == 1:
        parts["peak"] = copies.of(cost.peak.expr, 0)
    elif cost.peak.expr is not ZERO:
        moving, floor = _without_floor(model, cost.peak.expr)
        for index in range(len(weights)):
            name = copies.name("peak" + MARK, index)
            low = peak_range[0] if floor is None else evaluate([floor], model.values | draws.values_of(index))[0]
            levels[name] = Control(name, float(low), peak_range[1], off=peak_range[1])
            above = rewritten(cost.peak, copies.of(moving, index) - symbol(name))
            constraints[name] = Constraint(name, "always", above, "<=", rewritten(cost.peak, ZERO), scenario=index)
        parts["final"] += mean(list(map(symbol, levels)))
    return copies.stack(policy, parts, constraints, levels, shares | inwards)


def _without_floor(model: Model, peak: Expr) -> tuple[Expr, Expr | None]:
    """The parts of max(quantity, constant). As a bound on the peak's level, the constant leaves no kink."""
    if peak.op == "max" and len(peak.args) == 2 and names(peak.args[1]) <= model.parameters.keys():
        return peak.args[0], peak.args[1]
    return peak, None


def eased(
    model: Model,
    policy: Policy,
    draws: Draws,
    imposed: Mapping[str, Sequence[int]],
    sizes: Mapping[str, float],
    most: float,
) -> Stack:
    """The problem of the least share of their `sizes`, up to `most`, by which the `imposed` limits must be eased."""
    copies = _Copies(model, draws)
    constraints = copies.constraints(imposed)
    for name, indices in imposed.items():
        for copy in (copies.name(name, index) for index in indices):
            left, room = constraints[copy].left, symbol(EASING) * (orientation(constraints[copy]) * sizes[name])
            constraints[copy] = replace(constraints[copy], left=rewritten(left, left.expr - room))
    level = Control(EASING, -0.1, most, off=most)
    return copies.stack(policy, {"final": symbol(EASING)}, constraints, {EASING: level}, {})


class _Copies:
    def __init__(self, model: Model, draws: Draws) -> None:
        self._model, self._draws = model, draws
        drawn = [*model.states, *(name for name in draws.values if name in model.parameters)]
        self._renamed = [{name: symbol(self.name(name, index)) for name in drawn} for index in range(len(draws))]

    def name(self, name: str, index: int) -> str:
        return f"{name}{MARK}{index}" if len(self._draws) > 1 else name

    def of(self, expr: Expr, index: int) -> Expr:
        return substitute([expr], self._renamed[index])[0]

    def constraints(self, imposed: Mapping[str, Sequence[int]]) -> dict[str, Constraint]:
        found = {}
        for name, constraint in self._model.constraints.items():
            for index in imposed.get(name, [0]):
                left, right = (rewritten(f, self.of(f.expr, index)) for f in (constraint.left, constraint.right))
                own, scenario = (self.name(name, index), index) if name in imposed else (name, None)
                found[own] = replace(constraint, name=own, left=left, right=right, scenario=scenario)
        return found

    def stack(
        self,
        policy: Policy,
        cost: Mapping[str, Expr],
        constraints: Mapping[str, Constraint],
        levels: Mapping[str, Control],
        numbers: Mapping[str, float],
    ) -> Stack:
        """`levels` are further controls, which are constant, and `numbers` further parameters."""
        model, states, equations = self._model, dict[str, Quantity](), {}
        parameters = {**model.parameters, **{name: constant(name, value) for name, value in numbers.items()}}
        for index, renamed in enumerate(self._renamed):
            values = {name: state.value for name, state in model.states.items()} | self._draws.values_of(index)
            for name, copy in renamed.items():
                (states if name in model.states else parameters)[copy.name] = constant(copy.name, values[name])
            rates = substitute([formula.expr for formula in model.equations.values()], renamed)
            for (name, formula), rate in zip(model.equations.items(), rates, strict=True):
                equations[self.name(name, index)] = rewritten(formula, rate)
        policy = replace(policy, optimised=(*policy.optimised, *levels), constant=(*policy.constant, *levels))
        joined = derived(
            model, states=states, parameters=parameters, equations=equations, controls={**model.controls, **levels},
            cost=cost_of(model, **cost), constraints=constraints, policies={policy.name: policy}, outcomes={},
            definitions={},
        )  # fmt: skip
        return Stack(joined, self._draws, len(model.controls))
