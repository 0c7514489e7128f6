"""Whether a state can go negative: it cannot if its rate is never negative where it is zero and no state is below."""

import math
from dataclasses import dataclass

import numpy as np

from ocp.analysis.dynamics import without
from ocp.formulas.expression import Expr, fold, names, terms
from ocp.formulas.functions import SMOOTH
from ocp.formulas.lookup import Lookup
from ocp.formulas.numeric import UFUNCS, evaluate
from ocp.model.model import Model

_POINTS = 4000
_EVERYTHING = (-math.inf, math.inf)
Interval = tuple[float, float]


@dataclass(frozen=True)
class Positivity:
    """`status` is `proved`, `not refuted` (by sampling), or `refuted`: then the state falls at `rate` at `point`."""

    status: str
    point: dict[str, float] | None = None
    rate: float | None = None


def positivity(model: Model) -> dict[str, Positivity]:
    """For controls anywhere within their bounds, and any time up to the horizon."""
    ranges: dict[str, Interval] = {name: (value, value) for name, value in model.values.items()}
    ranges |= {name: (control.low, control.high) for name, control in model.controls.items()}
    ranges |= {"t": (0.0, model.horizon.high), **dict.fromkeys(model.states, (0.0, math.inf))}
    found = {}
    for name, formula in model.equations.items():
        [rate] = without([formula.expr], [name])
        if model.states[name].value < 0:
            found[name] = Positivity("refuted", {"t": 0.0, name: model.states[name].value})
        elif enclosure(rate, ranges)[0] >= 0:
            found[name] = Positivity("proved")
        else:
            found[name] = _sampled(model, name, rate, ranges)
    return found


def _sampled(model: Model, state: str, rate: Expr, ranges: dict[str, Interval]) -> Positivity:
    """The points spread out from the initial values, so that the first one that refutes is the most lifelike."""
    random = np.random.default_rng(0)
    spread, largest = np.linspace(0, 1, _POINTS), max(abs(q.value) for q in model.states.values()) or 1.0
    points = {}
    for name in sorted(names(rate) - model.parameters.keys()):
        low, high = model.controls[name].finite_bounds if name in model.controls else ranges[name]
        if name in model.states:
            centre = np.where(random.random(_POINTS) < spread, largest, abs(model.states[name].value))
            points[name] = centre * 10 ** (spread * random.uniform(-6, 3, _POINTS))
        else:
            points[name] = random.uniform(1.2 * low - 0.2 * high, 1.2 * high - 0.2 * low, _POINTS).clip(low, high)
    value, *parts = (np.broadcast_to(v, _POINTS) for v in evaluate([rate, *terms(rate)], {**model.values, **points}))
    falling = value < -1e-12 * np.abs(parts).sum(axis=0)
    if not falling.any():
        return Positivity("not refuted")
    first = falling.argmax()
    return Positivity("refuted", {state: 0.0, **{n: float(p[first]) for n, p in points.items()}}, float(value[first]))


def enclosure(expr: Expr, ranges: dict[str, Interval]) -> Interval:
    """Bounds on the values of `expr`, wherever it is defined, by interval arithmetic (Moore, 1966)."""

    def visit(part: Expr, args: list[Interval]) -> Interval:
        if not args:
            return ranges[part.name] if part.op == "symbol" else (float(evaluate([part], {})[0]),) * 2
        low, high = _operation(part.op, args[0], args[-1])
        return _EVERYTHING if math.isnan(low) or math.isnan(high) else (float(low), float(high))

    with np.errstate(all="ignore"):
        return fold([expr], visit)[0]


def _operation(op: str, a: Interval, b: Interval) -> Interval:
    function = UFUNCS[op]
    if isinstance(op, Lookup) and not op.rise:
        return op.levels.min(), op.levels.max()
    match op:
        case "add" | "min" | "max":
            return function(a[0], b[0]), function(a[1], b[1])
        case "sub":
            return a[0] - b[1], a[1] - b[0]
        case "neg":
            return -a[1], -a[0]
        case "mul":
            products = [x * y if x and y else 0.0 for x in a for y in b]
            return min(products), max(products)
        case "div" if b[0] >= 0 and b[1] > 0:
            return _operation("mul", a, (1 / b[1], 1 / b[0] if b[0] else math.inf))
        case "div" if b[1] < 0:
            return _operation("mul", a, (1 / b[1], 1 / b[0]))
        case "pow" if a[0] >= 0:
            powers = [function(abs(x), y) for x in a for y in b]
            return min(powers), max(powers)
        case "pow" if b[0] == b[1] and b[0] % 2 == 0:
            return _operation("pow", _operation("abs", a, a), b)
        case "abs":
            return max(a[0], -a[1], 0.0), max(-a[0], a[1])
        case "sqrt" | "log":
            return function(max(a[0], 0.0)), function(a[1])
        case name if name in ("sign", "step") or (name in SMOOTH and SMOOTH[name].rising):
            return function(a[0]), function(a[1])
        case "sin" | "cos":
            return (function(a[0]),) * 2 if a[0] == a[1] else (-1.0, 1.0)
    return _EVERYTHING
