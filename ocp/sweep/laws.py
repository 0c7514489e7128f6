"""The formulas that a sweep runs on: those that the model file states, and derived ones for the rest."""

from collections.abc import Sequence
from dataclasses import dataclass

from ocp.model.conditions import StatedCondition
from ocp.model.expression import Expr, names, substitute
from ocp.model.problem import Problem
from ocp.simulation.hamiltonian import slopes


@dataclass(frozen=True, eq=False)
class Laws:
    """`controls` has the stated laws by index. `exact` says whether they are all right."""

    adjoints: tuple[Expr, ...]
    controls: dict[int, Expr]
    exact: bool


def laws(problem: Problem, stated: Sequence[StatedCondition]) -> Laws:
    """A stated formula knows no multiplier and no holding, so it is used only where those change nothing."""
    form = problem.form
    limited = names(*(limit.expr for limit in form.limits if limit.kind == "total"))
    formulas = {name: formula.expr for name, formula in problem.policy.fixed.items() if "t" in names(formula.expr)}
    given = {c.name: substitute([c.expr], formulas)[0] if formulas else c.expr for c in stated if c.name not in limited}
    derived = slopes(form.hamiltonian, form.states)
    return Laws(
        tuple(given.get(name, -slope) for name, slope in zip(form.states, derived, strict=True)),
        {j: given[form.controls[j]] for j in problem.free if form.controls[j] in given and j not in problem.holds},
        all(condition.correct for condition in stated),
    )


def obstacle(problem: Problem) -> str | None:
    """Why a sweep cannot solve this problem, if it cannot."""
    if problem.earliest < problem.latest:
        return "the horizon is free"
    if any(limit.kind == "peak" for limit in problem.form.limits):
        return "the cost has a peak"
    linear = [problem.form.controls[j] for j in problem.switching]
    if linear:
        return f"the Hamiltonian is not strictly convex in {', '.join(linear)}, so it gives no control law"
    return None
