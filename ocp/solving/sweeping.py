"""The sweep as the only method."""

import time
from collections.abc import Sequence
from dataclasses import replace

from ocp.errors import SolveError
from ocp.model.conditions import StatedCondition, stated_conditions
from ocp.model.model import Model
from ocp.model.problem import Problem, formulate
from ocp.solving.answers import broken_limits, failure, negative_states, optimal_answer
from ocp.solving.second_opinion import on_target
from ocp.solving.solution import Checks, Solution
from ocp.sweep.laws import obstacle

PRINTED_SECONDS = 120.0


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


def by_sweep(problem: Problem, deadline: float) -> Solution:
    stated = stated_conditions(problem.model)
    if note := wrong_formulas(problem.model, stated):
        return failure(problem.model, problem.policy.name, note)
    return _swept(problem, stated, deadline)


def sweep_on_printed(model: Model, policy: str) -> Solution:
    """What the formulas under `[printed]` lead to, right or wrong. The cost is true, but it need be no optimum."""
    problem = formulate(model, model.policy(policy))
    return _swept(problem, stated_conditions(model, "printed"), time.monotonic() + PRINTED_SECONDS)


def _swept(problem: Problem, stated: Sequence[StatedCondition], deadline: float) -> Solution:
    model, policy = problem.model, problem.policy.name
    if reason := obstacle(problem) or (not problem.free and "the policy leaves nothing to optimise"):
        return failure(model, policy, f"The sweep does not apply: {reason}.")
    try:
        found = on_target(problem, stated, deadline)
    except SolveError as error:
        return failure(model, policy, f"The sweep does not converge: {str(error).rstrip('.')}.")
    if found.swept.trouble:
        return failure(model, policy, f"The sweep does not converge: {found.swept.trouble}.")
    broken = broken_limits(found.replay) + negative_states(model, found.replay)
    if broken:
        return failure(model, policy, f"Under the sweep's controls {'; '.join(broken)}.")
    extremal = found.swept.extremal
    checks = Checks(sweep_cost=found.replay.cost, elements=len(extremal.edges) - 1, sweep_iterations=found.swept.sweeps)
    return replace(optimal_answer(problem, extremal, "unverified", found.replay, []), checks=checks)
