"""One plan for all the draws: optimise on some, replay on all, and add draws until the two agree."""

from __future__ import annotations

import logging
import time
from dataclasses import asdict, dataclass, replace
from enum import IntEnum

import numpy as np

from ocp.errors import InputError, SolveError
from ocp.model.draws import Draws
from ocp.model.model import Model
from ocp.model.parts import Policy
from ocp.model.schedule import Schedule
from ocp.optimality.problem import formulate
from ocp.optimality.start import level
from ocp.simulation.draws.replays import Replays, needed, replay_draws
from ocp.simulation.policies import with_formulas
from ocp.solving import solve as solving
from ocp.solving.options import Options
from ocp.solving.search.alone import searched_plan
from ocp.solving.solution import WIDER_AGREEMENT, Solution
from ocp.studies.uncertainty import scenarios
from ocp.studies.uncertainty.effort import Trial, best_effort, just_enough, shortfalls, widest_reach
from ocp.studies.uncertainty.guards import FEW, Guards
from ocp.studies.uncertainty.stack import Stack, has_uncertain_cost, stacked, uncertain_constraints

_log = logging.getLogger("ocp")

# Few draws are all scenarios. Otherwise the count of scenarios doubles from the first of these to the second.
FIRST_SCENARIOS, MOST_SCENARIOS = 16, 128
# The scenarios stand for the draws if their mean cost is right to this share, or to this share of its spread.
SAME_MEAN, SAME_BESIDE_SPREAD = 2e-3, 1e-2
# Slack is taken out of the constraints only in the first of these many rounds, and broken draws are added in all.
EASING_ROUNDS, ROUNDS = 24, 40
# The search's coarse plan may miss a limit by this share, which the solver's finer one could still keep.
NEARLY_KEPT = 0.01
# Under a time limit, the last solve gets at least this share of it.
LAST_SOLVE_TIME = 0.4
BEATEN = "This plan is the best for its scenarios, but another that was tried costs a little less over all the draws."


class Effort(IntEnum):
    """A round's plan is a draft on the search's grid, from the plan before or from many, or else a whole solve."""

    DESCENT, SEARCH, SOLVE = range(3)


@dataclass(frozen=True, eq=False)
class Hedge:
    """`solution` is that of the `stack`, or a failure. `scenarios` of its draws carry the cost."""

    solution: Solution
    stack: Stack | None = None
    scenarios: int = 0


def hedge(
    model: Model, policy: Policy, draws: Draws, options: Options, method: str, count: int | None, known: list[Schedule]
) -> Hedge:
    """`count` fixes the number of scenarios. The rounds start from the best `known` plan, and must end no worse."""
    try:
        return _Rounds(model, policy, draws, count, known).run(options, method)
    except SolveError as error:
        return Hedge(Solution(model, policy.name, "failed", notes=(str(error),)))


class _Rounds:
    def __init__(self, model: Model, policy: Policy, draws: Draws, count: int | None, known: list[Schedule]) -> None:
        self.model, self.policy, self.draws, self._is_count_fixed = model, policy, draws, count is not None
        uncertain = uncertain_constraints(model, draws)
        for name in (name for name in uncertain if model.constraints[name].relation == "=="):
            fault = "one plan cannot meet an equality exactly in different draws. Write it with <= or >=."
            raise model.file.error(model.constraints[name].left.key, fault)
        self._known, self._has_gone_back = [self._tried(schedule) for schedule in known], False
        # These plans are the same for every policy, which so gets the same scenarios.
        self._probes = self._constant_plans(model.policy("all"), (0.0, 0.3))
        self._seen = [*self._known, *self._constant_plans(policy, (1.0,))]
        if not self._seen:
            raise SolveError("No plan was found under which the model can be simulated in every draw.")
        self.latest = min(self._known or self._seen, key=self._rank)
        self._features = scenarios.features(model, draws)
        if len(draws) > FEW and uncertain and not self.latest.replays.keeps_limits(model):
            self.latest = just_enough(model, draws, uncertain, self.latest, self._seen[-1])
            self._seen.append(self.latest)
        self.guards = Guards(model, uncertain, self.latest.replays)
        if len(draws) <= FEW:
            self._choose_scenarios(count or len(draws))
        else:
            self._choose_scenarios(count or (FIRST_SCENARIOS if has_uncertain_cost(model, draws) else 1))

    def run(self, options: Options, method: str) -> Hedge:
        """The effort rises by a step whenever a round shows nothing to change."""
        deadline = time.monotonic() + (options.time_limit or np.inf)
        reserve = LAST_SOLVE_TIME * (options.time_limit or 0.0)
        is_wide = bool(self.guards.required) and not options.local
        is_complete = len(self.indices) == len(self.draws) and all(map(np.all, self.guards.required.values()))
        effort = Effort.SOLVE if is_complete else Effort.SEARCH if is_wide else Effort.DESCENT
        for number in range(ROUNDS):
            if failure := self._out_of_reach():
                return Hedge(failure)
            before, stack, left = self.latest, self._stack(), max(deadline - time.monotonic(), 0.1)
            must_end = number == ROUNDS - 1 or left < 1.5 * reserve
            if effort < Effort.SOLVE and not must_end:
                drafted = self._draft(stack, min(left - reserve, options.seconds_for(stack.model)), effort)
                if drafted and self._improve(before, drafted, may_ease=number < EASING_ROUNDS):
                    effort = Effort.DESCENT
                else:
                    effort = Effort.SEARCH if effort == Effort.DESCENT and is_wide else Effort.SOLVE
                continue
            settings = asdict(replace(options, time_limit=options.time_limit and left))
            solution = solving.attempt(
                stack.model, self.policy.name, method=method, start=self._start(stack), **settings
            )
            found = Hedge(solution, stack, len(self.indices))
            if solution.course is None:
                return found
            self._adopt(stack, solution.course.schedule)
            if must_end or not self._improve(before, self.latest.replays, may_ease=number < EASING_ROUNDS):
                return self._concluded(found)
            effort = Effort.DESCENT
        raise SolveError(f"The plan did not settle in {ROUNDS} rounds of adding draws.")

    def _draft(self, stack: Stack, seconds: float, effort: Effort) -> Replays | None:
        """A coarse plan's replays, less the error by which it misses its limits in the draws that it was made for."""
        plan = searched_plan(stack.model, self.policy.name, seconds, self._start(stack), local=effort == Effort.DESCENT)
        if plan is None:
            return None
        self._adopt(stack, plan)
        limits = dict(self.latest.replays.limits)
        for name in self.guards.required:
            if (error := self.guards.worst_excess(self.latest.replays, name)) > -NEARLY_KEPT:
                limits[name] = replace(limits[name], excess=limits[name].excess - error)
        corrected = replace(self.latest.replays, limits=limits)
        self._seen.append(replace(self.latest, replays=corrected))
        return corrected

    def _adopt(self, stack: Stack, schedule: Schedule) -> None:
        self.latest = self._tried(stack.own_controls(schedule))
        replays = self.latest.replays
        shares = {name: limit.share for name, limit in replays.limits.items()}
        _log.debug(
            "%d scenarios, %d hard draws: mean cost %.7g, kept %s",
            len(self.indices),
            len(self.guards.hard),
            replays.cost.mean(),
            shares,
        )

    def _tried(self, schedule: Schedule) -> Trial:
        return Trial(schedule, replay_draws(self.model, schedule, self.draws))

    def _constant_plans(self, policy: Policy, shares: tuple[float, ...]) -> list[Trial]:
        problem, found = formulate(self.model, policy), []
        for share in shares:
            try:
                plan = with_formulas(self.model, policy, Schedule.constant(level(problem, share), problem.latest))
                found.append(self._tried(plan))
            except (SolveError, InputError):
                continue
        return found

    def _rank(self, trial: Trial) -> tuple[bool, float]:
        return not trial.replays.keeps_limits(self.model), float(trial.replays.cost.mean())

    def _choose_scenarios(self, count: int) -> None:
        costs = [trial.replays.cost for trial in self._probes]
        self.indices, weights = scenarios.well_spread(self._features, costs, count)
        self.weights = scenarios.calibrated(self.indices, weights, self._features, [*costs, self.latest.replays.cost])

    @property
    def _in_stack(self) -> list[int]:
        return list(dict.fromkeys([*self.indices.tolist(), *self.guards.hard]))

    def _stack(self) -> Stack:
        chosen = self._in_stack
        peaks = np.array([trial.replays.totals["peak"] for trial in (*self._probes, *self._seen)])
        margin = float(np.abs(peaks).max()) or 1.0
        possible = (float(peaks.min()) - margin, float(peaks.max()) + margin)
        limits = self.latest.replays.limits
        margins = {name: share * float(np.median(limits[name].size)) for name, share in self.guards.margins.items()}
        imposed = self.guards.imposed(chosen)
        return stacked(self.model, self.policy, self.draws.take(chosen), self.weights, imposed, margins, possible)

    def _start(self, stack: Stack) -> Schedule:
        return stack.start(self.latest.schedule, self.latest.replays.totals["peak"][self._in_stack])

    def _out_of_reach(self) -> Solution | None:
        """Before the solver is given the hard draws, some plan must be known to keep the constraints in them."""
        model, guards = self.model, self.guards
        if not guards.required or any(guards.are_kept(trial.replays) for trial in self._seen):
            return None
        effort = best_effort(model, self.policy, self.draws, guards, self._seen)
        if effort is None:
            return None
        self._seen.append(effort)
        if max(guards.worst_excess(effort.replays, name) for name in guards.required) <= NEARLY_KEPT:
            return None
        trials = widest_reach(model, self.policy, self.draws, guards, effort)
        self._seen += trials[1:]
        if missed := shortfalls(model, guards.required, trials):
            together = " together with the other constraints" * (len(model.constraints) > 1)
            notes = [
                f"Infeasible: the constraint '{name}' ({model.constraints[name].left.text}) cannot hold in "
                f"{100 * model.constraints[name].confidence:g} % of the draws{together}. "
                f"The best plan that was found keeps it in {100 * (shortfall.share or 0):.4g} %."
                for name, shortfall in missed.items()
            ]
            advice = "Lower its `confidence`, ease the constraint, or widen the bounds of the controls."
            return Solution(model, self.policy.name, "failed", notes=(*notes, advice), unreachable=missed)
        self.latest = min(trials, key=lambda trial: len(guards.are_short(trial.replays)))
        guards.choose_anew(self.latest.replays)
        return None

    def _doubts(self) -> list[str]:
        """Why the scenarios may not stand for the draws."""
        costs = self.latest.replays.cost
        mean, of_scenarios = float(costs.mean()), float(self.weights @ costs[self.indices])
        if abs(of_scenarios - mean) <= max(SAME_MEAN * abs(mean), SAME_BESIDE_SPREAD * costs.std()):
            return [BEATEN] * self._is_beaten()
        apart = f"The mean cost is {of_scenarios:.5g} in the {len(self.indices)} scenarios and {mean:.5g} in all draws."
        return [f"{apart} More --scenarios may give a better plan.", *[BEATEN] * self._is_beaten()]

    def _is_beaten(self) -> bool:
        """Whether a plan that was known before keeps the constraints too, at a lower mean cost."""
        mean = float(self.latest.replays.cost.mean())
        return any(self._rank(trial) < (False, mean - WIDER_AGREEMENT * abs(mean)) for trial in self._known)

    def _go_back(self) -> None:
        """To the best plan that was known before, and to no more draws than are needed of those that it keeps."""
        self.latest, self._has_gone_back = min(self._known, key=self._rank), True
        counts = {name: needed(self.model.constraints[name], len(self.draws)) for name in self.guards.required}
        self.guards.choose_anew(self.latest.replays, counts)

    def _improve(self, before: Trial, replays: Replays, may_ease: bool) -> bool:
        """Change the draws that the solver gets, if the latest plan's `replays` call for it. Says whether it did."""
        guards = self.guards
        if guards.are_short(replays):
            guards.tighten(replays)
            return True
        if may_ease and guards.have_slack(replays) and not _same_cost(before, self.latest):
            guards.choose_anew(replays)
            return True
        if may_ease and guards.required and self._is_beaten() and not self._has_gone_back:
            self._go_back()
            return True
        if self._doubts() and not self._is_count_fixed and len(self.indices) < min(MOST_SCENARIOS, len(self.draws)):
            self._choose_scenarios(2 * len(self.indices))
            return True
        return False

    def _concluded(self, found: Hedge) -> Hedge:
        doubts = self._doubts()
        if short := self.guards.are_short(self.latest.replays):
            kept = self.latest.replays.limits[short[0]].share
            raise SolveError(
                f"The time or the rounds ran out before the constraint '{short[0]}' held in enough draws: the last "
                f"plan keeps it in {100 * kept:.4g} %. Raise --time-limit, or lower its `confidence`."
            )
        verdict = "unverified" if BEATEN in doubts else found.solution.verdict
        return replace(found, solution=replace(found.solution, verdict=verdict, notes=(*found.solution.notes, *doubts)))


def _same_cost(one: Trial, other: Trial) -> bool:
    """Easing has then changed nothing, as where many draws meet the limit alike."""
    return bool(np.allclose(one.replays.cost, other.replays.cost, rtol=1e-7, atol=0))
