"""The two passes of a sweep: states forward by Radau IIA, costates backward by its adjoint scheme.

Both are L-stable, so stiff models need no small steps, and together they give the discrete cost's exact gradient
(Hager, 2000). Each pass is solved for all times at once by Newton's method, which NumPy can vectorise.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ocp.errors import SolveError
from ocp.formulas.calculus import sparse_jacobian
from ocp.formulas.expression import Expr
from ocp.formulas.numeric import Array
from ocp.model.schedule import Schedule
from ocp.optimality.extremal import NODES, WEIGHTS, WITH_START, Extremal, element_times, lagrange, with_starts
from ocp.optimality.hamiltonian import slopes
from ocp.optimality.problem import Problem
from ocp.optimality.start import simulated
from ocp.sweep.elementwise import ElementwiseLU
from ocp.sweep.laws import derived_adjoints

# The slopes at the three stages from the values at the start and the stages.
DIFFERENCE = lagrange(WITH_START, NODES, slope=True)
PRECISION = 1e-12
NEWTON_STEPS = 30
PIVOT_THRESHOLD = 1e-3
# With more states than this, a loop over the elements costs less than the fill of one large factorisation.
MANY_STATES = 60


class Diverged(ArithmeticError):
    pass


class Passes:
    """Arrays run over (state, element, stage). `adjoints` are the formulas for the costates' rates.

    If they are `exact`, the backward pass's matrix is the transpose of the forward one, and one factorisation serves.
    """

    def __init__(self, problem: Problem, edges: Array, adjoints: tuple[Expr, ...], exact: bool) -> None:
        self.problem, self.adjoints, self.exact = problem, adjoints, exact
        self.t, self.h = element_times(edges), np.diff(edges)[:, None]
        n, count = len(adjoints), len(self.h)
        self.index = np.arange(3 * n * count).reshape(count, n, 3).transpose(1, 0, 2)
        before = np.concatenate([np.roll(self.index[..., 2:], 1, axis=1), self.index], axis=2)
        rows, columns, values = np.broadcast_arrays(self.index[..., None], before[:, :, None, :], DIFFERENCE)
        known = np.zeros(rows.shape, dtype=bool)
        known[:, 0, :, 0] = True
        self.stencil = sparse.csc_array((values[~known], (rows[~known], columns[~known])), shape=(self.index.size,) * 2)
        self.factors: Any = None

    def forward(self, u: Array, guess: Array) -> Array:
        problem = self.problem

        def residual(x: Array) -> Array:
            return with_starts(problem.initial, x) @ DIFFERENCE.T - self.h * problem.evaluate(
                problem.form.rates, self.t, x, u
            )

        return self._newton(guess, residual, lambda x: self._factorise(x, u), "N", own=False)

    def backward(self, x: Array, u: Array, mu: Array, guess: Array, jumps: Array | float = 0.0) -> Array:
        """`jumps` are what pointwise limits add to the costates, at each element's start and stages."""
        problem, form = self.problem, self.problem.form
        at_end = (self.t[-1, -1], x[:, -1, -1], u[:, -1, -1], (), mu)
        terminal = problem.evaluate(slopes(form.endpoint, form.states), *at_end)

        def residual(weighted: Array) -> Array:
            balance = weighted @ DIFFERENCE - jumps
            balance[:, :-1, 3] += balance[:, 1:, 0]
            balance[:, -1, 3] -= terminal
            return balance[..., 1:] + self.h * WEIGHTS * problem.evaluate(
                self.adjoints, self.t, x, u, weighted / WEIGHTS, mu
            )

        def factorise(weighted: Array) -> Any:
            if self.exact:
                return self._factorise(x, u)
            rows, columns, entries = sparse_jacobian(self.adjoints, form.costates)
            return self._lu(columns, rows, -problem.evaluate(entries, self.t, x, u, weighted / WEIGHTS, mu))

        return self._newton(guess * WEIGHTS, residual, factorise, "T", own=not self.exact) / WEIGHTS

    def _factorise(self, x: Array, u: Array) -> Any:
        form = self.problem.form
        rows, columns, entries = sparse_jacobian(form.rates, form.states)
        self.factors = self._lu(rows, columns, self.problem.evaluate(entries, self.t, x, u))
        return self.factors

    def _lu(self, rows: list[int], columns: list[int], entries: Array) -> Any:
        # A root of a state that is zero has an infinite slope. Newton's method needs only an approximate matrix.
        values = np.nan_to_num(self.h * entries, posinf=0, neginf=0).ravel()
        coupling = sparse.csc_array(
            (values, (self.index[rows].ravel(), self.index[columns].ravel())), self.stencil.shape
        )
        try:
            if len(self.adjoints) > MANY_STATES:
                return ElementwiseLU(self.stencil - coupling, len(self.h), PIVOT_THRESHOLD)
            return splu(self.stencil - coupling, diag_pivot_thresh=PIVOT_THRESHOLD)
        except RuntimeError:
            raise Diverged from None

    def _newton(
        self, y: Array, residual: Callable[[Array], Array], factorise: Callable[[Array], Any], side: str, own: bool
    ) -> Array:
        """An old factorisation is used for as long as it converges quickly."""
        factors: Any = None if own else self.factors
        previous, renewals = np.inf, 0
        with np.errstate(all="ignore"):
            for _ in range(NEWTON_STEPS):
                fresh = factors is None
                if fresh:
                    factors, renewals = factorise(y), renewals + 1
                step = factors.solve(residual(y).transpose(1, 0, 2).ravel(), side)[self.index]
                sizes = np.maximum(np.abs(y), np.abs(y - step)).max(axis=(1, 2))
                change = (np.abs(step).max(axis=(1, 2)) / np.maximum(sizes, 1e-14 * sizes.max() + 1e-300)).max()
                if (fresh and not np.isfinite(change)) or renewals > 8:
                    break
                if fresh or change < min(previous, 0.5):
                    y = y - step
                # Rounding sets a floor, which the most ill-conditioned problems reach before PRECISION.
                if change < PRECISION or (fresh and previous / 2 < change < 1e-8):
                    return y
                if not change < min(0.2 * previous, 0.3):
                    factors = None
                previous = change if np.isfinite(change) else np.inf
        self.factors = None
        raise Diverged


def simulated_stages(problem: Problem, schedule: Schedule, edges: Array) -> Array:
    """The states at the stages by an adaptive solver, for when Newton's method has no guess that is near enough."""
    t = element_times(edges)
    try:
        return simulated(problem, schedule, t.ravel()).states_at(t)
    except SolveError:
        raise Diverged from None


def invented_negatives(before: Array, after: Array, truth: Callable[[], Array]) -> Array | None:
    """The states that a pass has turned negative, if the `truth` does not bear it out.

    An element that is long beside a growth rate turns the growing state negative, and negative infections pay.
    """
    turned = _negative(after) & ~_negative(before)
    return turned if turned.any() and not _negative(truth())[turned].all() else None


def _negative(states: Array) -> Array:
    """Judged at the elements' ends: an inner stage may dip below zero harmlessly, as where an inflow sets in."""
    sizes = np.abs(states).max(axis=(1, 2))
    return states[..., -1].min(axis=1) < -1e-3 * sizes - 1e-12 * sizes.max()


def costates_along(problem: Problem, extremal: Extremal) -> Array:
    """The costates that one backward pass gives for these states, controls and multipliers."""
    form, t = problem.form, element_times(extremal.edges, WITH_START)
    point = (t, extremal.states, extremal.schedule.at(t), (), extremal.impulses)
    jumps = problem.evaluate(slopes(form.pointwise, form.states), *point)
    overall = np.where([limit.pointwise for limit in form.limits], 0.0, extremal.multipliers)
    passes = Passes(problem, extremal.edges, derived_adjoints(form), exact=True)
    return passes.backward(extremal.states[..., 1:], extremal.controls, overall, 0 * extremal.costates, jumps)
