"""The sweep as the only method."""

from collections.abc import Sequence
from dataclasses import replace

from ocp import clock
from ocp.errors import SolveError
from ocp.model.conditions import StatedCondition, stated_conditions
from ocp.model.model import Model
from ocp.model.schedule import Schedule
from ocp.optimality.problem import Problem, formulate
from ocp.optimality.refinement.rule import Accuracy
from ocp.optimality.refinement.switches import switching_times
from ocp.optimality.start import Start, Survey, simulated, survey
from ocp.solving.answers import broken_limits, failure, negative_states, optimal_answer
from ocp.solving.options import Options
from ocp.solving.search.explore import CUT_SHORT, SEARCH_TIME, Search
from ocp.solving.solution import Checks, Solution
from ocp.sweep.laws import has_laws
from ocp.sweep.sweep import on_target

PRINTED_SECONDS = 120.0
# Its schedule is the answer here, so it must keep the limits outright.
ACCURACY = Accuracy(cost=2e-6, path_cost=1e-5, chatter_cost=2e-5, replay=2e-6, excess=3e-5, controls=3e-3)


def wrong_formulas(model: Model, stated: Sequence[StatedCondition]) -> str:
    """A note that names each wrong formula, or nothing if all are right."""
    wrong = [
        f"the {'adjoint' if c.kind == 'adjoint' else 'control law'} of {c.name} ({model.file.place(c.formula.key)})"
        for c in stated
        if not c.correct
    ]
    return (
        f"The sweep cannot confirm anything on a wrong formula: {'; '.join(wrong)}. See `ocp audit`." if wrong else ""
    )


def by_sweep(problem: Problem, options: Options) -> Solution:
    stated = stated_conditions(problem.model)
    if note := wrong_formulas(problem.model, stated):
        return failure(problem.model, problem.policy.name, note)
    surveyed = survey(problem)
    start = surveyed.runs[0]
    if not options.local:
        with clock.phase(SEARCH_TIME):
            search = Search(problem, surveyed)
            search.explore(options.starts - 1)
        start = next((plan.run for plan in search.plans(1)), start)
        if search.cut_short:
            return _swept(problem, stated, start, surveyed, [CUT_SHORT])
    return _swept(problem, stated, start, surveyed, [])


def sweep_on_printed(model: Model, policy: str) -> Solution:
    """What the formulas under `[printed]` lead to from controls that are off, right or wrong.

    The cost is true, but it need be no optimum.
    """
    problem = formulate(model, model.policy(policy))
    if not problem.free or not has_laws(problem):
        return failure(model, policy, "The sweep does not apply: this policy has no control laws to run on.")
    try:
        with clock.limit(PRINTED_SECONDS):
            start = simulated(problem, Schedule.constant(problem.off, problem.latest))
            return _swept(problem, stated_conditions(model, "printed"), start, survey(problem), [])
    except (SolveError, clock.OutOfTime) as error:
        return failure(model, policy, str(error) or "The time limit was reached.")


def _swept(
    problem: Problem, stated: Sequence[StatedCondition], start: Start, surveyed: Survey, notes: list[str]
) -> Solution:
    model, policy = problem.model, problem.policy.name
    try:
        found = on_target(problem, stated, start, surveyed.cost_scale, ACCURACY)
    except SolveError as error:
        return failure(model, policy, f"The sweep does not converge: {str(error).rstrip('.')}.")
    if found.trouble:
        return failure(model, policy, f"The sweep does not converge: {found.trouble}.")
    broken = broken_limits(found.replay) + negative_states(model, found.replay)
    if broken:
        return failure(model, policy, f"Under the sweep's controls {'; '.join(broken)}.")
    checks = Checks(sweep_cost=found.replay.cost, elements=len(found.extremal.edges) - 1, sweep_iterations=found.sweeps)
    return replace(
        optimal_answer(problem, found.extremal, "unverified", found.replay, notes),
        checks=checks,
        switches=switching_times(problem, found.replay.course.schedule),
    )
