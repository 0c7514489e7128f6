"""The entry points: optimise a policy, or replay given controls."""

from __future__ import annotations

import math
import os
from typing import TYPE_CHECKING, Any

from ocp import clock
from ocp.errors import InputError, SolveError
from ocp.model.files import load
from ocp.model.model import Model
from ocp.model.schedule import Schedule
from ocp.optimality.problem import Problem, formulate
from ocp.solving.options import Options, check_elements
from ocp.solving.solution import Solution

if TYPE_CHECKING:
    import pandas as pd


def solve(
    model: Model | str | os.PathLike[str],
    policy: str = "all",
    *,
    method: str = "collocation",
    verify: bool = True,
    elements: int | None = None,
    starts: int = 1,
    ipopt: str | None = None,
    start: Solution | None = None,
    time_limit: float | None = None,
    local: bool = False,
) -> Solution:
    """The optimal controls under a policy. Raises SolveError if no answer stands up to the checks.

    Args:
        model: A Model, the name of a bundled one, or the path of a model file.
        policy: A policy of the file, `all`, or controls joined by `+`.
        method: `collocation`, which the sweep then checks, or `sweep` alone.
        verify: Whether the sweep checks the answer.
        elements: A fixed size for the mesh, which is otherwise refined until its error is small.
        starts: Above 1, this adds random starts to the search for strategies.
        ipopt: `cyipopt` or `bundled`. By default, cyipopt if it is installed.
        start: The solution of a similar problem, as one more start.
        time_limit: In seconds. By default 120, and 10 more for each state.
        local: Whether to skip the search. That is quicker, and may miss the best strategy.
    """
    return _raising(
        attempt(
            model, policy, method=method, verify=verify, elements=elements, starts=starts, ipopt=ipopt, start=start,
            time_limit=time_limit, local=local,
        )
    )  # fmt: skip


def attempt(
    model: Model | str | os.PathLike[str],
    policy: str = "all",
    *,
    method: str = "collocation",
    start: Solution | None = None,
    **settings: Any,
) -> Solution:
    """As `solve`, but a failure is returned as a Solution with the verdict `failed`."""
    model, options = load(model), Options(**settings)
    problem = formulate(model, model.policy(policy))
    if method not in ("collocation", "sweep"):
        raise InputError(f"method must be collocation or sweep, not {method!r}.")
    if method == "sweep" and options.elements:
        raise InputError("elements belongs to collocation. The sweep chooses its own mesh.")
    check_elements(model, max((math.ceil(problem.latest / hold) for hold in problem.holds.values()), default=None))
    seconds = options.seconds_for(model)
    with clock.limit(seconds):
        options.check(model)
        try:
            return _optimised(problem, options, method, start)
        except SolveError as error:
            reason = str(error)
        except clock.OutOfTime:
            reason = f"The time limit of {seconds:g} s was reached. Raise it with --time-limit."
    return Solution(model, policy, "failed", notes=(reason,))


def _optimised(problem: Problem, options: Options, method: str, start: Solution | None) -> Solution:
    from ocp.solving.conclusion import conclusion
    from ocp.solving.evidence.feasibility import check_initial_state, without_useless_controls
    from ocp.solving.fixed import fixed_policy
    from ocp.solving.inquiry import Inquiry
    from ocp.solving.sweeping import by_sweep
    from ocp.solving.unbounded import is_unbounded, without_a_box

    problem = without_useless_controls(problem)
    if not problem.free and not problem.model.horizon.free:
        return fixed_policy(problem)
    check_initial_state(problem)

    def in_box(boxed: Problem) -> Solution:
        if method == "sweep":
            return by_sweep(boxed, options)
        inquiry = Inquiry(boxed, options)
        inquiry.run(start._iterate if start and _same_shape(start.model, boxed) else None)
        return conclusion(inquiry)

    return without_a_box(problem, in_box) if is_unbounded(problem) else in_box(problem)


def simulate(
    model: Model | str | os.PathLike[str],
    policy: str | None = None,
    *,
    schedule: pd.DataFrame | Schedule | str | os.PathLike[str] | None = None,
    between: str | None = None,
) -> Solution:
    """Replay given controls, and add up their cost.

    Args:
        model: A Model, the name of a bundled one, or the path of a model file.
        policy: A policy that leaves nothing to optimise. By default, `none`.
        schedule: In place of a policy, a table of `t` and the controls, or the path of one.
        between: `steps` holds each row of the schedule until the next, and `linear` ramps from row to row. By default
            it ramps, with a warning if the table looks like steps.
    """
    from ocp.model.inputs.schedules import read_schedule
    from ocp.model.inputs.steps import as_steps
    from ocp.tables import sources

    model = load(model)
    if policy is not None and schedule is not None:
        raise InputError("Give a policy or a schedule, not both.")
    if between not in (None, "linear", "steps"):
        raise InputError(f"between must be linear or steps, not {between!r}.")
    if between is not None and schedule is None:
        raise InputError("between applies to a schedule, but none was given.")
    problem = formulate(model, model.policy(policy or "none"))
    if problem.free:
        names = ", ".join(problem.policy.optimised)
        raise InputError(f"Policy '{policy}' leaves {names} to be optimised: use solve, or give a schedule.")
    with sources.collecting() as files:
        if isinstance(schedule, Schedule):
            schedule = as_steps(schedule, schedule.end) if between == "steps" else schedule
        elif schedule is not None:
            schedule = read_schedule(schedule, model, between)

    from ocp.solving.answers import failure
    from ocp.solving.fixed import fixed_policy, given_schedule

    try:
        solution = fixed_policy(problem) if schedule is None else given_schedule(model, schedule)
    except SolveError as error:
        return _raising(failure(model, problem.policy.name if schedule is None else "schedule", str(error)))
    sources.attach(solution, files)
    return solution


def _raising(solution: Solution) -> Solution:
    if solution.verdict == "failed":
        raise SolveError(f"Policy {solution.policy} failed. {' '.join(solution.notes)}", solution)
    return solution


def _same_shape(model: Model, problem: Problem) -> bool:
    return (tuple(model.states), tuple(model.controls)) == (problem.form.states, problem.form.controls)
