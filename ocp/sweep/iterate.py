"""One sweep, as a map from controls to the controls that minimise H, with the cost that guards each step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ocp.errors import SolveError
from ocp.model.numeric import Array
from ocp.model.problem import Problem
from ocp.model.schedule import Schedule
from ocp.simulation.breaks import breaks, periods
from ocp.simulation.extremal import NODES, WEIGHTS, Extremal, lagrange, with_starts
from ocp.simulation.hamiltonian import minimisers, slopes
from ocp.simulation.start import simulated
from ocp.sweep.laws import Laws
from ocp.sweep.passes import Diverged, Passes


@dataclass(frozen=True, eq=False)
class Penalty:
    """The augmented Lagrangian of the total and final limits (Rockafellar, 1974). Pointwise limits have weight 0."""

    multipliers: Array
    weights: Array


class Sweeper:
    """Holds a mesh and counts the sweeps made on it."""

    def __init__(self, problem: Problem, rules: Laws, edges: Array, penalty: Penalty) -> None:
        self.problem, self.rules, self.edges, self.penalty = problem, rules, edges, penalty
        self.passes = Passes(problem, edges, rules.adjoints, rules.exact)
        self.t = self.passes.t
        self.weights = np.diff(edges)[:, None] * WEIGHTS
        self.low, self.high = problem.low[:, None, None], problem.high[:, None, None]
        self.ranges = np.where(self.high > self.low, self.high - self.low, 1.0)
        self.pools = {j: _mean_over(periods(edges, hold), self.weights) for j, hold in problem.holds.items()}
        self.fixed = breaks(problem, edges[-1])
        self.sweeps = 0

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
            try:
                x = self.passes.forward(u, simulated(self.problem, self.schedule(u), self.t.ravel()).states_at(self.t))
            except SolveError:
                raise Diverged from None
        return Iterate(self, u, x, costates)

    def schedule(self, u: Array) -> Schedule:
        """Straight lines through the stages. After a break the first value is extrapolated."""
        restarts = np.isin(self.edges[:-1], self.fixed)
        starts = np.where(
            restarts,
            (u @ lagrange(NODES, np.array(0.0))).clip(self.low[..., 0], self.high[..., 0]),
            np.roll(u[..., 2], 1, 1),
        )
        starts = np.where(restarts & (np.ptp(u, axis=2) == 0), u[..., 0], starts)
        first = np.concatenate([starts[..., None], u[..., :2]], axis=2)
        times = self.edges[:-1, None] + np.diff(self.edges)[:, None] * np.array([0, *NODES[:2]])
        shape = (len(u), times.size)
        return Schedule.from_pieces(np.append(times, self.edges[-1]), first.reshape(shape), u.reshape(shape))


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

    def moved(self, u: Array) -> Iterate:
        return self.sweeper.at(u, self.x, self.costates)

    def extremal(self) -> Extremal:
        sweeper = self.sweeper
        states = with_starts(sweeper.problem.initial, self.x)
        impulses = np.zeros((len(self.multipliers), *states.shape[1:]))
        schedule = sweeper.schedule(self.u)
        return Extremal(sweeper.edges, states, self.u, self.costates, self.multipliers, impulses, schedule, self.cost)
