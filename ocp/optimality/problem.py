"""A model under one policy, in the standard form that both methods solve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Protocol

import numpy as np

from ocp.formulas.calculus import derivative
from ocp.formulas.expression import ZERO, Expr, dependents, fold, hoisted, names, node, substitute, symbol, total, walk
from ocp.formulas.lookup import is_stepwise
from ocp.formulas.numeric import Array, compiled, evaluate, stacked
from ocp.model.model import Model
from ocp.model.parts import Constraint, Policy, costate, discounted


@dataclass(frozen=True)
class Limit:
    """`expr <= bound`, or `==`: at all times (`always`), integrated (`total`), or at the end (`final`).

    The kind `peak` is `always` with a bound that is minimised as a part of the cost.
    """

    name: str
    kind: str
    expr: Expr
    equality: bool = False

    @property
    def pointwise(self) -> bool:
        return self.kind in ("always", "peak")

    @property
    def jumps_in_time(self) -> bool:
        return any(map(is_stepwise, walk([self.expr])))


@dataclass(frozen=True)
class Form:
    """A problem without its numbers. Whatever is built or differentiated for a form serves all its problems."""

    states: tuple[str, ...]
    controls: tuple[str, ...]
    parameters: tuple[str, ...]
    rates: tuple[Expr, ...]
    running: Expr
    final: Expr
    limits: tuple[Limit, ...]

    @property
    def exprs(self) -> tuple[Expr, ...]:
        return (*self.rates, self.running, self.final, *(limit.expr for limit in self.limits))

    def with_exprs(self, exprs: Sequence[Expr]) -> Form:
        n = len(self.rates)
        limits = tuple(replace(limit, expr=expr) for limit, expr in zip(self.limits, exprs[n + 2 :], strict=True))
        return replace(self, rates=tuple(exprs[:n]), running=exprs[n], final=exprs[n + 1], limits=limits)

    def controls_in(self, limit: Limit) -> list[int]:
        used = names(limit.expr)
        return [j for j, name in enumerate(self.controls) if name in used]

    @cached_property
    def costates(self) -> tuple[str, ...]:
        return tuple(map(costate, self.states))

    @cached_property
    def multipliers(self) -> tuple[str, ...]:
        return tuple(f"#multiplier{index}" for index in range(len(self.limits)))

    @cached_property
    def hamiltonian(self) -> Expr:
        """H = L + lambda.f, with each constraint that acts along the way adjoined by its multiplier."""
        return self.running + total(map(_product, self.costates, self.rates)) + self._adjoined(final=False)

    @cached_property
    def endpoint(self) -> Expr:
        """The final cost with the final constraints adjoined. Its gradient is the costate at the end."""
        return self.final + self._adjoined(final=True)

    @cached_property
    def pointwise(self) -> Expr:
        """The pointwise limits alone, each times its multiplier."""
        pairs = zip(self.multipliers, self.limits, strict=True)
        return total(_product(name, limit.expr) for name, limit in pairs if limit.pointwise)

    def _adjoined(self, final: bool) -> Expr:
        pairs = zip(self.multipliers, self.limits, strict=True)
        return total(_product(name, limit.expr) for name, limit in pairs if (limit.kind == "final") == final)


def _product(name: str, expr: Expr) -> Expr:
    return symbol(name) * expr


@dataclass(frozen=True)
class Hold:
    """Periods of this `length` in which a control keeps one level. At t = 0 the time `elapsed` of the first is over."""

    length: float
    elapsed: float = 0.0

    def changes(self, end: float) -> Array:
        """The times before `end` at which a period begins."""
        return self.length * np.arange(1, np.ceil((end + self.elapsed) / self.length)) - self.elapsed

    def periods(self, edges: Array) -> Array:
        """For each element, the number of the period that it lies in."""
        return (((edges[:-1] + edges[1:]) / 2 + self.elapsed) // self.length).astype(int)


class Coordinates(Protocol):
    """Other coordinates for the states at `which`."""

    @property
    def which(self) -> list[int]: ...

    def from_model(self, t: Array, x: Array) -> Array: ...

    def to_model(self, extremal: Any) -> Any: ...


@dataclass(frozen=True, eq=False)
class Problem:
    """A control that the policy does not optimise has `low == high`, or has its formula in t written into the form.

    `low` and `high` are finite. For an infinite bound, solving/unbounded.py moves them until they do not matter.
    """

    model: Model
    policy: Policy
    form: Form
    values: tuple[float, ...]
    initial: Array
    low: Array
    high: Array
    bounds: Array
    earliest: float
    latest: float
    coordinates: Coordinates | None = None
    derived_from: Problem | None = None

    @property
    def original(self) -> Problem:
        """The problem as it was posed, before any change of coordinates or rounding of kinks."""
        return self.derived_from or self

    @cached_property
    def free(self) -> list[int]:
        """The indices of the controls to optimise."""
        return np.flatnonzero(self.low < self.high).tolist()

    @cached_property
    def holds(self) -> dict[int, Hold]:
        controls, found = list(self.model.controls.values()), {}
        for j in self.free:
            if controls[j].name in self.policy.constant:
                found[j] = Hold(self.model.horizon.high)
            elif hold := controls[j].hold:
                found[j] = Hold(hold, controls[j].held_for)
        return found

    @property
    def off(self) -> Array:
        return np.clip([control.off for control in self.model.controls.values()], self.low, self.high)

    @cached_property
    def linear(self) -> list[int]:
        """The free controls in which H is nowhere strictly convex: those that jump, or follow singular arcs."""
        if self.derived_from:
            return self.derived_from.linear
        form = self.form
        rng = np.random.default_rng(0)
        x = (np.abs(self.initial) + 1e-3 * (np.abs(self.initial).max() or 1))[:, None]
        x = x * 10 ** rng.uniform(-1, 1, (len(x), 32))
        u = self.low[:, None] + (self.high - self.low)[:, None] * rng.uniform(size=(len(self.low), 32))
        at: dict[str, Any] = {"t": self.latest * rng.uniform(size=32), **dict.fromkeys(form.multipliers, 1.0)}
        costates = rng.normal(size=x.shape) * 10 ** rng.uniform(-3, 6, 32)
        for group, rows in ((form.states, x), (form.controls, u), (form.costates, costates)):
            at.update(zip(group, rows, strict=True))
        at.update(zip(form.parameters, self.values, strict=True))
        slopes = [derivative(form.hamiltonian, form.controls[j]) for j in self.free]
        bends = evaluate([derivative(s, form.controls[j]) for j, s in zip(self.free, slopes, strict=True)], at)
        return [j for j, bend in zip(self.free, bends, strict=True) if not np.any(bend > 0)]

    @property
    def switching(self) -> list[int]:
        """The linear controls that are not held, and so may switch at any time."""
        return [j for j in self.linear if j not in self.holds]

    @property
    def limits_on_states(self) -> list[Limit]:
        """The limits that hold at every time and name no free control."""
        return [limit for limit in self.form.limits if limit.pointwise and not self.controls_in(limit)]

    @property
    def may_chatter(self) -> bool:
        """Whether a switching control meets a limit on states, which it may approach by ever quicker switches."""
        return bool(self.switching and self.limits_on_states)

    def controls_in(self, limit: Limit) -> list[int]:
        """The free controls that the limit names. With any it is a mixed limit, and with none a limit on states."""
        return [j for j in self.form.controls_in(limit) if self.low[j] < self.high[j]]

    def evaluate(self, exprs: Sequence[Expr], t: Any, x: Any, u: Any = (), costates: Any = (), mu: Any = ()) -> Array:
        """The expressions at many points, one row each. The points have the shape of `t`."""
        form = self.form
        optional = ((form.controls, u), (form.costates, costates), (form.multipliers, mu))
        groups = (("t",), form.parameters, form.states, *(group if len(rows) else () for group, rows in optional))
        with np.errstate(all="ignore"):
            rows = compiled(tuple(exprs), groups)((t,), self._numbers, x, u, costates, mu)
        return stacked(rows, np.shape(t))

    @cached_property
    def _numbers(self) -> list[np.float64]:
        return list(np.array(self.values))


def formulate(model: Model, policy: Policy) -> Problem:
    values = model.values
    varying = settings_in_time(model, policy)
    low, high = [], []
    for name, control in model.controls.items():
        level = control.off
        if name in policy.fixed and "t" not in names(policy.fixed[name].expr):
            level = float(evaluate([policy.fixed[name].expr], values)[0])
        low.append(control.finite_bounds[0] if name in policy.optimised else level)
        high.append(control.finite_bounds[1] if name in policy.optimised else level)

    cost = model.cost
    limits = [_standard(constraint, values) for constraint in model.constraints.values()]
    if cost.peak.expr is not ZERO:
        limits.append((Limit("peak", "peak", cost.peak.expr), 0.0))
    form = Form(
        tuple(model.states),
        tuple(model.controls),
        tuple(values),
        tuple(formula.expr for formula in model.equations.values()),
        discounted(cost.running, cost),
        discounted(cost.final.expr, cost),
        tuple(limit for limit, _ in limits),
    )
    return Problem(
        model,
        policy,
        form.with_exprs(substitute(form.exprs, varying)) if varying else form,
        tuple(values.values()),
        np.array([state.value for state in model.states.values()]),
        np.array(low),
        np.array(high),
        np.array([bound for _, bound in limits]),
        max(model.horizon.low, 1e-6 * model.horizon.high),
        model.horizon.high,
    )


@lru_cache(maxsize=64)
def signals(form: Form) -> tuple[dict[str, Expr], tuple[Expr, ...]]:
    """The largest parts of the form that depend on time alone, by new names, and the form's formulas in those names."""
    parts, exprs = hoisted(form.exprs, (*form.states, *form.controls))
    timed = dependents(parts.values(), ["t"])
    found = {f"#signal{index}": part for index, part in enumerate(part for part in parts.values() if part in timed)}
    named = {part: symbol(name) for name, part in found.items()}
    return found, tuple(substitute(exprs, {name: named.get(part, part) for name, part in parts.items()}))


def stepwise_signals(form: Form) -> tuple[dict[str, Expr], tuple[Expr, ...]]:
    """As `signals`, for the steps in time alone. Each is constant on an element, however far that stretches."""
    timed, found = dependents(form.exprs, ["t"]), dict[Expr, Expr]()

    def visit(expr: Expr, args: list[Expr]) -> Expr:
        if is_stepwise(expr) and expr in timed:
            return found.setdefault(expr, symbol(f"#signal{len(found)}"))
        return node(expr.op, *args) if args else expr

    exprs = fold(form.exprs, visit)
    return {name.name: expr for expr, name in found.items()}, tuple(exprs)


def settings_in_time(model: Model, policy: Policy) -> dict[str, Expr]:
    """What stands for a control in every formula: the policy's formula in t, and off outside the control's window."""
    settings = {name: formula.expr for name, formula in policy.fixed.items() if "t" in names(formula.expr)}
    for name in (*policy.optimised, *policy.fixed):
        if model.controls[name].has_window:
            settings[name] = model.controls[name].within_window(settings.get(name, symbol(name)))
    return settings


def orientation(constraint: Constraint) -> int:
    return -1 if constraint.relation == ">=" else 1


def _standard(constraint: Constraint, values: dict[str, float]) -> tuple[Limit, float]:
    expr, bound = constraint.left.expr, 0.0
    if names(constraint.right.expr) <= values.keys():
        bound = float(evaluate([constraint.right.expr], values)[0])
    else:
        expr = expr - constraint.right.expr
    sign = orientation(constraint)
    return Limit(
        constraint.name, constraint.kind, expr if sign > 0 else -expr, constraint.relation == "=="
    ), sign * bound
