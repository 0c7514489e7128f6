"""The expected value of perfect information: how much less each draw would cost with a plan of its own."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace

import numpy as np

from ocp.errors import SolveError
from ocp.formulas.numeric import Array
from ocp.model.derived import derived, with_numbers
from ocp.model.draws import Draws
from ocp.model.model import Model
from ocp.model.schedule import Schedule
from ocp.parallel.workers import Progress, Workers
from ocp.simulation.draws.replays import Replays, replay_draws
from ocp.simulation.draws.uncertainty import Information
from ocp.solving import solve as solving
from ocp.solving.options import Options
from ocp.solving.solution import Solution
from ocp.studies.planning.circumstances import Circumstances
from ocp.studies.planning.plan import posed
from ocp.studies.uncertainty import scenarios
from ocp.studies.uncertainty.partial import by_parameter

# Of more draws than this, a well-spread subset is solved.
MOST_SOLVES = 200
# So many of the draws' own plans are replayed in the others, to see what knowing one parameter would be worth.
CANDIDATE_PLANS = 24


@dataclass(frozen=True, eq=False)
class _Task:
    """`given` has one draw. The `waived` constraints are those that the common plan, `start`, breaks in it."""

    model: Model
    policy: str
    options: Options
    given: Circumstances
    waived: tuple[str, ...]
    start: Schedule


def with_information(
    solutions: Sequence[Solution], options: Options, given: Circumstances, workers: Workers, progress: Progress | None
) -> list[Solution]:
    """The solutions, each with what perfect knowledge would save under its own policy. All solve the same draws."""
    usable = [s for s in solutions if s.feasible and s.uncertainty and s.course]
    if not usable or given.draws is None:
        return list(solutions)
    model, draws = usable[0].model, given.draws
    costs = [s.uncertainty.replays.cost for s in usable[:1] if s.uncertainty]
    solved, weights = scenarios.well_spread(scenarios.features(model, draws), costs, MOST_SOLVES)
    optimised = [s for s in usable if s.verdict != "simulated"]
    tasks = [
        _task(solution, replace(options, verify=False), given, index) for solution in optimised for index in solved
    ]
    results = iter(workers.map(_own_optimum, tasks, progress=progress, lost=lambda *_: None))
    found = {s.policy: Information(solved, weights, np.zeros(len(solved)), 0, {}) for s in usable}
    for solution in optimised:
        found[solution.policy] = _information(solution, given, solved, weights, [next(results) for _ in solved])
    return [
        replace(s, uncertainty=replace(s.uncertainty, information=found.get(s.policy))) if s.uncertainty else s
        for s in solutions
    ]


def _task(solution: Solution, options: Options, given: Circumstances, index: int) -> _Task:
    assert solution.uncertainty
    assert solution.course
    assert given.draws
    waived = tuple(name for name, limit in solution.uncertainty.replays.limits.items() if not limit.holds[index])
    own = replace(given, draws=given.draws.take([index]))
    return _Task(solution.model, solution.policy, options, own, waived, solution.course.schedule)


def _own_optimum(task: _Task) -> tuple[float, Schedule] | None:
    """The cost over the whole horizon, and the plan."""
    with suppress(SolveError):
        left = posed(task.model, task.model.policy(task.policy), task.given)
        kept = {name: c for name, c in left.model.constraints.items() if name not in task.waived}
        model = derived(with_numbers(left.model, left.draws.values_of(0)), constraints=kept)
        found = solving.attempt(model, task.policy, start=left.part(task.start), **asdict(task.options))
        if found.course and task.given.draws:
            schedule = left.whole(found.course.schedule)
            return float(replay_draws(task.model, schedule, task.given.draws).cost[0]), schedule
    return None


def _information(
    solution: Solution, given: Circumstances, solved: Array, weights: Array, optima: list[tuple[float, Schedule] | None]
) -> Information:
    assert solution.uncertainty
    assert given.draws
    model, draws, common = solution.model, given.draws, solution.uncertainty.replays
    own = np.array([np.inf if optimum is None else optimum[0] for optimum in optima])
    # The common plan is open to each draw too, so a draw's own optimum costs no more.
    regrets = (common.cost[solved] - own).clip(0)
    among = scenarios.well_spread(scenarios.features(model, draws)[:, solved], [regrets], CANDIDATE_PLANS)[0]
    plans = [optimum[1] for place in among if (optimum := optima[place])]
    worth = by_parameter(model, draws, common, _replayed(model, plans, draws, given), float(weights @ regrets))
    return Information(solved, weights, regrets, optima.count(None), worth)


def _replayed(model: Model, plans: list[Schedule], draws: Draws, given: Circumstances) -> list[Replays]:
    """A plan under which some draw blows up is no candidate."""
    found = []
    for plan in plans:
        with suppress(SolveError):
            found.append(replay_draws(model, plan, draws, since=given.after.counted_from if given.after else {}))
    return found
