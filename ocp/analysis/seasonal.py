"""R0 where the equations repeat in time, by Floquet multipliers.

R0 is the number by which transmission must be divided for the infected to neither grow nor fall over a period, near
the periodic disease-free state (Bacaër and Guernaoui, 2006; Wang and Zhao, 2008, theorem 2.1).
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import odeint
from scipy.linalg import expm
from scipy.optimize import brentq

from ocp.analysis.disease_free import epidemic_of, uninfected
from ocp.analysis.dynamics import Field, Undefined, Values, rates_at
from ocp.analysis.reproduction import TRACE, linearised
from ocp.formulas.calculus import derivative
from ocp.formulas.expression import Expr, names, walk
from ocp.formulas.lookup import Lookup
from ocp.formulas.numeric import Array, evaluate, stacked
from ocp.model.model import Model
from ocp.simulation.breaks import merged, time_breaks

# Several cycles, such as a week and a year, must fit into this many of the longest.
MOST_CYCLES = 12
# The cells of a period are doubled, up to the last of these counts, until R0 changes by less than ACCURACY.
CELLS, ACCURACY = (64, 128, 256, 512, 1024, 2048, 4096), 1e-6
# The disease-free state repeats once a period moves it by less than this share.
REPEATS = 1e-9
# The two Gauss points of a cell, and their weights in a Magnus step of order four (Blanes and Moan, 2006).
_GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_WEIGHTS = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6


@dataclass(frozen=True)
class Seasonal:
    """`averaged` is the R0 of the rates averaged over a period, which is not a threshold."""

    R0: float
    period: float
    averaged: float


def is_seasonal(model: Model, values: Values) -> bool:
    return model.epidemic is not None and "t" in names(*rates_at(model, values).values())


def seasonal_r0(model: Model, values: Values) -> Seasonal:
    """For one set of values. Raises Undefined, with the reason, where there is none."""
    rates = rates_at(model, values)
    period, corners = _period(model, rates, values)
    field, start = uninfected(model, rates, values)
    first = _periodic_start(field, start @ [values[name] for name in model.states], values, corners)
    found = math.nan
    for cells in CELLS:
        edges = merged(corners, np.linspace(0, period, cells + 1))
        times = (edges[:-1, None] + np.diff(edges)[:, None] * _GAUSS).ravel()
        at = {**values, **dict.fromkeys(epidemic_of(model).infected, TRACE), "t": times}
        at.update(zip(field.states, _orbit(field, first, values, corners, times), strict=True))
        F, V = (_matrices(model, entries, at) for entries in linearised(model))
        coarser, found = found, _threshold(F, V, np.diff(edges))
        if abs(found - coarser) <= ACCURACY * found:
            mean_F, mean_V = (np.average(m, axis=0, weights=np.repeat(np.diff(edges), 2)) for m in (F, V))
            return Seasonal(found, period, float(np.abs(np.linalg.eigvals(mean_F @ np.linalg.pinv(mean_V))).max()))
    raise Undefined("The rates change too fast within a period for R0 to be computed accurately.")


def _period(model: Model, rates: Mapping[str, Expr], values: Values) -> tuple[float, Array]:
    """The time after which all the equations repeat, and the corners of the equations from 0 to that time."""
    exprs, cycles = list(rates.values()), _cycles(list(rates.values()), values)
    numbers = {name: float(values[name]) for name in (*model.parameters, *model.controls)}
    for period in max(cycles, default=0.0) * np.arange(1, MOST_CYCLES + 1) if cycles else ():
        end = max(model.horizon.high, 2 * period)
        edges = merged(np.append(0, np.append(time_breaks(exprs, model, end, numbers), end)), np.linspace(0, end, 2001))
        times = edges[:-1] + _GAUSS[0] * np.diff(edges)
        at = {**values, **{name: abs(values[name]) + 1 + index / 7 for index, name in enumerate(model.states)}}
        now, later = (stacked(evaluate(exprs, {**at, "t": t}), times.shape) for t in (times, times + period))
        if (np.abs(later - now) <= 1e-7 * np.abs(now).max(axis=1, keepdims=True)).all():
            return float(period), np.array([0.0, *time_breaks(exprs, model, period, numbers), period])
    state = next(name for name, rate in rates.items() if "t" in names(rate))
    raise Undefined(
        f"The equation of {state} depends on time, and the equations do not repeat, so R0 and equilibria are not "
        "defined. A sine, a cosine, or a series with `repeat` does repeat."
    )


def _cycles(exprs: Sequence[Expr], values: Values) -> list[float]:
    """The period of each sine and cosine of time, and of each series that repeats."""
    parts = [part for part in walk(exprs) if part.op in ("sin", "cos") or isinstance(part.op, Lookup)]
    speeds = evaluate([derivative(part.args[0], "t") for part in parts], values)
    lengths = [part.op.period if isinstance(part.op, Lookup) else 2 * math.pi for part in parts]
    return [length / abs(speed) for length, speed in zip(lengths, speeds, strict=True) if length and abs(speed) > 0]


def _periodic_start(field: Field, state: Array, values: Values, corners: Array) -> Array:
    """Where the uninfected are at t = 0 in the long run.

    Births and deaths can take thousands of periods to settle. So each round leaps over twice as many as the last, by
    the linearised map of one period.
    """
    edges = merged(corners, np.linspace(0, corners[-1], CELLS[0] + 1))
    times = (edges[:-1, None] + np.diff(edges)[:, None] * _GAUSS).ravel()
    size = np.abs(state).max(initial=0.0)
    for rounds in range(40):
        path = _orbit(field, state, values, corners, np.append(times, corners[-1]))
        move, size = path[:, -1] - state, max(size, np.abs(path).max(initial=0.0))
        if (np.abs(move) <= REPEATS * np.maximum(np.abs(path).max(axis=1, initial=0.0), 1e-6 * size)).all():
            return path[:, -1]
        scaled, logarithm = _monodromy(field.jacobian(path[:, :-1], {**values, "t": times}), np.diff(edges))
        monodromy = scaled * math.exp(min(logarithm, 50.0))
        is_settling = np.abs(np.linalg.eigvals(monodromy)).max() <= 1 + 1e-9
        for _ in range(min(rounds, 16) if is_settling else 0):
            move, monodromy = move + monodromy @ move, monodromy @ monodromy
        state = state + move if (state + move >= 0).all() else path[:, -1]
    raise Undefined("Without infection the other states do not settle into a cycle, so there is no R0.")


def _orbit(field: Field, state: Array, values: Values, corners: Array, times: Array) -> Array:
    """The uninfected as (state, time), from `state` at t = 0."""
    if "t" not in names(*field.rates.values()) and not field.slope(state[:, None], values).any():
        return np.repeat(state[:, None], len(times), axis=1)
    grid = np.union1d(corners, times)
    path, report = odeint(
        lambda x, t: field.slope(x[:, None], {**values, "t": t})[:, 0], state, grid, tcrit=corners[1:], rtol=1e-11,
        atol=1e-16 * (np.abs(state).max() or 1.0), mxstep=20_000, full_output=True,
    )  # fmt: skip
    if report["message"] != "Integration successful." or not np.isfinite(path).all():
        raise Undefined("Without infection the other states cannot be followed over a period, so there is no R0.")
    return path[np.searchsorted(grid, times)].T


def _matrices(model: Model, entries: tuple[list[int], list[int], list[Expr]], at: Values) -> Array:
    """F or V as (time, row, column)."""
    (rows, columns, exprs), size = entries, len(epidemic_of(model).infected)
    matrices = np.zeros((len(at["t"]), size, size))
    matrices[:, rows, columns] = stacked(evaluate(exprs, at), at["t"].shape).T
    if not np.isfinite(matrices).all():
        raise Undefined("The equations have no finite derivative at the disease-free state, so R0 is not defined.")
    return np.where(np.abs(matrices) < 1e-40, 0.0, matrices)


def _threshold(F: Array, V: Array, widths: Array) -> float:
    def growth(matrices: Array) -> float:
        """The logarithm of the largest Floquet multiplier."""
        scaled, logarithm = _monodromy(matrices, widths)
        return logarithm + math.log(max(np.abs(np.linalg.eigvals(scaled)).max(), 1e-300))

    if F.min() < -1e-10 * np.abs(F).max():
        raise Undefined("A rate of new infections is negative at some time of the period, so R0 is not defined.")
    if growth(-V) > -1e-12:
        raise Undefined("The infected do not die out even without new infections, so R0 is not finite.")
    guess = np.abs(np.linalg.eigvals(F.mean(axis=0) @ np.linalg.pinv(V.mean(axis=0)))).max()
    return _falling_root(lambda R0: growth(F / R0 - V), guess) if guess > 0 else 0.0


def _falling_root(function: Callable[[float], float], guess: float) -> float:
    factor = 1.25 if function(guess) > 0 else 0.8
    for _ in range(200):
        near, guess = guess, guess * factor
        if (function(guess) > 0) != (factor > 1):
            return float(brentq(function, near, guess, rtol=1e-10, xtol=1e-300))
    return 0.0


def _monodromy(matrices: Array, widths: Array) -> tuple[Array, float]:
    """The flow of x' = A(t) x over all cells, as a matrix times e to a power, since it may well overflow.

    `matrices` is A at the two Gauss points of each cell, as (point, row, column).
    """
    size = matrices.shape[-1]
    halves = np.einsum("hg,cgij,c->chij", _WEIGHTS, matrices.reshape(-1, 2, size, size), widths)
    factors, logarithm = expm(halves.reshape(-1, size, size)), 0.0
    while len(factors) > 1:
        factors = np.concatenate([factors[1::2] @ factors[:-1:2], factors[len(factors) // 2 * 2 :]])
        sizes = np.maximum(np.abs(factors).max(axis=(1, 2), keepdims=True), 1e-300)
        factors, logarithm = factors / sizes, logarithm + float(np.log(sizes).sum())
    return factors[0], logarithm
