"""A policy under its circumstances: posed to the solver as a plain model, and then told in the user's own terms."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import asdict, dataclass, replace

from ocp.errors import SolveError
from ocp.model.derived import with_numbers
from ocp.model.draws import OWN_VALUES, Draws
from ocp.model.model import Model
from ocp.model.parts import Policy
from ocp.model.schedule import Schedule
from ocp.model.slips import slips
from ocp.optimality.problem import formulate
from ocp.simulation.draws.uncertainty import NominalPlan
from ocp.simulation.replay import replay
from ocp.solving import solve as solving
from ocp.solving.answers import failure
from ocp.solving.fixed import UNDER_THESE
from ocp.solving.options import Options
from ocp.solving.solution import Alternative, Solution
from ocp.solving.strategies import summary
from ocp.studies.planning.circumstances import Circumstances
from ocp.studies.planning.totals import totals
from ocp.studies.replanning.remainder import Remainder, remainder
from ocp.studies.uncertainty.hedge import Hedge, hedge

# Under a time limit, the plan for the model's own values may take this share of it.
NOMINAL_TIME = 0.25


@dataclass(frozen=True, eq=False)
class Posed:
    """What is left to decide: the whole horizon, or the `rest` of it."""

    model: Model
    policy: Policy
    draws: Draws
    rest: Remainder | None

    def whole(self, schedule: Schedule) -> Schedule:
        return self.rest.joined(schedule) if self.rest else schedule

    def part(self, schedule: Schedule) -> Schedule:
        return schedule.after(self.rest.past.end) if self.rest else schedule


def posed(model: Model, policy: Policy, given: Circumstances) -> Posed:
    draws = given.draws or OWN_VALUES
    if given.past is None:
        return Posed(model, policy, draws, None)
    rest = remainder(model, policy, given.past, draws).with_graces(given.graces)
    return Posed(rest.model, rest.policy, rest.draws, rest)


def planned(
    model: Model,
    policy: str,
    options: Options,
    given: Circumstances,
    start: Solution | None,
    method: str = "collocation",
) -> Solution:
    """The optimum, or a Solution with the verdict `failed`."""
    try:
        if given.draws is None:
            return _after_a_past(model, model.policy(policy), options, given, start, method)
        return _under_draws(model, model.policy(policy), options, given, start, method)
    except SolveError as error:
        return replace(failure(model, policy, str(error)), after=given.after)


def _after_a_past(
    model: Model, policy: Policy, options: Options, given: Circumstances, start: Solution | None, method: str
) -> Solution:
    left = posed(model, policy, given)
    first = left.part(start.course.schedule) if start and start.course else None
    found = solving.attempt(left.model, policy.name, method=method, start=first, **asdict(options))
    return _Telling(model, policy, given, left, Hedge(found)).solution()


def _under_draws(
    model: Model, policy: Policy, options: Options, given: Circumstances, start: Solution | None, method: str
) -> Solution:
    began, left = time.monotonic(), posed(model, policy, given)
    is_fixed = not policy.optimised and not model.horizon.free
    limit = options.time_limit and NOMINAL_TIME * options.time_limit
    own = posed(model, policy, replace(given, draws=None))
    # With no numbers changed, this only sets aside the stated conditions: they are not those of the mean.
    nominal = solving.attempt(
        with_numbers(own.model, {}), policy.name, **asdict(replace(options, verify=False, time_limit=limit))
    )
    if is_fixed:
        return _Telling(model, policy, given, left, Hedge(nominal)).solution()

    known, beside = [], None
    if nominal.course:
        with suppress(SolveError):
            tried = totals(model, policy.name, own.whole(nominal.course.schedule), given)
            assert tried.course
            assert tried.uncertainty
            known, beside = [nominal.course.schedule], NominalPlan(tried.course, tried.uncertainty.replays)
    known += [left.part(start.course.schedule)] if start and start.course else []
    limit = options.time_limit and max(options.time_limit - (time.monotonic() - began), 0.1)
    found = hedge(
        left.model, left.policy, left.draws, replace(options, time_limit=limit), method, given.scenarios, known
    )
    solution = _Telling(model, policy, given, left, found).solution()
    if solution.uncertainty is None or found.stack is None:
        return solution
    hard = len(found.stack.draws) - found.scenarios
    spread = replace(solution.uncertainty, scenarios=found.scenarios, hard_draws=hard, nominal=beside)
    return replace(solution, uncertainty=spread)


@dataclass(frozen=True, eq=False)
class _Telling:
    """The solver's answer to the problem that was `left`, as one for the user's `model` over its whole horizon."""

    model: Model
    policy: Policy
    given: Circumstances
    left: Posed
    found: Hedge

    def solution(self) -> Solution:
        inner = self.found.solution
        if inner.course is None:
            return self._failure()
        whole, checks = self._totals(inner.course.schedule), inner.checks
        assert whole.course
        assert whole.cost is not None
        assert inner.cost is not None
        statuses = {name: replace(status, shadow_price=self._price(name)) for name, status in whole.constraints.items()}
        if checks.sweep_cost is not None:
            checks = replace(checks, sweep_cost=checks.sweep_cost + whole.cost - inner.cost)
        others = [self._totals(other.course.schedule) for other in inner.alternatives]
        alternatives = [self._alternative(other) for other in others if other.feasible]
        switches = {name: times for name, times in inner.switches.items() if name in self.model.controls}
        return replace(
            whole,
            verdict=inner.verdict,
            constraints=statuses,
            switches={name: tuple(self._start + time for time in times) for name, times in switches.items()},
            checks=checks,
            ipopt=inner.ipopt,
            notes=(*self._notes(), *whole.notes),
            sweep_course=inner.sweep_course and replay(self.model, self._whole(inner.sweep_course.schedule)).course,
            alternatives=tuple(sorted(alternatives, key=lambda other: other.cost)),
            summary=inner.summary and self._summary(whole.course.schedule),
        )

    @property
    def _start(self) -> float:
        return self.given.past.end if self.given.past else 0.0

    def _whole(self, schedule: Schedule) -> Schedule:
        return self.left.whole(self.found.stack.own_controls(schedule) if self.found.stack else schedule)

    def _totals(self, schedule: Schedule) -> Solution:
        return totals(self.model, self.policy.name, self._whole(schedule), self.given)

    def _summary(self, schedule: Schedule) -> str:
        return summary(formulate(self.model, self.policy), schedule)

    def _alternative(self, other: Solution) -> Alternative:
        assert other.course
        amounts = (other.cost or 0.0, other.burden or 0.0, other.spending or 0.0)
        return Alternative(*amounts, self._summary(other.course.schedule), other.course)

    def _price(self, name: str) -> float | None:
        """A limit moves in every scenario at once, so the prices of its copies add up."""
        copies = self.found.stack.copies_of(name) if self.found.stack else [name]
        prices = [self.found.solution.constraints[copy].shadow_price for copy in copies]
        return None if None in prices else sum(price or 0.0 for price in prices)

    def _notes(self) -> list[str]:
        """Without those on the replay of the posed problem, whose totals and times are not the user's."""
        inner, stack = self.found.solution, self.found.stack
        notes = [note for note in inner.notes if note not in slips(inner.model) and not note.startswith(UNDER_THESE)]
        return [stack.in_plain_names(note) if stack else note for note in notes]

    def _failure(self) -> Solution:
        inner, rest, notes = self.found.solution, self.left.rest, self._notes()
        unreachable, best = dict(inner.unreachable), None
        if rest:
            notes.insert(0, f"Times and totals in these notes count from t = {self._start:g}.")
            for name, shortfall in unreachable.items():
                if self.model.constraints[name].kind == "total":
                    spent = float(rest.so_far.limits[name].value.mean())
                    unreachable[name] = replace(
                        shortfall, limit=shortfall.limit + spent, nearest=shortfall.nearest + spent
                    )
        if inner.best_found and inner.best_found.course:
            best = replace(self._totals(inner.best_found.course.schedule), notes=inner.best_found.notes)
        return replace(
            failure(self.model, self.policy.name, *notes),
            unreachable=unreachable,
            best_found=best if best and best.feasible else None,
            after=self.given.after,
        )
