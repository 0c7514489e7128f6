"""The times that no integrator and no mesh may step over: corners and short features in formulas of time.

Sampling alone cannot find a pulse such as exp(-((t - 2000)/0.01)^2). But a function makes a feature only where its
argument is near a zero or a turning point, and the argument is plain enough to sample. So those times come first.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from ocp.formulas.calculus import derivative
from ocp.formulas.expression import KINKS, Expr, dependents, names, walk
from ocp.formulas.functions import SMOOTH
from ocp.formulas.lookup import Lookup, is_stepwise
from ocp.formulas.numeric import Array, evaluate, stacked
from ocp.model.model import Model

# Times closer than this share of the horizon are one time. A formula is evaluated this far inside its interval,
# because a step such as abs(t - 30)/(t - 30) is undefined at the very break.
INSTANT = 1e-12
# Arguments are sampled this many times over the horizon for changes of sign.
SAMPLES = 20_000
# Integrators and first meshes look at least this often by themselves, so only what is shorter counts as a feature.
CELLS = 512
# A function is resolved where straight lines follow it to this share of its range, ...
RESOLVED = 0.1
# ... and a feature's tail ends where the function changes by less than this share.
TAIL = 1e-7
HALVINGS = 20

Curves = Callable[[Sequence[Expr], Array], Array]


def kink_argument(kink: Expr) -> Expr:
    """The expression whose zeros are the corners of this abs, min or max."""
    return kink.args[0] if kink.op == "abs" else kink.args[0] - kink.args[1]


def time_breaks(exprs: Sequence[Expr], model: Model, end: float, changes: Mapping[str, float] | None = None) -> Array:
    """The times inside (0, end) at which these formulas have a corner, or that outline a short feature of theirs.

    `changes` replace values of the model.
    """
    functions, used = _functions_of_time(tuple(exprs))
    if not functions:
        return np.empty(0)
    # Where time is mixed with states or controls in one argument, they stand still at typical values.
    typical = {name: state.value or 1.0 for name, state in model.states.items()}
    typical |= {name: sum(control.finite_bounds) / 2 for name, control in model.controls.items()}
    values = tuple(
        (name, value) for name, value in {**model.values, **typical, **(changes or {})}.items() if name in used
    )
    found = _breaks(functions, values, used.intersection(typical), max(end, model.horizon.high))
    return merged(np.array([0.0, end]), found)[1:-1]


def merged(times: Array, more: Array, apart: float = 1e-9) -> Array:
    """The sorted `times`, with those of `more` that lie between them, at least a share `apart` of the span from all."""
    gap = apart * (times[-1] - times[0])
    more = np.sort(more[(more > times[0]) & (more < times[-1])])
    more = more[np.diff(more, prepend=-np.inf) > gap]
    after = np.searchsorted(times, more)
    return np.union1d(times, more[np.minimum(times[after] - more, more - times[after - 1]) > gap])


@lru_cache(maxsize=64)
def _functions_of_time(exprs: tuple[Expr, ...]) -> tuple[tuple[Expr, ...], frozenset[str]]:
    """The nonlinear functions whose argument depends on time, inner ones first, and the names that they use."""
    timed = dependents(exprs, ["t"])
    found = tuple(expr for expr in walk(exprs) if expr in timed and not timed.isdisjoint(_operands(expr)))
    return found, frozenset(names(*found))


def _operands(expr: Expr) -> tuple[Expr, ...]:
    """The operands in which this operation is not linear."""
    if expr.op == "div":
        return expr.args[1:]
    return expr.args if expr.op in (*KINKS, *SMOOTH, "pow") or is_stepwise(expr) else ()


@lru_cache(maxsize=64)
def _breaks(
    functions: tuple[Expr, ...], values: tuple[tuple[str, float], ...], frozen: frozenset[str], end: float
) -> Array:
    at = dict(values)

    def curves(exprs: Sequence[Expr], times: Array) -> Array:
        return stacked(evaluate(exprs, {**at, "t": times}), times.shape)

    grid = np.linspace(0, end, SAMPLES + 1)
    corners, landmarks = [np.empty(0)], [np.empty(0)]
    seen: dict[Expr, Array] = {}
    for function in functions:
        if isinstance(function.op, Lookup):
            first, last = curves(function.args, np.array([0.0, end]))[0]
            corners.append(function.op.jumps(first, last) - first)
            # A condition on a series may change within a single step of it.
            grid = _with(grid, np.clip((corners[-1][:, None] + INSTANT * end * np.array([-1, 1])).ravel(), 0, end))
            continue
        for argument in [kink_argument(function)] if function.op in KINKS else _operands(function):
            if argument not in seen:
                turns = _zeros(curves, derivative(argument, "t"), grid)
                grid = _with(grid, turns)
                seen[argument] = _zeros(curves, argument, grid)
                grid = _with(grid, seen[argument])
                landmarks += [turns, seen[argument]]
            if function.op in (*KINKS, "step") and frozen.isdisjoint(names(argument)):
                corners.append(seen[argument])
    found = merged(np.array([0.0, end]), np.concatenate(corners))
    smooth = [function for function in functions if function.op not in KINKS and not is_stepwise(function)]
    if smooth:
        edges = merged(merged(found, np.concatenate(landmarks)), np.linspace(0, end, CELLS + 1))
        found = merged(found, _outlines(curves, smooth, edges))
    return found[1:-1]


def _with(grid: Array, times: Array) -> Array:
    return np.union1d(grid, times)


def _zeros(curves: Curves, expr: Expr, grid: Array) -> Array:
    """The times at which the expression changes sign, to 14 digits. Each round narrows the brackets 64-fold."""
    if "t" not in names(expr):
        return np.empty(0)
    positive = curves([expr], grid)[0] > 0
    at = np.flatnonzero(positive[1:] != positive[:-1])
    before, after, rows = grid[at], grid[at + 1], np.arange(len(at))
    for _ in range(8 if len(at) else 0):
        times = np.linspace(before, after, 65, axis=1)
        changed = ((curves([expr], times)[0] > 0) != positive[at, None]).argmax(axis=1).clip(1)
        before, after = times[rows, changed - 1], times[rows, changed]
    return np.array([float(f"{time:.14g}") for time in after])


def _outlines(curves: Curves, functions: Sequence[Expr], edges: Array) -> Array:
    """Halve each cell in which a function is not resolved, and give the ends of those halves in which it changes."""
    margin = INSTANT * edges[-1]
    left, right = edges[:-1], edges[1:]
    found = [np.empty(0)]
    for halving in range(HALVINGS):
        middle = (left + right) / 2
        first, centre, last = curves(functions, np.stack([left + margin, middle, right - margin])).swapaxes(0, 1)
        with np.errstate(all="ignore"):
            if halving == 0:
                ranges = np.ptp(np.hstack([first, centre, last]), axis=1, keepdims=True)
                # A function that overflows is judged by what is made of it, and a constant one has only rounding.
                judged = np.isfinite(ranges) & (ranges > 1e-9 * np.abs(centre).max(axis=1, keepdims=True))
                ranges = np.where(judged, ranges, np.inf)
            else:
                changes = (np.abs(last - first) > TAIL * ranges).any(axis=0)
                found += [left[changes], right[changes]]
            unresolved = (np.abs(centre - (first + last) / 2) > RESOLVED * ranges).any(axis=0)
        if not unresolved.any() or len(left) > SAMPLES:
            break
        left, right = (np.concatenate([a[unresolved], b[unresolved]]) for a, b in ((left, middle), (middle, right)))
    return np.concatenate(found)
