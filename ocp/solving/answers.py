"""A replay, with what an optimiser adds to it, as a Solution."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ocp.model.model import Model
from ocp.model.slips import slips
from ocp.optimality.extremal import Extremal
from ocp.optimality.hamiltonian import final_costates
from ocp.optimality.problem import Problem, orientation
from ocp.simulation.course import Course
from ocp.simulation.replay import Replay
from ocp.solving.solution import Solution


def answer(model: Model, policy: str, verdict: str, played: Replay, notes: Iterable[str] = ()) -> Solution:
    totals = played.totals
    return Solution(
        model,
        policy,
        verdict,
        cost=played.cost,
        burden=totals["burden"],
        spending=totals["spending"],
        care=totals["care"],
        final=totals["final"],
        peak=totals["peak"],
        horizon=float(played.course.times[-1]),
        outcomes=played.outcomes,
        peaks=played.peaks,
        spending_by_control=played.spending_by_control,
        constraints=played.constraints,
        notes=(*notes, *slips(model)),
        course=played.course,
    )


def optimal_answer(
    problem: Problem, extremal: Extremal, verdict: str, played: Replay, notes: Iterable[str]
) -> Solution:
    """As `answer`, with costates and shadow prices."""
    model, statuses = problem.model, dict(played.constraints)
    for limit, multiplier in zip(problem.form.limits, extremal.multipliers, strict=True):
        if limit.kind != "peak":
            status = statuses[limit.name]
            price = -orientation(model.constraints[limit.name]) * float(multiplier) if status.active else 0.0
            statuses[limit.name] = replace(status, shadow_price=price + 0.0)
    solution = answer(model, problem.policy.name, verdict, played, notes)
    return replace(
        solution, constraints=statuses, course=with_costates(problem, extremal, played.course), _iterate=extremal
    )


def with_costates(problem: Problem, extremal: Extremal, course: Course) -> Course:
    costates = extremal.costates_at(course.times)
    if not any(limit.pointwise for limit in problem.form.limits):
        costates[:, -1] = final_costates(problem, extremal)
    return replace(course, costates=costates)


def failure(model: Model, policy: str, *notes: str) -> Solution:
    return Solution(model, policy, "failed", notes=notes)


def broken_limits(played: Replay) -> list[str]:
    return [
        f"the constraint '{name}' is broken ({status.value:.6g} against a limit of {status.limit:.6g}"
        f"{'' if status.time is None else f' at t = {status.time:.4g}'})"
        for name, status in played.constraints.items()
        if not status.satisfied
    ]


def negative_states(model: Model, played: Replay) -> list[str]:
    return [
        f"{name} turns negative at t = {played.samples[below.argmax()]:.4g}, which [epidemic] rules out "
        f'(correct its equation, or add the constraint always = "{name} >= 0")'
        for name, row in zip(model.states, played.states, strict=True)
        if model.epidemic and (below := row < -1e-5 * np.abs(row).max() - 1e-12 * np.abs(played.states).max()).any()
    ]
