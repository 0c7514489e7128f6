"""The coarse plans that the search tries: each free control is constant on a few dozen periods."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ocp.formulas.calculus import sparse_jacobian
from ocp.formulas.numeric import Array
from ocp.model.schedule import Schedule
from ocp.optimality.fixed_time import END, PEAK, FixedTime, fixed_time
from ocp.optimality.hamiltonian import slopes
from ocp.optimality.layout import breaks
from ocp.optimality.problem import Problem
from ocp.optimality.sizes import limit_sizes
from ocp.optimality.start import Survey
from ocp.simulation.breaks import merged, time_breaks
from ocp.solving.search.rows import Rows, rows_of

# Many controls get fewer periods each. Under limits the optimiser's work grows as the cube of the variables.
PERIODS, VARIABLES = 60, 120
PERIODS_UNDER_LIMITS, VARIABLES_UNDER_LIMITS = 40, 60
FEWEST_PERIODS = 15


@dataclass(frozen=True, eq=False)
class Grid:
    """A plan is a vector of shares, each from 0 at a control's lower bound to 1 at its upper.

    `index[j, k]` is the place in that vector of control j in period k, or -1 where the control is not free.
    The controls are those of `fixed`, so a free end time and a peak have a place too.
    The integrator takes `least_steps` or more in each period.
    """

    posed: Problem
    fixed: FixedTime
    edges: Array
    index: Array
    least_steps: ClassVar[int] = 1

    @property
    def count(self) -> int:
        return int(self.index.max()) + 1

    @property
    def middles(self) -> Array:
        """The middle of each period, as a share of the horizon."""
        return (self.edges[1:] + self.edges[:-1]) / 2 / self.edges[-1]

    @cached_property
    def weights(self) -> Array:
        """The share of the horizon for which each variable holds."""
        free = self.index >= 0
        return np.bincount(self.index[free], (free * np.diff(self.edges))[free]) / self.edges[-1]

    def rows(self, survey: Survey, times: Array, period_of_step: Array) -> Rows:
        """`times` are the ends of the integrator's steps."""
        sizes = limit_sizes(self.posed, survey.runs[0].samples)
        return rows_of(self.posed, sizes, period_of_step, self.steps_after_breaks(times))

    def steps_after_breaks(self, times: Array) -> Array:
        """The steps that begin where a limit may jump."""
        posed, end = self.posed, times[-1]
        jumps = time_breaks([limit.expr for limit in posed.form.limits], posed.model, end)
        steps = np.searchsorted(times, jumps - 1e-9 * end)
        return steps[(steps > 0) & (steps < len(times) - 1)]

    def bends(self, survey: Survey) -> Array:
        """For each variable, the curvature that the running cost alone has in it, with the controls in mid-range."""
        posed, run, found = self.posed, survey.runs[0].samples, np.zeros(self.count)
        rows, columns, entries = sparse_jacobian(slopes(posed.form.running, posed.form.controls), posed.form.controls)
        values = posed.evaluate(entries, run.t, run.x, (posed.low + posed.high) / 2) @ run.weights
        for j, column, value in zip(rows, columns, np.nan_to_num(values, posinf=0).clip(0), strict=True):
            if j == column and j in posed.free:
                found[self.index[j]] = value * (posed.high[j] - posed.low[j]) ** 2
        return found * self.weights

    def profiles(self, plan: Array) -> Array:
        """The shares of the model's own free controls, as (control, period)."""
        return plan[self.index[self.posed.free]]

    def with_profiles(self, plan: Array, profiles: Array) -> Array:
        """The plan with these profiles, averaged where a control is held for several periods."""
        index = self.index[self.posed.free]
        lengths = np.broadcast_to(np.diff(self.edges) / self.edges[-1], index.shape)
        sums = np.bincount(index.ravel(), (lengths * profiles).ravel(), self.count)
        return np.where(np.isin(np.arange(self.count), index), sums / self.weights, plan)

    def place_of(self, control: str) -> int | None:
        """The place of END or PEAK, if the problem has it."""
        j = self.fixed.index(control)
        return None if j is None else int(self.index[j, 0])

    def plan_of(self, schedule: Schedule) -> Array:
        posed, plan = self.posed, np.full(self.count, 0.5)
        times = self.edges[:-1, None] + np.diff(self.edges)[:, None] * (np.arange(4) + 0.5) / 4
        means = schedule.at(times * schedule.end / self.edges[-1]).mean(axis=2)
        profiles = (means - posed.low[:, None])[posed.free] / (posed.high - posed.low)[posed.free, None]
        if (place := self.place_of(END)) is not None:
            plan[place] = (schedule.end - posed.earliest) / (posed.latest - posed.earliest)
        return self.with_profiles(plan, profiles).clip(0, 1)

    def schedule_of(self, plan: Array) -> Schedule:
        problem, posed = self.fixed.problem, self.posed
        levels = problem.low[:, None] + (problem.high - problem.low)[:, None] * plan[self.index]
        edges = self.fixed.real_times(self.edges, levels[:, 0])
        levels = levels[: len(posed.low)].clip(posed.low[:, None], posed.high[:, None])
        schedule = Schedule.from_pieces(edges, levels, levels)
        if not posed.holds or posed.earliest == posed.latest:
            return schedule
        # Stretching the clock has moved the ends of holding periods, so each period takes the value at its middle.
        edges = merged(breaks(posed, edges[-1]), edges)
        middles = (edges[1:] + edges[:-1]) / 2
        levels = schedule.at(middles)
        for j, hold in posed.holds.items():
            levels[j] = schedule.at((hold.periods(edges) + 0.5) * hold.length - hold.elapsed)[j]
        return Schedule.from_pieces(edges, levels, levels)


def coarse_grid(problem: Problem, survey: Survey) -> Grid:
    free_horizon = problem.earliest < problem.latest
    end = survey.runs[0].schedule.end
    fixed = fixed_time(problem, 0.0, end, _possible_peaks(problem, survey))
    most, variables = (PERIODS_UNDER_LIMITS, VARIABLES_UNDER_LIMITS) if problem.form.limits else (PERIODS, VARIABLES)
    count = min(most, max(FEWEST_PERIODS, variables // max(len(problem.free), 1)))

    # A control that is held for many short periods is searched in groups of them.
    holds = {} if free_horizon else problem.holds
    groups = {j: replace(h, length=h.length * math.ceil(end / h.length / (1.5 * count))) for j, h in holds.items()}
    edges = np.array([0.0, end])
    for group in groups.values():
        edges = merged(edges, group.changes(end))
    if len(holds) < len(problem.free) or not problem.free:
        if not free_horizon and len(marks := breaks(problem, end)) <= count / 2:
            edges = merged(edges, marks)
        edges = merged(edges, np.linspace(0, end, count + 1), apart=0.3 / count)

    index = np.full((len(fixed.problem.low), len(edges) - 1), -1)
    for j in fixed.problem.free:
        if fixed.problem.form.controls[j] in (END, PEAK):
            own = np.zeros(len(edges) - 1, dtype=int)
        else:
            own = groups[j].periods(edges) if j in groups else np.arange(len(edges) - 1)
        index[j] = index.max() + 1 + np.unique(own, return_inverse=True)[1]
    return Grid(problem, fixed, edges, index)


def _possible_peaks(problem: Problem, survey: Survey) -> tuple[float, float]:
    """The range of the peaked quantity in the survey, and as much again to both sides."""
    exprs = [limit.expr for limit in problem.form.limits if limit.kind == "peak"]
    runs = [run.samples for run in survey.runs] if exprs else []
    values = np.concatenate([[], *(problem.evaluate(exprs, run.t, run.x, run.u)[0] for run in runs)])
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0, 1.0
    span = np.ptp(values) or abs(values[0]) or 1.0
    return values.min() - span, values.max() + span
