"""Any quantity of a model along a course: definitions, series, outcomes, and the effective reproduction number."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ocp.formulas.expression import TIME, Expr
from ocp.formulas.numeric import Array, evaluate, stacked
from ocp.model.model import Model
from ocp.model.parts import costate
from ocp.simulation.course import Course
from ocp.simulation.effective import effective_reproduction, has_effective_reproduction

EFFECTIVE = "R_effective"


def values_along(model: Model, course: Course) -> dict[str, Any]:
    """Every name that a formula may use. The first of two rows at a jump lies just before it."""
    before = np.diff(course.times, append=np.inf) == 0
    at: dict[str, Any] = {**model.values, "t": course.times * np.where(before, 1 - 1e-13, 1.0)}
    at.update(zip([*model.states, *model.controls], [*course.states, *course.controls], strict=True))
    return at


def along(model: Model, course: Course, exprs: Sequence[Expr]) -> Array:
    """The formulas as (formula, time)."""
    return stacked(evaluate(exprs, values_along(model, course)), course.times.shape)


def defined(model: Model) -> dict[str, Expr]:
    """The definitions and the series."""
    series = {name: series.at(TIME) for name, series in model.series.items()}
    return {name: formula.expr for name, formula in model.definitions.items()} | series


def derived_columns(model: Model) -> dict[str, tuple[str, str]]:
    """The columns that follow the costates, each with its kind and name. A name that is taken gains an underscore."""
    wanted = [("definition", name) for name in defined(model)] + [("outcome", name) for name in model.outcomes]
    wanted += [("effective", EFFECTIVE)] * has_effective_reproduction(model)
    taken = {"t", *model.states, *model.controls, *map(costate, model.states)}
    columns: dict[str, tuple[str, str]] = {}
    for kind, name in wanted:
        heading = name
        while heading in taken or heading in columns:
            heading += "_"
        columns[heading] = (kind, name)
    return columns


def trajectory(model: Model, course: Course) -> dict[str, Array]:
    """The columns of trajectory.csv. Outcomes are running totals."""
    columns = {"t": course.times, **dict(zip(model.states, course.states, strict=True))}
    columns.update(zip(model.controls, course.controls, strict=True))
    if course.costates is not None:
        columns.update(zip(map(costate, model.states), course.costates, strict=True))
    derived = [*along(model, course, list(defined(model).values())), *course.outcomes]
    if has_effective_reproduction(model):
        derived.append(effective_reproduction(model, values_along(model, course)))
    return columns | dict(zip(derived_columns(model), derived, strict=True))
