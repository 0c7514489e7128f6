"""One policy of one model, from the start and at the model's own values."""

from __future__ import annotations

import math
import os
from typing import Any

from ocp import clock
from ocp.errors import InputError, SolveError
from ocp.model.files import load
from ocp.model.model import Model
from ocp.model.schedule import Schedule
from ocp.optimality.problem import Problem, formulate
from ocp.solving.options import Options, check_elements
from ocp.solving.solution import Solution


def attempt(
    model: Model | str | os.PathLike[str],
    policy: str = "all",
    *,
    method: str = "collocation",
    start: Solution | Schedule | None = None,
    **settings: Any,
) -> Solution:
    """The optimum, or a Solution with the verdict `failed`. The arguments are those of `ocp.solve`."""
    model, options = load(model), Options(**settings)
    problem = formulate(model, model.policy(policy))
    if method not in ("collocation", "sweep"):
        raise InputError(f"method must be collocation or sweep, not {method!r}.")
    if method == "sweep" and options.elements:
        raise InputError("elements belongs to collocation. The sweep chooses its own mesh.")
    check_elements(
        model, max((math.ceil(problem.latest / hold.length) for hold in problem.holds.values()), default=None)
    )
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


def _optimised(problem: Problem, options: Options, method: str, start: Solution | Schedule | None) -> Solution:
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
        if isinstance(start, Solution):
            inquiry.run(start._iterate if _same_shape(start.model, boxed) else None)
        else:
            inquiry.run(start)
        return conclusion(inquiry)

    return without_a_box(problem, in_box) if is_unbounded(problem) else in_box(problem)


def _same_shape(model: Model, problem: Problem) -> bool:
    return (tuple(model.states), tuple(model.controls)) == (problem.form.states, problem.form.controls)
