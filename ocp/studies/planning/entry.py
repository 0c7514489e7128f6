"""The entry points: optimise a policy, or replay given controls."""

from __future__ import annotations

import os
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

from ocp.errors import InputError, SolveError
from ocp.model.files import load
from ocp.model.model import Model
from ocp.model.schedule import Schedule
from ocp.optimality.problem import formulate
from ocp.solving import solve as solving
from ocp.solving.options import Options
from ocp.solving.solution import Solution
from ocp.studies.planning.circumstances import Circumstances, check_between, circumstances
from ocp.tables import sources

if TYPE_CHECKING:
    from ocp.parallel.workers import Progress, Scheduler
    from ocp.studies.planning.circumstances import DrawsSource, Moment, ScheduleSource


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
    draws: DrawsSource = None,
    scenarios: int | None = None,
    seed: int | None = None,
    value_of_information: bool = False,
    after: ScheduleSource = None,
    replan_at: Moment = None,
    between: str | None = None,
    jobs: int | None = 1,
    scheduler: Scheduler = None,
    progress: Progress | None = None,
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
        draws: For one plan of the lowest mean cost. A table with a column for each uncertain name and a row for each
            draw, or the path of one. A number takes so many draws from the model's own distributions and ranges.
        scenarios: How many of the draws to optimise on. By default, as many as it takes.
        seed: For draws from the model's own distributions. By default 0.
        value_of_information: Whether to solve each draw on its own too, to see what perfect knowledge would save.
        after: A schedule that has been carried out, or the path of one. Only the time after it is optimised.
        replan_at: The time or date up to which `after` was carried out. By default, its last row.
        between: How to read `after`, as in `ocp.simulate`.
        jobs, scheduler, progress: As for `ocp.compare`. They apply to the solves of `value_of_information`.
    """
    model, options = load(model), Options(verify, elements, starts, time_limit, ipopt, local)
    with sources.collecting() as files:
        given = circumstances(
            model, [policy], draws=draws, scenarios=scenarios, seed=seed, value_of_information=value_of_information,
            after=after, replan_at=replan_at, between=between,
        )  # fmt: skip
    if given.are_plain:
        return _raising(solving.attempt(model, policy, method=method, start=start, **asdict(options)))
    from ocp.studies.planning.plan import planned

    solution = planned(model, policy, options, given, start, method)
    if value_of_information:
        from ocp.parallel.workers import Workers
        from ocp.studies.planning.information import with_information

        with Workers(jobs, scheduler) as workers:
            [solution] = with_information([solution], options, given, workers, progress)
    sources.attach(solution, files)
    return _raising(solution)


def simulate(
    model: Model | str | os.PathLike[str],
    policy: str | None = None,
    *,
    schedule: ScheduleSource = None,
    between: str | None = None,
    draws: DrawsSource = None,
    seed: int | None = None,
) -> Solution:
    """Replay given controls, and add up their cost.

    Args:
        model: A Model, the name of a bundled one, or the path of a model file.
        policy: A policy that leaves nothing to optimise. By default, `none`.
        schedule: In place of a policy, a table of `t` and the controls, or the path of one.
        between: `steps` holds each row of the schedule until the next, and `linear` ramps from row to row. By default
            it ramps, with a warning if the table looks like steps.
        draws, seed: As for `ocp.solve`. The controls are replayed in each draw, and the totals are means.
    """
    from ocp.model.inputs.schedules import read_schedule
    from ocp.model.inputs.steps import as_steps

    model = load(model)
    if policy is not None and schedule is not None:
        raise InputError("Give a policy or a schedule, not both.")
    check_between(between)
    if between is not None and schedule is None:
        raise InputError("between applies to a schedule, but none was given.")
    problem = formulate(model, model.policy(policy or "none"))
    if problem.free:
        names = ", ".join(problem.policy.optimised)
        raise InputError(f"Policy '{policy}' leaves {names} to be optimised: use solve, or give a schedule.")
    with sources.collecting() as files:
        given = circumstances(model, [], draws=draws, seed=seed)
        if isinstance(schedule, Schedule):
            schedule = as_steps(schedule, schedule.end) if between == "steps" else schedule
        elif schedule is not None:
            schedule = read_schedule(schedule, model, between)

    from ocp.solving.answers import failure
    from ocp.solving.fixed import fixed_policy, given_schedule

    try:
        solution = fixed_policy(problem) if schedule is None else given_schedule(model, schedule)
        solution = solution if given.are_plain else _in_each_draw(solution, given)
    except SolveError as error:
        return _raising(failure(model, problem.policy.name if schedule is None else "schedule", str(error)))
    sources.attach(solution, files)
    return solution


def _in_each_draw(own: Solution, given: Circumstances) -> Solution:
    from ocp.solving.fixed import UNDER_THESE, unruly_controls
    from ocp.studies.planning.totals import totals

    assert own.course
    solution = totals(own.model, own.policy, own.course.schedule, given)
    notes = [note for note in own.notes if not note.startswith(UNDER_THESE)]
    notes += [f"{UNDER_THESE} {fault}." for fault in unruly_controls(own.model, own.course.schedule)]
    return replace(solution, notes=tuple(dict.fromkeys([*notes, *solution.notes])))


def _raising(solution: Solution) -> Solution:
    if solution.verdict == "failed":
        raise SolveError(f"Policy {solution.policy} failed. {' '.join(solution.notes)}", solution)
    return solution
