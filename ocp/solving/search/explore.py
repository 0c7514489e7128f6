"""The search: descend from many starts, vary the best plan, and keep each distinct optimum."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ocp import clock
from ocp.errors import SolveError
from ocp.formulas.numeric import Array
from ocp.model.schedule import Schedule
from ocp.optimality.fixed_time import END
from ocp.optimality.problem import Problem
from ocp.optimality.start import Start, Survey, simulated
from ocp.solving.search import spells, starts
from ocp.solving.search.descent import Objective, Reached, descend, evaluated, within_means
from ocp.solving.search.grid import coarse_grid
from ocp.solving.search.shooting import INTEGRATORS, shooting_on
from ocp.solving.search.timing import Timed, Timing
from ocp.solving.strategies import SAME_STRATEGY, distance

_log = logging.getLogger("ocp")

# A descent is arriving at a known optimum once the controls differ by less than this share of what they use.
# Optima with switches lie closer together.
ARRIVING, ARRIVING_WITH_SWITCHES = 0.08, 0.02
# Two plans are one optimum if they are within twice that, or if their costs agree to this share.
SAME_COST = 2e-5
# If a plan's cost is wrong by the first share, the integrator is replaced. By the second, the plan is dropped.
MISLED, USELESS = 0.02, 0.2
# The best plan is varied again each time that it improves, up to this many times.
ROUNDS = 4
# Further starts and variations are tried only if the first ones took fewer steps of the integrator than this.
WORK_FOR_MORE = 1_500_000
# A problem is small if one run takes fewer arithmetic operations than this. It then gets the further starts too, and
# its descents run to their ends, since two smooth optima can lie nearer together than ARRIVING.
SMALL = 50_000
# The spells of so many plans are moved, if they cost within this share of the best.
MOST_MOVED, WORTH_MOVING = 5, 0.01
# The search may take this share of the time limit.
SEARCH_TIME = 0.3
CUT_SHORT = (
    "The time limit cut the search short, so a better strategy may have been missed. Raise it to search in full."
)


@dataclass(frozen=True, eq=False)
class RoughPlan:
    """A local optimum on the search's grid. `feasible` says whether it keeps the limits at the grid's points."""

    run: Start
    cost: float
    feasible: bool
    shares: Array


class Search:
    """Holds the distinct optima that descents have reached, best first, and counts the starts."""

    def __init__(self, problem: Problem, survey: Survey) -> None:
        self.problem, self.survey = problem, survey
        self.grid = coarse_grid(problem, survey)
        self.shooting = shooting_on(self.grid, survey, survey.runs)
        self._runs = list(survey.runs)
        self.optima: list[Reached] = []
        self.starts = 0
        self.cut_short = False
        best = survey.runs[0]
        self._template = self.grid.plan_of(best.schedule)
        self._idle = self.grid.plan_of(Schedule.constant(problem.off, best.schedule.end))
        self._objective = self._objective_near(best)

    def explore(self, more: int = 0, given: Schedule | None = None) -> None:
        """`more` adds that many random starts, and `given` one more of the caller's."""
        grid, rng = self.grid, np.random.default_rng(0)
        self._from_plans([self._template, *([grid.plan_of(given)] if given else [])])
        self._from_profiles(starts.first_starts(grid))
        if (place := grid.place_of(END)) is not None:
            ends = (np.where(np.arange(grid.count) == place, share, self._template) for share in (0.03, 0.25, 0.6, 1))
            self._from_plans(ends)
        rugged = len(self.optima) > 1 or self.problem.linear or not all(found.feasible for found in self.optima)
        rugged = rugged and self.shooting.work < WORK_FOR_MORE
        if rugged or self._is_small:
            self._from_profiles(starts.further_starts(grid))
        self._from_profiles(islice(starts.random_starts(grid, rng), more))
        for _ in range(ROUNDS if self.optima else 0):
            best = self.optima[0]
            profiles = grid.profiles(best.plan)
            self._from_plans([grid.with_profiles(best.plan, starts.nudged(profiles, rng))], thorough=True)
            if rugged and best.feasible:
                self._from_plans(grid.with_profiles(best.plan, other) for other in starts.variations(grid, profiles))
            if self._same(best, self.optima[0]):
                break
        _log.debug("search: %d starts, costs %s", self.starts, [(f"{o.cost:.6g}", o.feasible) for o in self.optima])

    def descend_from(self, schedule: Schedule) -> None:
        self._from_plans([self.grid.plan_of(schedule)])

    def plans(self, count: int) -> list[RoughPlan]:
        """The best optima under which the model can be simulated."""
        plans = list(islice(filter(None, map(self._rough, self.optima)), count))
        if plans and spells.can_stretch(self.problem):
            plans = self._with_best_times(plans)
            self.cut_short |= clock.expired()
        return sorted(plans, key=lambda plan: (not plan.feasible, plan.cost * plan.feasible))

    def _with_best_times(self, plans: list[RoughPlan]) -> list[RoughPlan]:
        timing = Timing(self.shooting, self.survey, self._objective)
        most = self.optima[0].cost + WORTH_MOVING * self._objective.size
        close = [plan for plan in plans[:MOST_MOVED] if plan.feasible and plan.cost < most]
        own = {plan: spells.spells_of(self.grid, plan.shares) for plan in close}
        in_cycles = timing.best_in_cycles(list(own.values())) if close else []
        found = [self._retimed(close[0], timed) for timed in in_cycles]
        if found and found[0] is not close[0]:
            # The search's other plans of this strategy are only worse patterns of cycles.
            plans = [plan for plan in plans if self._differ(plan, close[0])]
        else:
            found = []
        for plan in plans:
            can_move = plan in own and spells.has_spells(self.problem, own[plan]) and not clock.expired()
            found.append(self._retimed(plan, timing.moved(own[plan])) if can_move else plan)
        return found

    def _differ(self, one: RoughPlan, other: RoughPlan) -> bool:
        return distance(self.problem, one.run.schedule, other.run.schedule) > SAME_STRATEGY

    def _retimed(self, plan: RoughPlan, timed: Timed) -> RoughPlan:
        try:
            run = simulated(self.problem, spells.schedule_of(self.problem, timed.spells))
        except SolveError:
            return plan
        _log.debug("search: with its spells moved, %.7g becomes %.7g", plan.run.cost, run.cost)
        if not (timed.feasible and run.cost < plan.run.cost):
            return plan
        return replace(plan, run=replace(run, jumps=spells.jumps_of(self.problem, run.schedule)), cost=timed.cost)

    def is_saddle(self, plan: RoughPlan) -> bool:
        """Whether a descent from just beside this plan leaves it for a cheaper one."""
        grid, here = self.grid, evaluated(self.shooting, plan.shares)
        beside = grid.with_profiles(here.plan, starts.nudged(grid.profiles(here.plan), np.random.default_rng(0)))
        reached = descend(self.shooting, beside, self._objective, lambda _: False)
        return reached.rank < here.rank and not self._same(reached, here)

    def tightened(self, plan: RoughPlan, margin: float) -> RoughPlan | None:
        """The optimum near this one with each inequality tightened by a share, so that it also holds between points."""
        return self._rough(descend(self.shooting, plan.shares, self._objective, lambda _: False, margin))

    def _rough(self, reached: Reached) -> RoughPlan | None:
        try:
            run = simulated(self.problem, self.grid.schedule_of(np.round(reached.plan, 8)))
        except SolveError:
            return None
        return RoughPlan(run, reached.cost, reached.feasible, reached.plan)

    def _objective_near(self, run: Start) -> Objective:
        if not np.isfinite(run.cost):
            return Objective(0.0, self.survey.cost_scale.least)
        return Objective(run.cost, self.survey.cost_scale.size(self.problem, run.samples, run.cost))

    def _from_profiles(self, profiles: Iterable[Array]) -> None:
        if self.problem.free:
            idle = self.grid.with_profiles(self._template, self.grid.profiles(self._idle))
            plans = (self.grid.with_profiles(self._template, profile) for profile in profiles)
            self._from_plans(within_means(self.shooting, plan, idle) for plan in plans)

    def _from_plans(self, plans: Iterable[Array], thorough: bool = False) -> None:
        for plan in plans:
            if clock.expired():
                self.cut_short = True
                return
            self.starts += 1
            self._descend(plan, (lambda _: False) if thorough else self._known)

    def _descend(self, plan: Array, known: Callable[[Array], bool]) -> None:
        """A descent seeks out any error of a fixed step that lowers the cost. If it has, a better step takes over."""
        reached = descend(self.shooting, plan, self._objective, known)
        leads = not self.optima or reached.rank < self.optima[0].rank
        if not np.isfinite(reached.cost) or not (leads or reached.settled):
            return
        if any(self._same(reached, other) for other in self.optima):
            self._keep(reached)
            return
        rough = self._rough(reached)
        error = self.shooting.error_on([rough.run]) if rough else np.inf
        if rough and error > MISLED and self.shooting.integrator + 1 < len(INTEGRATORS) and not clock.expired():
            self._runs.append(rough.run)
            self.shooting = shooting_on(self.grid, self.survey, self._runs, self.shooting.integrator + 1)
            self.optima = sorted((evaluated(self.shooting, old.plan) for old in self.optima), key=lambda old: old.rank)
            self._descend(plan, known)
        elif error <= USELESS:
            self._keep(reached)

    def _keep(self, reached: Reached) -> None:
        twins = [other for other in self.optima if self._same(other, reached)]
        others = [other for other in self.optima if other not in twins and (other.settled or other.rank < reached.rank)]
        self.optima = sorted(
            [*others, min([*twins, reached], key=lambda found: found.rank)], key=lambda found: found.rank
        )
        # Tolerances are shares of the best cost so far, which may be decades below that of any constant control.
        best, objective = self.optima[0], self._objective
        far = abs(best.cost - objective.offset) > 0.5 * objective.size
        if best is reached and best.feasible and far and (rough := self._rough(best)):
            self._objective = self._objective_near(rough.run)

    def _distance(self, one: Array, other: Array) -> float:
        weights = self.grid.weights
        used = max(weights @ np.abs(one - self._idle), weights @ np.abs(other - self._idle), 1e-4)
        return float(weights @ np.abs(one - other) / used)

    @property
    def _is_small(self) -> bool:
        return self.shooting.operations < SMALL

    def _known(self, plan: Array) -> bool:
        if self._is_small and not self.problem.linear:
            return False
        near = ARRIVING_WITH_SWITCHES if self.problem.linear else ARRIVING
        return any(found.feasible and self._distance(found.plan, plan) < near for found in self.optima)

    def _same(self, one: Reached, other: Reached) -> bool:
        tied = one.feasible == other.feasible and abs(one.cost - other.cost) <= SAME_COST * self._objective.size
        return tied or self._distance(one.plan, other.plan) < 2 * (
            ARRIVING_WITH_SWITCHES if self.problem.linear else ARRIVING
        )
