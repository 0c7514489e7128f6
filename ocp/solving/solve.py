"""The entry points: optimise a policy, or replay given controls."""

from __future__ import annotations

import importlib
import math
import os
import time
from numbers import Integral
from typing import TYPE_CHECKING

from ocp.errors import InputError, SolveError
from ocp.model import limits
from ocp.model.files import load
from ocp.model.model import Model
from ocp.model.problem import Problem, formulate
from ocp.model.schedule import Schedule
from ocp.solving.solution import Solution

if TYPE_CHECKING:
    import pandas as pd

# The default time limit, which is there to end hopeless attempts: seconds, and seconds more for each state.
SECONDS, SECONDS_PER_STATE = 120.0, 10.0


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
) -> Solution:
    """The optimal controls under a policy. Raises SolveError if no answer stands up to the checks.

    `method` is `collocation`, which the sweep then checks unless `verify` is false, or `sweep` alone. `elements` fixes
    the size of the mesh. `starts` above 1 looks for better local optima. `ipopt` is `cyipopt` or `bundled`.
    `start` is an earlier solution to begin from. `time_limit` is in seconds.
    """
    return _raising(
        attempt(
            model, policy, method=method, verify=verify, elements=elements, starts=starts, ipopt=ipopt, start=start,
            time_limit=time_limit,
        )
    )  # fmt: skip


def attempt(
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
) -> Solution:
    """As `solve`, but a failure is returned as a Solution with the verdict `failed`."""
    model = load(model)
    problem = formulate(model, model.policy(policy))
    _check_options(model, method, elements, starts, time_limit)
    check_elements(model, max((math.ceil(problem.latest / hold) for hold in problem.holds.values()), default=None))

    from ocp.collocation.ipopt import route
    from ocp.collocation.one_mesh import Settings
    from ocp.solving import verdict
    from ocp.solving.answers import failure
    from ocp.solving.feasibility import check_initial_state, without_what_nothing_buys
    from ocp.solving.fixed import fixed_policy
    from ocp.solving.search import Search
    from ocp.solving.sweeping import by_sweep

    route(ipopt)
    deadline = time.monotonic() + (time_limit or SECONDS + SECONDS_PER_STATE * len(model.states))
    try:
        problem = without_what_nothing_buys(problem)
        if not problem.free and not model.horizon.free:
            return fixed_policy(problem)
        check_initial_state(problem)
        if method == "sweep":
            return by_sweep(problem, deadline)
        search = Search(problem, Settings(deadline, elements, ipopt))
        search.run(start._iterate if start and _same_shape(start.model, problem) else None)
        if starts > 1:
            search.more_starts(starts)
        return verdict.verified(search) if verify else verdict.unverified(search)
    except SolveError as error:
        return failure(model, policy, str(error))


def simulate(
    model: Model | str | os.PathLike[str],
    policy: str | None = None,
    *,
    schedule: pd.DataFrame | Schedule | str | os.PathLike[str] | None = None,
) -> Solution:
    """Replay a policy that fixes every control (`none` by default), or a schedule: a table of `t` and the controls."""
    model = load(model)
    if policy is not None and schedule is not None:
        raise InputError("Give a policy or a schedule, not both.")
    problem = formulate(model, model.policy(policy or "none"))
    if problem.free:
        names = ", ".join(problem.policy.optimised)
        raise InputError(f"Policy '{policy}' leaves {names} to be optimised: use solve, or give a schedule.")
    if schedule is not None and not isinstance(schedule, Schedule):
        from ocp.inputs.schedules import read_schedule

        schedule = read_schedule(schedule, model)

    from ocp.solving.answers import failure
    from ocp.solving.fixed import fixed_policy, given_schedule

    try:
        return fixed_policy(problem) if schedule is None else given_schedule(model, schedule)
    except SolveError as error:
        return _raising(failure(model, problem.policy.name if schedule is None else "schedule", str(error)))


def preload() -> None:
    """Import the solvers now, so that forked workers inherit them."""
    importlib.import_module("ocp.solving.verdict")
    importlib.import_module("ocp.collocation.ipopt").load()


def _raising(solution: Solution) -> Solution:
    if solution.verdict == "failed":
        raise SolveError(f"Policy {solution.policy} failed. {' '.join(solution.notes)}", solution)
    return solution


def _same_shape(model: Model, problem: Problem) -> bool:
    return (tuple(model.states), tuple(model.controls)) == (problem.form.states, problem.form.controls)


def check_elements(model: Model, elements: int | None) -> None:
    if elements is None:
        return
    if not isinstance(elements, Integral) or elements < 1:
        raise InputError(f"elements must be a whole number of at least 1, not {elements!r}.")
    if 3 * elements * len(model.states) > limits.STATES_TIMES_POINTS:
        raise InputError(
            f"{elements:,} elements of 3 points for {len(model.states)} states are beyond the limit of "
            f"{limits.STATES_TIMES_POINTS:,} states times mesh points."
        )


def _check_options(model: Model, method: str, elements: int | None, starts: int, time_limit: float | None) -> None:
    if method not in ("collocation", "sweep"):
        raise InputError(f"method must be collocation or sweep, not {method!r}.")
    check_elements(model, elements)
    if not isinstance(starts, Integral) or starts < 1:
        raise InputError(f"starts must be a whole number of at least 1, not {starts!r}.")
    if method == "sweep" and (elements or starts > 1):
        raise InputError("elements and starts belong to collocation. The sweep chooses its own mesh and start.")
    if time_limit is not None and not 0 < time_limit < 1e9:
        raise InputError(f"time_limit must be a positive number of seconds, not {time_limit!r}.")
