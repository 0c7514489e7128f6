"""A problem on one mesh, as a function of its controls' levels alone."""

from dataclasses import dataclass

import numpy as np

from ocp.formulas.numeric import Array
from ocp.model.schedule import Schedule
from ocp.optimality.extremal import WEIGHTS, WITH_START, Extremal, element_times, with_starts
from ocp.optimality.fixed_time import END, PEAK, fixed_time
from ocp.optimality.layout import breaks, layout
from ocp.optimality.problem import Problem
from ocp.optimality.refinement.loop import Guess
from ocp.optimality.sizes import limit_sizes
from ocp.sweep.laws import derived_adjoints
from ocp.sweep.passes import Diverged, Passes, simulated_stages

# A squared swing of a switching control costs this share of the cost. That settles ties, where it would else chatter.
CHANGE_PENALTY = 1e-7
# An interior-point method stops short of a bound. A level within this share of those in use is put on it.
HAIR = 1e-5


@dataclass(frozen=True, eq=False)
class Run:
    """The forward pass under some levels. `x` and `u` are (quantity, element, start and stages).

    `objective` is the cost and the penalty on changes, over the cost's size. Each of `rows` is at most 0 if it is kept.
    """

    shares: Array
    x: Array
    u: Array
    cost: float
    objective: float
    rows: Array


class Discrete:
    """Levels are shares of a control's range. On element k, free control j runs from `first[j, k]` to `last[j, k]`.

    Each element has four slots for each limit, one for each of its points, and then four for each free control's
    bounds. `used` marks the slots that are rows. A total or final limit has the last point of the last element.
    """

    def __init__(self, posed: Problem, edges: Array, guess: Guess, size: float) -> None:
        self.posed, self.edges, self.size = posed, edges, size
        self.fixed = fixed_time(posed, breaks(posed, edges[-1])[-2], edges[-1], _possible_peaks(posed, guess))
        self.problem = problem = self.fixed.problem
        self.t, self.quadrature = element_times(edges, WITH_START), np.diff(edges)[:, None] * WEIGHTS
        self.passes = Passes(problem, edges, derived_adjoints(problem.form), exact=True)
        self.limit_sizes = limit_sizes(posed, guess.samples)
        self.ranges = (problem.high - problem.low)[problem.free]

        self.layout = levels = layout(posed, edges)
        constant = [(0,) * levels.count] * (len(problem.low) - len(posed.low))
        first, last = (np.array([*ends, *constant])[problem.free] for ends in (levels.first, levels.last))
        counts = last[:, -1] + 1
        self.first, self.last = (ends + (np.cumsum(counts) - counts)[:, None] for ends in (first, last))
        self.sloped = first != last
        self.restarts = first != np.column_stack([np.full(len(first), -1), last[:, :-1]])
        self.change_penalties = CHANGE_PENALTY * np.isin(problem.free, posed.switching)
        self.used, self.weights, self.equalities, self.is_bound = self._rows()

    def _rows(self) -> tuple[Array, Array, Array, Array]:
        """The slots in use, and for each row the share of the horizon that it stands for, and its kind."""
        form, lengths = self.posed.form, np.diff(self.edges) / self.edges[-1]
        weights = np.zeros((len(form.limits) + len(self.first), len(lengths), 4))
        for i, limit in enumerate(form.limits):
            if limit.pointwise:
                weights[i] = self.layout.points_of(limit, form.controls_in(limit)) * lengths[:, None] / 3
            else:
                weights[i, -1, -1] = 1.0
        spans = np.bincount(np.append(self.first, self.last), np.tile(lengths / 2, 2 * len(self.first)))
        of_first, of_last = self.restarts * spans[self.first], self.sloped * spans[self.last]
        weights[len(form.limits) :] = np.stack([of_first, of_first, of_last, of_last], axis=-1)
        used = weights > 0
        group = np.nonzero(used)[0]
        equalities = [i for i, limit in enumerate(form.limits) if limit.equality]
        return used, weights[used], np.isin(group, equalities), group >= len(form.limits)

    def by_slot(self, rows: Array) -> Array:
        """A value for each row, as (limit or control, element, slot)."""
        slots = np.zeros(self.used.shape)
        slots[self.used] = rows
        return slots

    def shares_of(self, guess: Guess) -> Array:
        problem = self.problem
        levels = self.layout.levels(guess.schedule, self.edges)
        if self.fixed.index(END) is not None:
            levels.append(self.edges[-1:])
        if self.fixed.index(PEAK) is not None:
            levels.append((problem.low[-1:] + problem.high[-1:]) / 2)
        shares = [(levels[j] - problem.low[j]) / (problem.high[j] - problem.low[j]) for j in problem.free]
        return np.concatenate(shares).clip(0, 1)

    def controls(self, shares: Array) -> Array:
        problem = self.problem
        u = np.tile(problem.low[:, None, None], (1, *self.t.shape))
        first, last = shares[self.first, None], shares[self.last, None]
        u[problem.free] += self.ranges[:, None, None] * (first + (last - first) * WITH_START)
        return u

    def run(self, shares: Array, stages: Array) -> Run:
        """`stages` is a guess at the states. Raises Diverged."""
        problem, u = self.problem, self.controls(shares.clip(0, 1))
        x = with_starts(problem.initial, self.passes.forward(u[..., 1:], stages))
        running, final, *curves = problem.evaluate(problem.form.exprs[len(x) :], self.t, x, u)
        cost = float((running[:, 1:] * self.quadrature).sum() + final[-1, -1])
        slots = np.empty(self.used.shape)
        for i, (limit, curve) in enumerate(zip(problem.form.limits, curves, strict=True)):
            value = (curve[:, 1:] * self.quadrature).sum() if limit.kind == "total" else curve
            slots[i] = (value - problem.bounds[i]) / self.limit_sizes[i]
        first, last = shares[self.first], shares[self.last]
        slots[len(curves) :] = np.stack([-first, first - 1, -last, last - 1], axis=-1)
        objective = cost / self.size + float(self.change_penalties @ ((last - first) ** 2).sum(axis=1))
        if not (np.isfinite(objective) and np.isfinite(slots[self.used]).all()):
            raise Diverged
        return Run(shares, x, u, cost, objective, slots[self.used])

    def multipliers(self, prices: Array) -> tuple[Array, Array]:
        """In the model's units: the multiplier of each total or final limit, and each pointwise limit's impulses."""
        limits = self.problem.form.limits
        slots = self.by_slot(prices)[: len(limits)] * (self.size / self.limit_sizes)[:, None, None]
        pointwise = np.array([limit.pointwise for limit in limits], dtype=bool)
        return np.where(pointwise, 0.0, slots[:, -1, -1]), slots * pointwise[:, None, None]

    def mesh_of(self, shares: Array) -> Array:
        """The edges in real time, which differ from the clock's where the horizon is free."""
        return self.fixed.real_times(self.edges, self.controls(shares)[:, 0, 0])

    def schedule_of(self, shares: Array) -> Schedule:
        posed = self.posed
        levels = np.tile(posed.low[:, None], (2, 1, len(self.t)))
        for row, j in enumerate(posed.free):
            own = shares[np.array([self.first[row], self.last[row]])]
            hair = HAIR * own.max()
            between = posed.low[j] + self.ranges[row] * own
            levels[:, j] = np.where(own < hair, posed.low[j], np.where(own > 1 - hair, posed.high[j], between))
        return Schedule.from_pieces(self.mesh_of(shares), *levels)

    def simulated(self, shares: Array) -> Array:
        return simulated_stages(self.posed, self.schedule_of(shares), self.mesh_of(shares))

    def extremal(self, run: Run, costates: Array, prices: Array) -> Extremal:
        overall, impulses = self.multipliers(prices)
        multipliers = overall + impulses.sum(axis=(1, 2))
        controls, schedule = run.u[: len(self.posed.low), :, 1:], self.schedule_of(run.shares)
        return Extremal(self.mesh_of(run.shares), run.x, controls, costates, multipliers, impulses, schedule, run.cost)


def _possible_peaks(problem: Problem, guess: Guess) -> tuple[float, float]:
    """A range about the guess's peak, which is wide enough for any plan near it."""
    exprs, run = [limit.expr for limit in problem.form.limits if limit.kind == "peak"], guess.samples
    if not exprs:
        return 0.0, 1.0
    values = problem.evaluate(exprs, run.t, run.x, run.u)[0]
    top, span = np.nanmax(values), 3 * (np.nanmax(np.abs(values)) or 1.0)
    return top - span, top + span
