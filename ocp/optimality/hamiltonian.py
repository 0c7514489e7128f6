"""The Hamiltonian's derivatives, and its minimum over the controls' box at many points at once."""

from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np

from ocp.formulas.calculus import derivative, gradient
from ocp.formulas.expression import KINKS, ZERO, Expr, dependents, terms, total, walk
from ocp.formulas.numeric import Array
from ocp.optimality.extremal import Extremal
from ocp.optimality.problem import Form, Problem

Pool = Callable[[Array], Array]

GRID = 17
# Each round narrows the bracket 16-fold.
ZOOMS = 7


@lru_cache(maxsize=64)
def slopes(expr: Expr, variables: tuple[str, ...]) -> tuple[Expr, ...]:
    return tuple(gradient(expr, variables))


def final_costates(problem: Problem, extremal: Extremal) -> Array:
    point = (extremal.edges[-1], extremal.states[:, -1, -1], extremal.controls[:, -1, -1], (), extremal.multipliers)
    return problem.evaluate(slopes(problem.form.endpoint, problem.form.states), *point)


@lru_cache(maxsize=2048)
def _section(form: Form, j: int) -> tuple[Expr, Expr, Expr | None]:
    """The terms of H that hold control j, their slope, and their curvature if they are a mere parabola."""
    name = form.controls[j]
    live = dependents([form.hamiltonian], [name])
    part = total(term for term in terms(form.hamiltonian) if not live.isdisjoint((term, *term.args)))
    slope = derivative(part, name)
    bend = derivative(slope, name)
    kinked = any(expr.op in KINKS and expr in live for expr in walk([part]))
    return part, slope, None if kinked or derivative(bend, name) is not ZERO else bend


def minimisers(
    problem: Problem,
    point: tuple[Array, Array, Array, Array, Array],
    which: list[int],
    box: tuple[Array, Array] | None = None,
    pools: Mapping[int, Pool] | None = None,
) -> Array:
    """The controls of `point` = (t, x, u, costates, multipliers), with each of `which` in turn set to minimise H.

    The search covers the whole interval, so H need not be convex. A control with a pool minimises H's pooled values:
    for a held control, their mean over its period.
    """
    t, x, u, costates, mu = point
    u = u.copy()
    low, high = box or (problem.low, problem.high)
    for j in which:
        pool = (pools or {}).get(j, lambda values: values)

        def at(exprs: tuple[Expr, ...], level: Array, j: int = j, pool: Pool = pool) -> Array:
            times = np.broadcast_to(t, level.shape)
            return pool(problem.evaluate(exprs, times, x, [*u[:j], level, *u[j + 1 :]], costates, mu))

        part, slope, bend = _section(problem.form, j)
        if bend is None:
            u[j] = _search(at, part, slope, low[j] + 0 * t, high[j] + 0 * t)
        else:
            a, b = at((slope, bend), u[j])
            with np.errstate(all="ignore"):
                downhill = a + b * ((low[j] + high[j]) / 2 - u[j])
                end = np.where(downhill > 0, low[j], np.where(downhill < 0, high[j], u[j]))
                u[j] = np.where(b > 0, np.clip(u[j] - a / b, low[j], high[j]), end)
    return u


def _search(at: Callable[..., Array], part: Expr, slope: Expr, low: Array, high: Array) -> Array:
    """The lowest point of a grid, then the slope's change of sign beside it, which rounding blurs less than values."""
    shares = np.linspace(0, 1, GRID).reshape(-1, *[1] * low.ndim)
    step = (high - low) / (GRID - 1)
    values = at((part,), low + (high - low) * shares)[0]
    best = low + step * np.where(np.isnan(values), np.inf, values).argmin(axis=0)
    left, right = np.maximum(best - step, low), np.minimum(best + step, high)
    for _ in range(ZOOMS):
        step = (right - left) / (GRID - 1)
        falling = (at((slope,), left + (right - left) * shares[1:-1])[0] < 0).sum(axis=0)
        left, right = left + step * falling, left + step * (falling + 1)
    return np.where(left == low, low, np.where(right >= high - 1e-3 * step, high, (left + right) / 2))
