"""Pontryagin's conditions for H = L + lambda.f, and the check of the formulas that a file states for them.

A formula is tested as an identity: at random values of every name, parameters included, against a running bound on
rounding error. Two different formulas agree at such points with probability zero (Schwartz, 1980).
"""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ocp.formulas.calculus import derivative, gradient
from ocp.formulas.expression import KINKS, TIME, ZERO, Expr, fold, names, node, substitute, symbol, total, walk
from ocp.formulas.numeric import UFUNCS, Array, evaluate
from ocp.model.model import Model
from ocp.model.parts import Control, Formula, costate, discounted

POINTS = 96
# A decimal that an author typed to twelve digits still counts as the number that it stands for.
PRECISION = 1e-12


@dataclass(frozen=True)
class StatedCondition:
    """`kind` is `adjoint` or `control`. `expr` is the formula for present-value costates, whichever the author used."""

    kind: str
    name: str
    formula: Formula
    expr: Expr
    correct: bool
    current_value: bool


def hamiltonian(model: Model) -> Expr:
    running = discounted(model.cost.running, model.cost)
    return running + total(symbol(costate(name)) * rate.expr for name, rate in model.equations.items())


def zero_costates(model: Model) -> set[str]:
    """The states whose costate is zero for all time, because nothing that is costed or constrained depends on them."""
    cost = model.cost
    parts = [*cost.integrated.values(), cost.final, cost.peak]
    parts += [side for constraint in model.constraints.values() for side in (constraint.left, constraint.right)]
    matter: set[str] = set()
    found = names(*(part.expr for part in parts)) & model.states.keys()
    while found:
        matter |= found
        found = (names(*(model.equations[name].expr for name in found)) & model.states.keys()) - matter
    return set(model.states) - matter


@lru_cache(maxsize=16)
def stated_conditions(model: Model, table: str = "pontryagin") -> tuple[StatedCondition, ...]:
    """Each formula under `[pontryagin]` or `[printed]`, checked.

    Under discounting an author may use present-value or current-value costates. The reading that makes more of the
    table right is taken, for the whole table.
    """
    stated = getattr(model, table)
    if not stated.adjoints and not stated.controls:
        return ()
    readings = [_checked(model, table, current_value=False)]
    if model.cost.discount.expr is not ZERO:
        readings.append(_checked(model, table, current_value=True))
    return max(readings, key=lambda conditions: sum(condition.correct for condition in conditions))


def _checked(model: Model, table: str, current_value: bool) -> tuple[StatedCondition, ...]:
    stated = getattr(model, table)
    variables = [*model.states, *model.controls]
    slopes = dict(zip(variables, gradient(hamiltonian(model), variables), strict=True))
    points = _random_points(model)
    always_zero = {costate(name) for name in zero_costates(model)}
    rate = model.cost.discount.expr
    growth = node("exp", rate * TIME)
    found = []
    for kind, formulas in (("adjoint", stated.adjoints), ("control", stated.controls)):
        for name, formula in formulas.items():
            expr = formula.expr
            if current_value:
                expr = substitute([expr], {costate(s): growth * symbol(costate(s)) for s in model.states})[0]
                if kind == "adjoint":
                    expr = expr / growth - rate * symbol(costate(name))
            at = {**points, **dict.fromkeys(always_zero - names(formula.expr), 0.0)}
            if kind == "adjoint":
                correct = _holds(*_compared_with_zero(expr + slopes[name], at))
            else:
                correct = _minimises(model, name, expr, slopes[name], at)
            found.append(StatedCondition(kind, name, formula, expr, correct, current_value))
    return tuple(found)


def _minimises(model: Model, name: str, law: Expr, slope: Expr, at: Mapping[str, Any]) -> bool:
    """Whether the law makes dH/du vanish. A law that is already clipped to the bounds counts too."""
    control = model.controls[name]
    law, curvature = _unclipped(model, control, law), derivative(slope, name)
    if name in names(law) and _holds(*_compared_with_zero(law - symbol(name), at)):
        return False
    if name in names(law):
        # An implicit law, u = g(u), is right if its fixed points are the zeros of dH/du: look at one of those.
        at = dict(at)
        for _ in range(40):
            value, steepness = evaluate([slope, curvature], at)
            with np.errstate(all="ignore"):
                at[name] = at[name] - value / steepness
        stationary, _ = _compared_with_zero(slope, at)
        fixed, defined = _compared_with_zero(law - symbol(name), at)
        return _holds(fixed, defined & stationary)
    residual, bend = substitute([slope, curvature], {name: law})
    stationary, defined = _compared_with_zero(residual, at)
    value, push, convexity = evaluate([law, residual, bend], at)
    clipped = ((value == control.low) & (push > 0)) | ((value == control.high) & (push < 0))
    is_a_maximum = np.all(np.broadcast_to(convexity < 0, POINTS)[stationary]) and np.any(stationary)
    # Only a bang-bang law may be on a bound at every point.
    tested = stationary.sum() >= 4 or not np.any(convexity > 0)
    return _holds(stationary | clipped, defined) and tested and not is_a_maximum


def _unclipped(model: Model, control: Control, law: Expr) -> Expr:
    """The law without any outer min or max that only repeats the control's bounds."""
    for limit, inner in (law.args, law.args[::-1]) if law.op in ("min", "max") else ():
        if names(limit) <= model.parameters.keys():
            level = evaluate([limit], model.values)[0]
            if level >= control.high if law.op == "min" else level <= control.low:
                return _unclipped(model, control, inner)
    return law


def _holds(true: Array, defined: Array) -> bool:
    return bool(defined.sum() >= 4 and true[defined].all())


def _compared_with_zero(expr: Expr, at: Mapping[str, Any]) -> tuple[Array, Array]:
    """At each point, whether the value is zero to within rounding, and whether it is defined."""

    def visit(part: Expr, args: list[tuple[Any, Any]]) -> tuple[Any, Any]:
        if not args:
            leaf = evaluate([part], at)[0]
            return leaf, PRECISION * np.abs(leaf)
        function, inputs = UFUNCS[part.op], [arg[0] for arg in args]
        value = function(*inputs)
        error = PRECISION * np.abs(value)
        for index, (arg, uncertainty) in enumerate(args):
            if not (part.op == "pow" and index == 1):
                error = error + np.abs(function(*inputs[:index], arg + uncertainty, *inputs[index + 1 :]) - value)
        return value, error

    with np.errstate(all="ignore"):
        value, error = (np.broadcast_to(part, POINTS) for part in fold([expr], visit)[0])
        defined = np.isfinite(value) & np.isfinite(error)
        return defined & (np.abs(value) <= error), defined


def _random_points(model: Model) -> dict[str, Any]:
    """Half of the points have every name of order one, so that no term is too small to see.

    The others are near the file's own sizes, to reach both sides of a kink such as `max(0, I - 100)`.
    """
    near = np.arange(POINTS) >= POINTS // 2

    def uniform(name: str) -> Array:
        return np.random.default_rng(zlib.crc32(name.encode())).uniform(size=POINTS)

    def draw(name: str, size: float, decades: float) -> Array:
        share = uniform(name)
        return np.where(near & (size != 0), size * 10 ** (decades * (2 * share - 1)), 0.1 + 0.8 * share)

    free = {name: draw(name, p.value, 0.2) for name, p in model.parameters.items() if not names(p.formula.expr)}
    points = model.all_values_with(free)
    largest = max(abs(state.value) for state in model.states.values())
    thresholds = _thresholds(model)
    for name, state in model.states.items():
        points[name] = draw(name, state.value or largest / 100, 2)
        if thresholds:
            about = np.resize(thresholds, POINTS // 4) * 10 ** (2 * uniform(name)[: POINTS // 4] - 1)
            points[name][-len(about) :] = about
        points[name] *= 1 if model.epidemic else _signs(name, near)
        points[costate(name)] = 4 * uniform(costate(name)) - 2
    for name, control in model.controls.items():
        points[name] = np.interp(uniform(name), [0, 1], control.finite_bounds)
    points["t"] = np.where(near, model.horizon.high, min(1.0, model.horizon.high)) * uniform("t")
    return points


def _thresholds(model: Model) -> list[float]:
    """The sizes of the constants inside each abs, min and max, about which a state may meet the kink."""
    kinks = [expr for expr in walk([hamiltonian(model)]) if expr.op in KINKS]
    constants = [expr for expr in walk(kinks) if names(expr) <= model.parameters.keys()]
    return sorted({abs(float(value)) for value in evaluate(constants, model.values) if value and np.isfinite(value)})


def _signs(name: str, where: Array) -> Array:
    return np.where(where, np.random.default_rng(zlib.crc32(name.encode()) + 1).choice([1, 1, 1, -1], POINTS), 1)
