"""A model's equations under constant controls, at one set of values or at many.

`values` maps every parameter, control and state to a number, or to an array with one entry for each set. A state's
entry is its initial value.
"""

from collections.abc import Collection, Mapping, Sequence
from graphlib import TopologicalSorter
from typing import Any

import numpy as np

from ocp.formulas.calculus import gradient, sparse_jacobian
from ocp.formulas.expression import ZERO, Expr, fold, names, node, number
from ocp.formulas.numeric import Array, compiled, evaluate, stacked
from ocp.model.model import Model

Values = Mapping[str, Any]


class Undefined(Exception):
    """This model has no such quantity. The message is the reason, as a sentence."""


def settings(model: Model, changes: Values | None = None) -> dict[str, Any]:
    """The values under these changes, and the `horizon`. A control that they do not name is off."""
    changes = changes or {}
    values = {**model.all_values_with(changes), "t": 0.0}
    implied = implied_formulas(model)
    for name, value in zip(implied, evaluate(list(implied.values()), values), strict=True):
        values[name] = changes.get(name, value)
    return values


def implied_formulas(model: Model) -> dict[str, Expr]:
    """The horizon and each control's value when off, which a file may give as formulas in its parameters."""
    return {"horizon": model.horizon.formula, **{name: control.off_formula for name, control in model.controls.items()}}


def influences(model: Model, values: Values, held: Collection[str] = ()) -> dict[str, Array]:
    """The derivative of each value by each parameter. What a parameter defines follows it, but for `held` controls."""
    formulas = {name: quantity.formula.expr for name, quantity in {**model.parameters, **model.states}.items()}
    formulas |= {name: ZERO if name in held else implied_formulas(model)[name] for name in model.controls}
    needs = {name: sorted(names(formula)) for name, formula in formulas.items()}
    found: dict[str, Array] = {}
    for name in TopologicalSorter(needs).static_order():
        found[name] = np.array([float(name == parameter) for parameter in model.parameters])
        for used, slope in zip(needs[name], evaluate(gradient(formulas[name], needs[name]), values), strict=True):
            found[name] = found[name] + times(slope, found[used])
    return found


def times(slope: Any, influence: Array) -> Array:
    """A link of the chain rule. An undefined slope spoils only what has some influence."""
    with np.errstate(all="ignore"):
        return np.where(influence != 0, slope * influence, 0.0)


def total_derivatives(expr: Expr, at: Values, influence: Mapping[str, Array], count: int) -> Array:
    """The derivative of `expr` by each parameter, through those of its names that have an influence."""
    used = sorted(names(expr) & influence.keys())
    slopes = evaluate(gradient(expr, used), at)
    return sum((times(slope, influence[name]) for name, slope in zip(used, slopes, strict=True)), np.zeros(count))


def without(exprs: Sequence[Expr], zeros: Collection[str]) -> list[Expr]:
    """The expressions with these names set to zero, and the terms that they switch off removed."""

    def visit(expr: Expr, args: list[Expr]) -> Expr:
        match expr.op, args:
            case "symbol", _:
                return ZERO if expr.name in zeros else expr
            case "add", [a, b]:
                return a + b
            case "sub", [a, b]:
                return a - b
            case "mul", [a, b]:
                return a * b
            case "div", [a, b]:
                return a / b
            case (("neg" | "sqrt" | "cbrt" | "sin" | "tanh" | "abs"), [a]) if a is ZERO:
                return ZERO
            case "pow", [a, b] if a is ZERO and b.op == "number" and b.value > 0:
                return ZERO
        return node(expr.op, *args) if args else expr

    return fold(exprs, visit)


def switched_off(model: Model, values: Values) -> set[str]:
    return {name for name in (*model.parameters, *model.controls) if not np.any(values[name])}


def rates_at(model: Model, values: Values) -> dict[str, Expr]:
    """The equations, less the terms that these values switch off."""
    exprs = without([formula.expr for formula in model.equations.values()], switched_off(model, values))
    return dict(zip(model.equations, exprs, strict=True))


def steady_rates(model: Model, values: Values) -> dict[str, Expr]:
    """The equations, provided that they do not depend on time at these values."""
    rates = rates_at(model, values)
    if "t" in names(*rates.values()):
        state = next(name for name, rate in rates.items() if "t" in names(rate))
        raise Undefined(f"The equation of {state} depends on time, so there is no equilibrium to take R0 at.")
    return rates


def counters(model: Model, rates: Mapping[str, Expr]) -> set[str]:
    """The states that only accumulate, such as a count of deaths. They need not come to rest."""
    needs = {name: names(rate) for name, rate in rates.items()}
    infected = model.epidemic.infected if model.epidemic else ()
    found: set[str] = set()
    while True:
        used = set(infected).union(*(needs[name] for name in rates if name not in found))
        if not (more := rates.keys() - used - found):
            return found
        found |= more


def column_count(values: Values, used: Collection[str]) -> int:
    return max((np.size(values[name]) for name in used), default=1)


def columns_of(values: Values, index: Any) -> dict[str, Any]:
    return {name: value[index] if np.ndim(value) else value for name, value in values.items()}


def rows_of(values: Values, states: Collection[str], count: int) -> Array:
    return stacked([values[name] for name in states], (count,))


class Field:
    """Rates and their Jacobian at many points: one column of `x`, and one matrix, for each."""

    def __init__(self, rates: Mapping[str, Expr]) -> None:
        self.rates, self.states = dict(rates), tuple(rates)
        exprs = tuple(rates.values())
        self._given = tuple(sorted(names(*exprs) - set(rates)))
        self._rows, self._columns, entries = sparse_jacobian(exprs, self.states)
        self._slope, self._entries = (compiled(tuple(e), (self.states, self._given)) for e in (exprs, entries))

    def slope(self, x: Array, values: Values) -> Array:
        return self._call(self._slope, x, values)

    def jacobian(self, x: Array, values: Values) -> Array:
        matrices = np.zeros((x.shape[1], len(x), len(x)))
        matrices[:, self._rows, self._columns] = self._call(self._entries, x, values).T
        return matrices

    def turnover(self, x: Array, values: Values, sizes: Array) -> Array:
        """|J| times `sizes`: how large the terms of each rate are, against which a rate counts as zero."""
        total = np.zeros(x.shape)
        np.add.at(total, self._rows, np.abs(self._call(self._entries, x, values)) * sizes[self._columns])
        return total

    def _call(self, function: Any, x: Array, values: Values) -> Array:
        with np.errstate(all="ignore"):
            return stacked(function(x, [np.asarray(values[name], dtype=float) for name in self._given]), x.shape[1:])


def weighted(weights: Array, exprs: Sequence[Expr]) -> Expr:
    return sum((number(weight) * expr for weight, expr in zip(weights, exprs, strict=True)), ZERO)
