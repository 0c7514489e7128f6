"""Many initial value problems at once, one to a column, each with its own step size and error control.

The method is RODAS (Hairer and Wanner, Solving Ordinary Differential Equations II, 1996, section VI.4): a Rosenbrock
method of order 4 that is L-stable, so a stiff sample costs no more than another, and that keeps linear invariants.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocp.formulas.calculus import derivative
from ocp.formulas.expression import ZERO, Expr, names
from ocp.formulas.numeric import Array, compiled, stacked
from ocp.simulation.elimination import step_solver

_GAMMA = 0.25
_TIMES = (0.0, 0.386, 0.21, 0.63, 1.0, 1.0)
_DRIFTS = (0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0)
_LAST = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_A = (
    (), (1.544,), (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817), _LAST, (*_LAST, 1.0),
)  # fmt: skip
_C = (
    (), (-5.6688,), (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795922522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)  # fmt: skip
_DENSE = (
    (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662),
    (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872),
)
# Peaks are looked for at these shares of a step. Its ends are avoided, since a formula may jump there.
_SHARES = np.linspace(1e-9, 1 - 1e-9, 9)[:, None]
# Where the rates depend on time, a long step could pass over a short pulse without seeing it.
_STEPS_UNDER_FORCING = 400


@dataclass(frozen=True)
class Flow:
    """One column for each sample. Values smaller than `noise` are below the error control."""

    states: Array
    peaks: Array
    noise: Array
    arrived: Array


def integrate(
    rates: Mapping[str, Expr],
    values: Mapping[str, Any],
    start: Array,
    end: Any,
    *,
    tolerance: float,
    depth: Any = 1e-6,
    peaks: Sequence[Expr] = (),
    stops: Array | None = None,
    steps: int = 20_000,
    settled: Callable[[Array, Array, Array, Array], Array] | None = None,
) -> Flow:
    """Follow each column of `start` from time 0 to `end`. `values` holds numbers, or arrays with one for each column.

    The error is relative until a state falls to `depth` times its largest size so far. `peaks` are the formulas whose
    highest value is wanted. `settled(columns, states, rates, sizes)` may end columns early.
    No step passes one of a column's `stops`, which are times as (stop, column).
    """
    exprs, count = tuple(rates.values()), start.shape[1]
    given = tuple(sorted(names(*exprs, *peaks) - {"t", *rates}))
    groups = (("t",), tuple(rates), given)
    slope, factorise = compiled(exprs, groups), step_solver(exprs, groups)
    drifts = tuple(derivative(expr, "t") for expr in exprs)
    drift = compiled(drifts, groups) if any(expr is not ZERO for expr in drifts) else None
    watched, depth = compiled(tuple(peaks), groups), np.reshape(depth, (-1, 1))
    is_forced = drift is not None or "t" in names(*peaks)

    top = np.full((len(peaks), count), -np.inf)
    result = Flow(np.full(start.shape, np.nan), top.copy(), np.zeros(start.shape), np.zeros(count, dtype=bool))
    columns, y = np.arange(count), start.astype(float)
    t, end = np.zeros(count), np.broadcast_to(end, count).astype(float)
    p = [np.asarray(values[name], dtype=float) for name in given]
    smallest = np.where(y != 0, np.abs(y), np.inf).min(axis=0, initial=np.inf)
    sizes = np.where(y != 0, np.abs(y), 1e-6 * np.where(np.isfinite(smallest), smallest, 1.0))
    with np.errstate(all="ignore"):
        speed = np.abs(stacked(slope([t], y, p), t.shape)) / np.where(y != 0, sizes, 1e6 * sizes)
        h = np.fmin(1e-3 * end, 1e-3 / speed.max(axis=0, initial=0))
        for _ in range(steps):
            f = stacked(slope([t], y, p), t.shape)
            done = (t >= end) | (settled(columns, y, f, sizes) if settled else False)
            lost = ~np.isfinite(f).all(axis=0) | ~(t + h / 16 > t)
            if (over := done | lost).any():
                where = columns[over]
                result.states[:, where], result.peaks[:, where] = y[:, over], top[:, over]
                result.noise[:, where], result.arrived[where] = (100 * tolerance * depth * sizes)[:, over], done[over]
                going: list[Any] = [a[..., ~over] for a in (columns, t, h, end, y, f, top, sizes)]
                columns, t, h, end, y, f, top, sizes = going
                p = [value[~over] if value.ndim else value for value in p]
            if not len(columns):
                break
            h = np.minimum(h, end / _STEPS_UNDER_FORCING) if is_forced else h
            if stops is not None:
                ahead = stops[:, columns] - t
                h = np.minimum(h, np.where(ahead > 1e-11 * end, ahead, np.inf).min(axis=0, initial=np.inf))
            last = t + 1.001 * h >= end
            h = np.where(last, end - t, h)
            solve = factorise(1 / (_GAMMA * h), t, y, p)
            trend = h * stacked(drift([t], y, p), t.shape) if drift else None
            k: list[Array] = []
            for share, weight, a, c in zip(_TIMES, _DRIFTS, _A, _C, strict=True):
                point = y + _combined(a, k) if k else y
                right = stacked(slope([t + share * h], point, p), t.shape) + _combined(c, k) / h if k else f
                k.append(solve(right + weight * trend if trend is not None and weight else right))
            new = point + k[-1]
            allowed = tolerance * (np.maximum(np.abs(y), np.abs(new)) + depth * sizes)
            error = np.nan_to_num((np.abs(k[-1]) / allowed).max(axis=0), nan=np.inf)
            good = error <= 1
            if peaks:
                square, cube = (_combined(weights, k)[:, None] for weights in _DENSE)
                within = y[:, None] + _SHARES * ((new - y)[:, None] + (1 - _SHARES) * (square + _SHARES * cube))
                samples = stacked(watched([t + _SHARES * h], within, p), within.shape[1:])
                top = np.where(good, np.maximum(top, highest_between(samples)), top)
            y, t = np.where(good, new, y), np.where(good, np.where(last, end, t + h), t)
            sizes = np.maximum(sizes, np.abs(y))
            h = h * np.clip(0.9 * error**-0.25, 0.2, 6.0)
    result.states[:, columns] = y
    return result


def _combined(weights: Sequence[float], stages: Sequence[Array]) -> Array:
    total = weights[0] * stages[0]
    for weight, stage in zip(weights[1:], stages[1:], strict=False):
        total += weight * stage
    return total


def highest_between(samples: Array) -> Array:
    """The maximum of evenly spaced (formula, sample, column), by a parabola through the three about the highest."""
    middle = samples.argmax(axis=1, keepdims=True).clip(1, samples.shape[1] - 2)
    a, b, c = (np.take_along_axis(samples, middle + shift, axis=1)[:, 0] for shift in (-1, 0, 1))
    bend = 2 * b - a - c
    vertex = np.where(np.abs(c - a) < 2 * bend, b + (c - a) ** 2 / (8 * bend), -np.inf)
    return np.maximum(samples.max(axis=1), vertex)
