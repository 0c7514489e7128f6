"""One sweep, as a map from controls to the controls that minimise H, with the cost that guards each step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ocp.formulas.numeric import Array
from ocp.model.schedule import Schedule
from ocp.optimality.extremal import NODES, WEIGHTS, WITH_START, Extremal, lagrange, with_starts
from ocp.optimality.hamiltonian import minimisers, slopes
from ocp.optimality.layout import breaks
from ocp.optimality.problem import Problem
from ocp.optimality.sizes import Samples
from ocp.sweep.laws import Laws
from ocp.sweep.passes import Diverged, Passes, invented_negatives, simulated_stages


@dataclass(frozen=True, eq=False)
class Penalty:
    """The augmented Lagrangian of the total and final limits (Rockafellar, 1974). Pointwise limits have weight 0."""

    multipliers: Array
    weights: Array


class Sweeper:
    """Holds a mesh, counts the sweeps made on it, and marks the elements that proved `too_long` for some step."""

    def __init__(self, problem: Problem, rules: Laws, edges: Array, penalty: Penalty) -> None:
        self.problem, self.rules, self.edges, self.penalty = problem, rules, edges, penalty
        self.passes = Passes(problem, edges, rules.adjoints, rules.exact)
        self.t = self.passes.t
        self.weights = np.diff(edges)[:, None] * WEIGHTS
        self.low, self.high = problem.low[:, None, None], problem.high[:, None, None]
        self.ranges = np.where(self.high > self.low, self.high - self.low, 1.0)
        self.pools = {j: _mean_over(hold.periods(edges), self.weights) for j, hold in problem.holds.items()}
        self.fixed = breaks(problem, edges[-1])
        self.sweeps = 0
        self.too_long = np.zeros(len(self.t), dtype=bool)

    def pooled(self, values: Array) -> Array:
        """With each held control's row replaced by its means over periods."""
        values = values.copy()
        for j, pool in self.pools.items():
            values[j] = pool(values[j])
        return values

    def at(self, u: Array, states: Array, costates: Array) -> Iterate:
        """The forward pass under `u`. `states` and `costates` are only where Newton's method begins."""
        u = self.pooled(u).clip(self.low, self.high)
        try:
            x = self.passes.forward(u, states)
        except Diverged:
            x = self.passes.forward(u, self._simulated(u))
        turned = invented_negatives(states, x, lambda: self._simulated(u))
        if turned is not None:
            self.too_long[(x[turned, :, -1] < 0).any(axis=0).argmax()] = True
            raise Diverged
        return Iterate(self, u, x, costates)

    def _simulated(self, u: Array) -> Array:
        return simulated_stages(self.problem, self.schedule(u), self.edges)

    def schedule(self, u: Array) -> Schedule:
        """Straight lines between the stage times. After a break the first value is extrapolated.

        Lines through the stages themselves would be biased, so the two inner values are moved to keep each element's
        mean and first moment.
        """
        restarts = np.isin(self.edges[:-1], self.fixed)
        ends = u[..., 2:]
        extrapolated = (ends + (u - ends) @ lagrange(NODES, np.zeros(1)).T).clip(self.low, self.high)
        starts = np.where(restarts[:, None], extrapolated, np.roll(ends, 1, axis=1))
        inner = (ends + (np.concatenate([starts, u[..., :2]], axis=2) - ends) @ _UNBIASED).clip(self.low, self.high)
        times = self.edges[:-1, None] + np.diff(self.edges)[:, None] * WITH_START[:3]
        first, last = (
            np.concatenate(pair, axis=2).reshape(len(u), times.size) for pair in ((starts, inner), (inner, ends))
        )
        return Schedule.from_pieces(np.append(times, self.edges[-1]), first, last)


def _unbiased() -> Array:
    """The map from an element's start and first two stages, less its end, to the two inner values, less its end."""
    before, node, after = np.array([0, *WITH_START[:2]]), WITH_START[:3], NODES
    hats = (after - before) / 2 * np.array([[1, 1, 1], (before + node + after) / 3])
    wanted = np.column_stack([-hats[:, 0], WEIGHTS[:2] * np.array([[1, 1], NODES[:2]])])
    return np.linalg.solve(hats[:, 1:], wanted).T


_UNBIASED = _unbiased()


def _mean_over(period: Array, weights: Array) -> Callable[[Array], Array]:
    _, starts, member = np.unique(period, return_index=True, return_inverse=True)
    lengths = np.add.reduceat(weights.sum(axis=1), starts)

    def pool(values: Array) -> Array:
        means = np.add.reduceat((values * weights).sum(axis=-1), starts, axis=-1) / lengths
        return np.broadcast_to(means[..., member, None], values.shape)

    return pool


class Iterate:
    """Controls with their states and cost. The backward pass is made only when something asks for it."""

    def __init__(self, sweeper: Sweeper, u: Array, x: Array, costate_guess: Array) -> None:
        self.sweeper, self.u, self.x, self._costate_guess = sweeper, u, x, costate_guess
        problem, penalty = sweeper.problem, sweeper.penalty
        form = problem.form
        running, final, *curves = problem.evaluate(form.exprs[len(x) :], sweeper.t, x, u)
        self.cost = float((running * sweeper.weights).sum() + final[-1, -1])
        self.size = float((np.abs(running) * sweeper.weights).sum() + abs(final[-1, -1]))
        values = [
            (c * sweeper.weights).sum() if x.kind == "total" else c[-1, -1]
            for x, c in zip(form.limits, curves, strict=True)
        ]
        self.excess = np.where(penalty.weights > 0, np.array(values) - problem.bounds, 0.0)
        pushed = penalty.multipliers + penalty.weights * self.excess
        self.multipliers = np.where([limit.equality for limit in form.limits], pushed, pushed.clip(0))
        charges = (self.multipliers**2 - penalty.multipliers**2) / (
            2 * np.where(penalty.weights > 0, penalty.weights, 1)
        )
        self.merit = self.cost + float(charges.sum())
        if not np.isfinite(self.merit):
            raise Diverged

    @cached_property
    def costates(self) -> Array:
        self.sweeper.sweeps += 1
        return self.sweeper.passes.backward(self.x, self.u, self.multipliers, self._costate_guess)

    def _evaluate(self, exprs: tuple, u: Array) -> Array:
        return self.sweeper.problem.evaluate(exprs, self.sweeper.t, self.x, u, self.costates, self.multipliers)

    @cached_property
    def gradient(self) -> Array:
        """dH/du."""
        form = self.sweeper.problem.form
        return np.nan_to_num(self._evaluate(slopes(form.hamiltonian, form.controls), self.u), posinf=1e30, neginf=-1e30)

    @cached_property
    def step(self) -> Array:
        """The undamped change: to the stated laws, clipped, and for other controls to H's minimum."""
        sweeper, u = self.sweeper, self.u.copy()
        stated = sweeper.rules.controls
        u[list(stated)] = self._evaluate(tuple(stated.values()), u)
        # A law such as sqrt(negative) has no value where the minimum lies on a bound.
        derived = [j for j in sweeper.problem.free if j not in stated or (sweeper.rules.exact and np.isnan(u[j]).any())]
        u[derived] = self.u[derived]
        point = (sweeper.t, self.x, u.clip(sweeper.low, sweeper.high), self.costates, self.multipliers)
        step = minimisers(sweeper.problem, point, derived, pools=sweeper.pools) - self.u
        if not np.isfinite(step).all():
            raise Diverged
        return step

    @cached_property
    def change(self) -> float:
        """The largest mean undamped change of a control, as a share of its range."""
        sweeper = self.sweeper
        return float((np.abs(self.step) / sweeper.ranges * sweeper.weights).sum(axis=(1, 2)).max() / sweeper.edges[-1])

    @cached_property
    def descent(self) -> float:
        """The cost that the undamped change would save, to first order. For a convex problem it bounds what is left."""
        return -float((self.gradient * self.step * self.sweeper.weights).sum())

    @property
    def samples(self) -> Samples:
        t, weights = self.sweeper.t.ravel(), self.sweeper.weights.ravel()
        return Samples(t, weights, self.x.reshape(-1, len(t)), self.u.reshape(-1, len(t)))

    def moved(self, u: Array) -> Iterate:
        return self.sweeper.at(u, self.x, self.costates)

    def extremal(self) -> Extremal:
        sweeper = self.sweeper
        states = with_starts(sweeper.problem.initial, self.x)
        impulses = np.zeros((len(self.multipliers), *states.shape[1:]))
        schedule = sweeper.schedule(self.u)
        return Extremal(sweeper.edges, states, self.u, self.costates, self.multipliers, impulses, schedule, self.cost)
