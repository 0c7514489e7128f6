"""The formulas that a sweep runs on: those that the model file states, and derived ones for the rest."""

from collections.abc import Sequence
from dataclasses import dataclass

from ocp.formulas.expression import Expr, names, substitute
from ocp.model.conditions import StatedCondition
from ocp.optimality.hamiltonian import slopes
from ocp.optimality.problem import Form, Problem, settings_in_time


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
    formulas = settings_in_time(problem.model, problem.policy)
    given = {c.name: substitute([c.expr], formulas)[0] if formulas else c.expr for c in stated if c.name not in limited}
    return Laws(
        tuple(given.get(name, rate) for name, rate in zip(form.states, derived_adjoints(form), strict=True)),
        {j: given[form.controls[j]] for j in problem.free if form.controls[j] in given and j not in problem.holds},
        all(condition.correct for condition in stated),
    )


def derived_adjoints(form: Form) -> tuple[Expr, ...]:
    return tuple(-slope for slope in slopes(form.hamiltonian, form.states))


def has_laws(problem: Problem) -> bool:
    """Whether H's minimum gives every control. It says nothing of a free end, a peak, or a control that switches."""
    peaked = any(limit.kind == "peak" for limit in problem.form.limits)
    return problem.earliest == problem.latest and not peaked and not problem.switching
