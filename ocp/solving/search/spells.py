"""A plan of several spells on and off, on a grid whose periods stretch.

Moving a whole spell often changes the cost very little. On fixed periods it then stays where it is, and so it does on
any mesh. Here the speed of the clock in each period is one more control (Lee, Teo, Rehbock and Jennings, 1999).
"""

from dataclasses import dataclass, replace

import numpy as np

from ocp.formulas.expression import ONE, substitute, symbol
from ocp.formulas.numeric import Array
from ocp.model.schedule import Schedule
from ocp.optimality.fixed_time import fixed_time
from ocp.optimality.layout import breaks
from ocp.optimality.problem import Limit, Problem
from ocp.optimality.sizes import limit_sizes
from ocp.optimality.start import Survey
from ocp.solving.search.grid import Grid
from ocp.solving.search.rows import Rows, rows_of

CLOCK, SPEED = "#clock", "#speed"
# A period may shrink to nothing, or grow to this many times its length.
MOST_STRETCH = 2.5
# A plan has a spell that can move if a switching control travels this many times its range.
SWINGS = 1.9
# Levels that differ by less than this share are one, and a period shorter than this share of the horizon is gone.
SAME_LEVEL, VANISHED = 1e-3, 1e-4


@dataclass(frozen=True, eq=False)
class StretchingGrid(Grid):
    def rows(self, survey: Survey, times: Array, period_of_step: Array) -> Rows:
        sizes = np.append(self.edges[-1], limit_sizes(self.posed, survey.runs[0].samples))
        return rows_of(_with_clock(self.posed), sizes, period_of_step, after_breaks=np.zeros(0, dtype=int))

    def schedule_of(self, plan: Array) -> Schedule:
        problem, count = self.fixed.problem, len(self.posed.low)
        levels = problem.low[:, None] + (problem.high - problem.low)[:, None] * plan[self.index]
        lengths = np.diff(self.edges) * levels[count]
        kept = lengths > VANISHED * self.edges[-1]
        edges = np.append(0, np.cumsum(lengths[kept]))
        own = levels[:count, kept].clip(self.posed.low[:, None], self.posed.high[:, None])
        return Schedule.from_pieces(np.append(edges[:-1] / edges[-1], 1) * self.edges[-1], own, own)


def has_spells(grid: Grid, plan: Array) -> bool:
    """Times that are fixed cannot stretch, and a control on a mixed limit is no constant."""
    problem = grid.posed
    if problem.holds or problem.earliest < problem.latest or len(breaks(problem, problem.latest)) > 2:
        return False
    if any(limit.pointwise and problem.controls_in(limit) for limit in problem.form.limits):
        return False
    return any(np.abs(np.diff(plan[grid.index[j]])).sum() >= SWINGS for j in problem.switching)


def stretching(grid: Grid, plan: Array) -> tuple[StretchingGrid, Array]:
    """A grid with one period for each run of equal levels in the plan, and the plan on it."""
    posed, peaks = grid.posed, (grid.fixed.problem.low[-1], grid.fixed.problem.high[-1])
    profiles = grid.profiles(plan)
    starts = np.flatnonzero(np.append(True, np.abs(np.diff(profiles)).max(axis=0) > SAME_LEVEL))
    fixed = fixed_time(_with_clock(posed), 0.0, grid.edges[-1], peaks)
    index = np.full((len(fixed.problem.low), len(starts)), -1)
    varying = [*posed.free, len(posed.low)]
    index[varying] = np.arange(len(varying) * len(starts)).reshape(len(varying), -1)
    shares = np.append(profiles[:, starts], np.full(len(starts), 1 / MOST_STRETCH))
    if len(index) > len(posed.low) + 1:
        index[-1], shares = len(shares), np.append(shares, plan[-1])
    return StretchingGrid(posed, fixed, np.append(grid.edges[starts], grid.edges[-1]), index), shares


def jumps_of(problem: Problem, schedule: Schedule) -> Array:
    """The times at which a switching control jumps by over half its range."""
    times, j = np.unique(schedule.times), problem.switching
    rises = np.abs(schedule.at(times) - schedule.at(times, before=True))[j]
    return times[(rises > (problem.high - problem.low)[j, None] / 2).any(axis=0)]


def _with_clock(problem: Problem) -> Problem:
    """With the real time as a state, which must reach the horizon at the end."""
    speed = symbol(SPEED)
    form = problem.form.with_exprs(substitute(problem.form.exprs, {"t": symbol(CLOCK)}))
    limits = (replace(x, expr=speed * x.expr) if x.kind == "total" else x for x in form.limits)
    form = replace(
        form,
        states=(*form.states, CLOCK),
        controls=(*form.controls, SPEED),
        rates=tuple(speed * rate for rate in (*form.rates, ONE)),
        running=speed * form.running,
        limits=(Limit(CLOCK, "final", symbol(CLOCK), equality=True), *limits),
    )
    return replace(
        problem,
        form=form,
        initial=np.append(problem.initial, 0.0),
        low=np.append(problem.low, 0.0),
        high=np.append(problem.high, MOST_STRETCH),
        bounds=np.append(problem.latest, problem.bounds),
    )
