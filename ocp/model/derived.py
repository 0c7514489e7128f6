"""Models that ocp makes from a user's one, to pose another problem to the same solver."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ocp.formulas.expression import ZERO, Expr, number
from ocp.model.model import Model
from ocp.model.parts import Cost, Formula, Quantity, Stated


def derived(model: Model, **changes: Any) -> Model:
    """A copy with other parts. No file describes it, so it equals no other model and cannot be sent to a worker."""
    unstated = Stated({}, {})
    return replace(model, pontryagin=unstated, printed=unstated, _data={"derived": object()}, **changes)


def with_numbers(model: Model, values: Mapping[str, float]) -> Model:
    """With exactly these parameters and initial values changed or added. Nothing follows them."""
    states = {name: constant(name, values[name]) if name in values else state for name, state in model.states.items()}
    parameters = {name: constant(name, value) for name, value in values.items() if name not in states}
    return derived(model, states=states, parameters={**model.parameters, **parameters})


def constant(name: str, value: float) -> Quantity:
    return Quantity(name, float(value), Formula(repr(float(value)), number(value), number(value), ()))


def rewritten(formula: Formula, expr: Expr) -> Formula:
    """Another formula in the same place of the file, to which messages then point."""
    return replace(formula, written=expr, expr=expr)


def cost_of(model: Model, **parts: Expr) -> Cost:
    """A cost that has only these parts."""
    return Cost(**{name: rewritten(formula, parts.get(name, ZERO)) for name, formula in vars(model.cost).items()})
