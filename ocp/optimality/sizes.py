"""What "small" means for a cost and for a limit. Both methods and the search measure their errors against these."""

from dataclasses import dataclass

import numpy as np

from ocp.formulas.numeric import Array
from ocp.optimality.problem import Problem
from ocp.simulation.sizes import constraint_size

# Where positive and negative terms nearly cancel, the cost counts as this share of their summed sizes.
UNCANCELLED = 1e-2
# Errors are measured against no more than this many times what the plan changes, beside doing nothing. ...
STAKES = 10
# ... A plan may change nothing, so that rule stops at this share of the cost that the states' motion causes, ...
LEAST_STAKE = 1e-2
# ... and at this share of the whole cost, below which differences are rounding.
ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Samples:
    """A run at some points in time: `t` and the quadrature `weights` are (point,), `x` and `u` (quantity, point)."""

    t: Array
    weights: Array
    x: Array
    u: Array


@dataclass(frozen=True)
class CostScale:
    """The cost of doing nothing, and the `least` size that a cost is given, since the optimum may be 0."""

    cost_when_off: float
    least: float

    def size(self, problem: Problem, run: Samples, cost: float) -> float:
        """The size of this run's cost, without the part that no control can change.

        A constant of 1e9 in the burden, or a burden of -S in a large population, must not hide what the plan does.
        """
        form = problem.form
        exprs = [form.running, form.final, *(limit.expr for limit in form.limits if limit.kind == "peak")]
        values = problem.evaluate(exprs, run.t, run.x, run.u)
        at_rest = problem.evaluate(exprs, run.t, problem.initial, problem.off)

        def gross(parts: Array) -> float:
            parts = np.abs(np.nan_to_num(parts, nan=0.0, posinf=np.inf, neginf=np.inf))
            return float(parts[0] @ run.weights + parts[1, -1] + parts[2:].max(initial=0))

        with np.errstate(all="ignore"):
            whole = max(abs(cost), UNCANCELLED * gross(values))
            if problem.earliest < problem.latest or not np.isfinite(at_rest).all():
                return max(whole, self.least)
            moving = gross(values - at_rest)
        stake = max(STAKES * min(abs(cost - self.cost_when_off), moving), LEAST_STAKE * moving, ROUNDING * whole)
        return max(min(whole, stake), self.least)


def limit_sizes(problem: Problem, run: Samples) -> Array:
    """For each limit, the size against which an excess over it is measured."""
    exprs = [limit.expr for limit in problem.form.limits]
    curves = problem.evaluate(exprs, run.t, run.x, run.u)
    at_rest = problem.evaluate(exprs, np.zeros(2), problem.initial, np.column_stack([problem.low, problem.high]))
    sizes = []
    for limit, bound, curve, rest in zip(problem.form.limits, problem.bounds, curves, at_rest, strict=True):
        span = run.weights.sum() if limit.kind == "total" else 1.0
        magnitudes = np.abs(np.nan_to_num(curve, posinf=0, neginf=0))
        largest = magnitudes @ run.weights if limit.kind == "total" else magnitudes.max()
        nominal = abs(bound) or largest or 1.0
        sizes.append(
            nominal if limit.kind == "peak" else constraint_size(nominal, np.append(curve, rest) * span - bound)
        )
    return np.array(sizes)
