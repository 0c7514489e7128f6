"""Search, then IPOPT on the best few plans, then the sweep. What comes of it is the evidence for a verdict."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

from ocp import clock
from ocp.collocation.collocate import FINE, ROUGH
from ocp.errors import SolveError
from ocp.model.conditions import stated_conditions
from ocp.model.schedule import Schedule
from ocp.optimality.extremal import Extremal
from ocp.optimality.problem import Problem
from ocp.optimality.refinement.optimum import Optimum
from ocp.optimality.refinement.rule import Accuracy
from ocp.optimality.start import Start, simulated, survey
from ocp.solving.evidence.candidates import Candidates
from ocp.solving.evidence.feasibility import OutOfReach, feasible_controls
from ocp.solving.evidence.plans_seen import PlansSeen
from ocp.solving.options import Options
from ocp.solving.search.explore import SEARCH_TIME, RoughPlan, Search
from ocp.solving.solution import AGREEMENT, WIDER_AGREEMENT
from ocp.solving.strategies import SAME_STRATEGY, distance
from ocp.solving.sweeping import wrong_formulas
from ocp.solving.verdict import Evidence, verdict
from ocp.sweep.sweep import Swept, sweep

# The shares of the time that is left which these phases may take. The sweep has the rest.
FIRST_PLAN_TIME, RIVALS_TIME = 0.9, 0.5
# IPOPT refines this many of the search's plans at most, and the sweep starts from this many.
PLANS, SWEEP_STARTS = 4, 3
# A rival whose rough cost is within this share of the best may yet win on a fine mesh.
CLOSE = 3e-4
# So may a plan whose cost on the search's grid is within this share. The others matter only as alternatives.
CLOSE_ON_THE_GRID = 0.02
# Two answers whose controls differ by less than this share of what they use are one plan.
SAME_PLAN = 0.05
# A plan of the search is tightened by these shares in turn, until it keeps its limits between the grid's points too.
MARGINS = (2e-3, 2e-2)


@dataclass(frozen=True, eq=False)
class SweepOutcome:
    """The sweep's answer, or in `reason` why there is none."""

    swept: Swept | None = None
    reason: str = ""


class Inquiry:
    """Raises SolveError if the model cannot be simulated at all."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options
        self.survey = survey(problem)
        self.candidates = Candidates(problem, self.survey, options)
        self.plans_seen = PlansSeen(problem)
        self.search: Search | None = None
        self.plans: list[RoughPlan] = []
        self.sweep_outcome = SweepOutcome()
        self.infeasible: OutOfReach | None = None
        self.search_was_cut = self.out_of_time = False
        self._from_sweep: list[Start] = []
        self._seen = 0

    def run(self, warm: Extremal | Schedule | None) -> None:
        """`warm` is the answer to a similar problem. It is one more start, and never the only one unless `local`."""
        try:
            self._look_widely(warm.schedule if isinstance(warm, Extremal) else warm)
            with clock.phase(FIRST_PLAN_TIME):
                self._first_answer(warm)
                self.out_of_time = clock.expired()
            with clock.phase(RIVALS_TIME):
                self._rivals()
            if self.options.verify and not self._is_hopeless():
                self._run_sweep()
            if verdict(self.evidence(), self.options.verify) == "failed":
                self._find_feasible_plan()
        except clock.OutOfTime:
            self.out_of_time = True

    def evidence(self) -> Evidence:
        for candidate in self.candidates.found[self._seen :]:
            self.plans_seen.add(candidate.optimum.replay)
        self._seen = len(self.candidates.found)
        best, swept = self.candidates.best, self.sweep_outcome.swept
        if best is None:
            return Evidence(None)
        return Evidence(
            best.certificate,
            best.cost,
            best.optimum.replay_size,
            tolerance(best.optimum),
            self.plans_seen.lowest(best.optimum)[0],
            swept.cost if swept and swept.arrived else None,
            independent=best.origin not in self._from_sweep,
        )

    def _passes_without_sweep(self) -> bool:
        """Whether the best answer so far passes every check but the sweep's."""
        return verdict(self.evidence()) != "failed"

    def _needs_no_other_start(self) -> bool:
        """Whether the best answer so far passes, or has a fault that lies in a fixed mesh or in the model."""
        best = self.candidates.best
        return self._passes_without_sweep() or bool(best and (self.options.elements or best.certificate.only_negative))

    def _is_hopeless(self) -> bool:
        """Whether the solve fails for a reason that the sweep could not mend."""
        return bool(self.infeasible) or (self._needs_no_other_start() and not self._passes_without_sweep())

    def _look_widely(self, given: Schedule | None) -> None:
        if self.options.local:
            return
        with clock.phase(SEARCH_TIME):
            self.search = search = Search(self.problem, self.survey)
            search.explore(self.options.starts - 1, given)
            self.plans, self.search_was_cut = search.plans(2 * PLANS), search.cut_short
        for plan in self.plans[:1]:
            self.plans_seen.play(plan.run.schedule)

    def _first_answer(self, warm: Extremal | Schedule | None) -> None:
        candidates, constants = self.candidates, self.survey.runs
        first = self.plans[0].run if self.plans else constants[0]
        if isinstance(warm, Extremal):
            # Optima with switches lie close together, so there a warm start is only one of the search's starts.
            alike = not self.problem.linear and distance(self.problem, warm.schedule, first.schedule) < SAME_STRATEGY
            if alike or not self.plans:
                candidates.from_guess(self.problem, warm, first, FINE)
        elif warm and not self.plans:
            self._refine_schedule(warm, near=True)
        if self.plans and not self.plans[0].feasible:
            self._seek_feasible_start()
        # With each start goes whether it is nearly optimal, so that IPOPT must stay close to it.
        starts = [(plan.run, True) for plan in self.plans[:2]] + [(run, False) for run in constants[:2]]
        for count, (run, near) in enumerate(starts):
            if self._needs_no_other_start() or self.infeasible or clock.expired():
                return
            candidates.refine(run, near=near)
            if not count and not self.plans and not self._needs_no_other_start():
                self._seek_feasible_start()

    def _seek_feasible_start(self) -> None:
        constraints = self.problem.model.constraints.values()
        # Trying the copies of a constraint one at a time would say nothing. Whoever made them has tried them together.
        if not constraints or any(c.scenario is not None for c in constraints) or self.plans_seen.cheapest_feasible():
            return
        try:
            schedule = feasible_controls(self.problem, self.options)
        except OutOfReach as error:
            self.infeasible = error
            return
        if schedule is not None:
            self.plans_seen.play(schedule)
            if not self.plans:
                self._refine_schedule(schedule, near=False)

    def _refine_schedule(self, schedule: Schedule, near: bool) -> Start | None:
        try:
            run = simulated(self.problem, schedule)
        except SolveError:
            return None
        self.candidates.refine(run, near=near)
        return run

    def _rivals(self) -> None:
        """The other plans that may yet win, and those that are other strategies, which a planner wants to know of."""
        tried = [candidate.origin for candidate in self.candidates.found]
        for plan in self._rival_plans():
            best = self.candidates.best
            if plan.run in tried or best is None or self.infeasible:
                continue
            if clock.expired():
                self.search_was_cut = True
                return
            rough = self.candidates.refine(plan.run, ROUGH)
            if rough is None:
                self.plans_seen.play(plan.run.schedule)
            elif not rough.sound and rough.cost < best.cost + CLOSE * best.optimum.size:
                # It may win, but is still too rough to pass. Finer meshes are wasted if it is the best plan over again.
                apart = distance(self.problem, *(found.optimum.extremal.schedule for found in (rough, best)))
                if apart > SAME_PLAN or not self._passes_without_sweep():
                    self.candidates.polish(rough)

    def _rival_plans(self) -> list[RoughPlan]:
        best, chosen = self.candidates.best, self.plans[:1]
        for plan in self.plans[1:]:
            close = best is not None and plan.cost - self.plans[0].cost < CLOSE_ON_THE_GRID * best.optimum.size
            new = all(distance(self.problem, plan.run.schedule, other.run.schedule) > SAME_STRATEGY for other in chosen)
            if (
                len(chosen) < PLANS
                and plan.feasible
                and (close or new)
                and self.search
                and not self.search.is_saddle(plan)
            ):
                chosen.append(plan)
        return chosen[1:]

    def _run_sweep(self) -> None:
        stated = stated_conditions(self.problem.model)
        if reason := wrong_formulas(self.problem.model, stated):
            self.sweep_outcome = SweepOutcome(reason=reason)
            return
        self.sweep_outcome = SweepOutcome(reason="The sweep did not arrive: the time limit was reached.")
        for count, start in enumerate(self._sweep_starts()):
            if clock.expired():
                break
            best = self.candidates.best
            accuracy = _sweep_accuracy(tolerance(best.optimum) if best else AGREEMENT)
            try:
                swept = sweep(self.problem, stated, start, self.survey.cost_scale, accuracy)
            except SolveError as error:
                self.sweep_outcome = (
                    self.sweep_outcome if count else SweepOutcome(reason=f"The sweep did not arrive: {error}.")
                )
                continue
            self.plans_seen.add(swept.replay)
            earlier = self.sweep_outcome.swept
            if earlier is None or (not swept.arrived, swept.cost) < (not earlier.arrived, earlier.cost):
                self.sweep_outcome = SweepOutcome(swept)
            if verdict(self.evidence()) == "verified":
                return
            if swept.feasible and not self._passes_without_sweep():
                self._follow(swept)
                if self._passes_without_sweep():
                    return

    def _sweep_starts(self) -> list[Start]:
        """Rough starts only: the one that led IPOPT to its answer, and then others."""
        best = self.candidates.best
        runs = [*([best.origin] if best else []), *(plan.run for plan in self.plans if plan.feasible)]
        return list(dict.fromkeys([*runs, *self.survey.runs]))[:SWEEP_STARTS]

    def _follow(self, swept: Swept) -> None:
        """IPOPT starts again from the sweep's answer, which then cannot confirm it."""
        with suppress(SolveError):
            self._from_sweep.append(simulated(self.problem, swept.extremal.schedule))
            self.candidates.refine(self._from_sweep[-1])

    def _find_feasible_plan(self) -> None:
        """So that a failure still has a plan to give."""
        if self.infeasible:
            return
        for run in [run for run in self.survey.runs if run.violation == 0][:1]:
            self.plans_seen.play(run.schedule)
        for margin in MARGINS if self.search and self.plans and self.problem.model.constraints else ():
            assert self.search
            known = self.plans_seen.cheapest_feasible()
            if known and known.cost <= self.plans[0].run.cost + CLOSE_ON_THE_GRID * abs(known.cost):
                return
            if tightened := self.search.tightened(self.plans[0], margin):
                self.plans_seen.play(tightened.run.schedule)


def reasons_for_wider_tolerance(optimum: Optimum) -> list[str]:
    """What makes a cost converge slowly with the mesh, so that two methods need agree only to the wider tolerance."""
    problem, statuses = optimum.problem.original, optimum.replay.constraints
    parts = ["a control switches"] * bool(problem.switching)
    for limit in problem.form.limits:
        if limit.kind == "peak":
            parts.append("the cost has a peak")
        elif limit.kind == "always" and statuses[limit.name].active:
            parts.append(f"the constraint '{problem.model.constraints[limit.name].left.key[1]}' binds along the way")
    return list(dict.fromkeys(parts))


def tolerance(optimum: Optimum) -> float:
    return WIDER_AGREEMENT if reasons_for_wider_tolerance(optimum) else AGREEMENT


def _sweep_accuracy(agreement: float) -> Accuracy:
    """A fifth of what the two methods may differ by. Without pointwise limits, the finer aim is cheap and is kept."""
    allowed = agreement / 5
    return Accuracy(cost=AGREEMENT / 5, path_cost=allowed, chatter_cost=allowed / 2, replay=allowed, excess=2e-4)
