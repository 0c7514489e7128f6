"""A plan of several spells on and off, on a grid whose periods stretch.

Moving a whole spell often changes the cost very little. On fixed periods it then stays where it is, and so it does on
any mesh. Here the speed of the clock in each period is one more control (Lee, Teo, Rehbock and Jennings, 1999).
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ocp.formulas.expression import ONE, TIME, node, number, substitute, symbol
from ocp.formulas.numeric import Array
from ocp.model.schedule import Schedule
from ocp.optimality.fixed_time import fixed_time
from ocp.optimality.layout import breaks
from ocp.optimality.problem import Limit, Problem, stepwise_signals
from ocp.optimality.sizes import limit_sizes
from ocp.optimality.start import Survey
from ocp.simulation.breaks import merged
from ocp.solving.search.grid import Grid
from ocp.solving.search.rows import Rows, rows_of

CLOCK, SPEED = "#clock", "#speed"
# A period may shrink to nothing, or grow to this many times its length.
MOST_STRETCH = 2.5
# A plan has a spell that can move if a switching control travels this many times its range.
SWINGS = 1.9
# Each break in time stays where it is, which takes one more equality.
MOST_BREAKS = 12
# Levels that differ by less than this share are one, and a period shorter than this share of the horizon is gone.
SAME_LEVEL, VANISHED = 1e-3, 1e-4


@dataclass(frozen=True, eq=False)
class Spells:
    """A plan with one period for each run of equal levels. `profiles` are shares, as (free control, period)."""

    edges: Array
    profiles: Array

    @property
    def pulsing(self) -> Array:
        """For each control, whether it has a spell that can move."""
        return np.abs(np.diff(self.profiles)).sum(axis=1) >= SWINGS

    @property
    def at_bounds(self) -> Array:
        """For each control and period, whether the level is on a bound."""
        return np.minimum(self.profiles, 1 - self.profiles) < SAME_LEVEL

    def on(self, edges: Array) -> Array:
        """The profiles on other periods, as they are in the middle of each."""
        return self.profiles[:, np.searchsorted(self.edges, (edges[1:] + edges[:-1]) / 2) - 1]


@dataclass(frozen=True, eq=False)
class StretchingGrid(Grid):
    # A switching time is only as exact as the peak that it causes, so no period is short of steps.
    least_steps: ClassVar[int] = 6

    def rows(self, survey: Survey, times: Array, period_of_step: Array) -> Rows:
        """Limits are watched at every step, or the spells would move their peaks to between two watches."""
        clocked, sizes = _with_clock(self.posed), limit_sizes(self.posed, survey.runs[0].samples)
        sizes = np.append(np.full(len(clocked.bounds) - len(sizes), self.edges[-1]), sizes)
        return rows_of(clocked, sizes, period_of_step, self.steps_after_breaks(times), watches=len(times))

    def spells_of(self, plan: Array) -> Spells:
        lengths = np.diff(self.edges) * MOST_STRETCH * plan[self.index[len(self.posed.low)]]
        kept = lengths > VANISHED * self.edges[-1]
        edges = np.append(0, np.cumsum(lengths[kept]))
        return joined(edges / edges[-1] * self.edges[-1], self.profiles(plan)[:, kept])


def spells_of(grid: Grid, plan: Array) -> Spells:
    """A control is off outside its window, where the search has left it at any level."""
    posed, profiles = grid.posed, grid.profiles(plan)
    times = grid.middles * grid.edges[-1]
    for profile, j in zip(profiles, posed.free, strict=True):
        control = posed.model.controls[posed.form.controls[j]]
        off = (posed.off[j] - posed.low[j]) / (posed.high[j] - posed.low[j])
        profile[(times < control.first) | (times > control.last)] = off
    return joined(grid.edges, profiles)


def joined(edges: Array, profiles: Array) -> Spells:
    """With neighbouring periods of equal levels made one."""
    starts = np.flatnonzero(np.append(True, np.abs(np.diff(profiles)).max(axis=0) > SAME_LEVEL))
    return Spells(np.append(edges[starts], edges[-1]), profiles[:, starts])


def schedule_of(problem: Problem, spells: Spells) -> Schedule:
    levels = np.tile(problem.low[:, None], len(spells.edges) - 1)
    levels[problem.free] += (problem.high - problem.low)[problem.free, None] * np.round(spells.profiles, 8)
    levels = levels.clip(problem.low[:, None], problem.high[:, None])
    return Schedule.from_pieces(spells.edges, levels, levels)


def can_stretch(problem: Problem) -> bool:
    """Only a switching control has spells. Held periods cannot stretch, and a level on a mixed limit is not steady."""
    if not problem.switching or problem.holds or problem.earliest < problem.latest:
        return False
    if len(breaks(problem, problem.latest)) - 2 > MOST_BREAKS:
        return False
    return not any(limit.pointwise and problem.controls_in(limit) for limit in problem.form.limits)


def has_spells(problem: Problem, spells: Spells) -> bool:
    return bool(spells.pulsing[np.isin(problem.free, problem.switching)].any())


def is_bang_bang(problem: Problem, spells: Spells) -> bool:
    return bool(spells.at_bounds[np.isin(problem.free, problem.switching)].all())


def stretching(grid: Grid, spells: Spells, tied: bool = False) -> tuple[StretchingGrid, Array]:
    """A grid with the periods of these spells, and their plan on it.

    If they are `tied`, a control's periods of equal level share one variable. Many spells then need few variables.
    """
    posed, peaks = grid.posed, (grid.fixed.problem.low[-1], grid.fixed.problem.high[-1])
    fixed = fixed_time(_with_clock(posed), 0.0, grid.edges[-1], peaks)
    edges = merged(breaks(posed, grid.edges[-1]), spells.edges, VANISHED)
    periods, profiles = np.arange(len(edges) - 1), spells.on(edges)
    index = np.full((len(fixed.problem.low), len(periods)), -1)
    for j, profile in zip(posed.free, profiles, strict=True):
        index[j] = index.max() + 1 + (np.unique(profile, return_inverse=True)[1] if tied else periods)
    index[len(posed.low)] = index.max() + 1 + periods
    index[len(posed.low) + 1 :] = index.max() + 1
    shares = np.full(index.max() + 1, 1 / MOST_STRETCH)
    shares[index[posed.free]] = profiles
    return StretchingGrid(posed, fixed, edges, index), shares


def jumps_of(problem: Problem, schedule: Schedule) -> Array:
    """The times at which a switching control jumps by over half its range."""
    times, j = np.unique(schedule.times), problem.switching
    rises = np.abs(schedule.at(times) - schedule.at(times, before=True))[j]
    return times[(rises > (problem.high - problem.low)[j, None] / 2).any(axis=0)]


def _with_clock(problem: Problem) -> Problem:
    """With the real time as a state, which must agree with t at each break and at the end.

    Steps in time stay functions of t. Each is constant from break to break, however the periods there stretch.
    """
    speed, marks = symbol(SPEED), breaks(problem, problem.latest)[1:]
    steps, exprs = stepwise_signals(problem.form)
    form = problem.form.with_exprs(substitute(exprs, {"t": symbol(CLOCK), **steps}))
    on_time = [Limit(CLOCK, "total", speed * node("step", number(mark) - TIME), equality=True) for mark in marks[:-1]]
    limits = (replace(x, expr=speed * x.expr) if x.kind == "total" else x for x in form.limits)
    form = replace(
        form,
        states=(*form.states, CLOCK),
        controls=(*form.controls, SPEED),
        rates=tuple(speed * rate for rate in (*form.rates, ONE)),
        running=speed * form.running,
        limits=(*on_time, Limit(CLOCK, "final", symbol(CLOCK), equality=True), *limits),
    )
    return replace(
        problem,
        form=form,
        initial=np.append(problem.initial, 0.0),
        low=np.append(problem.low, 0.0),
        high=np.append(problem.high, MOST_STRETCH),
        bounds=np.append(marks, problem.bounds),
    )
