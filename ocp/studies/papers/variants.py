"""The course of a model under one policy, for several values of a parameter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ocp.errors import InputError, suggestion
from ocp.model.model import Model
from ocp.result import Result
from ocp.solving.solution import Solution
from ocp.solving.solve import attempt
from ocp.studies.scan.grid import read_axes

MOST_VALUES = 24


@dataclass(frozen=True, eq=False, repr=False)
class Variants(Result):
    """One solution for each of `values` of `parameter`, or just one if nothing is varied. `states` are to be drawn."""

    model: Model
    parameter: str | None
    values: tuple[float, ...]
    solutions: tuple[Solution, ...]
    states: tuple[str, ...]

    @property
    def labels(self) -> list[str]:
        return [f"{self.parameter} = {value:g}" for value in self.values] or [f"policy {self.solutions[0].policy}"]

    def to_dict(self) -> dict[str, Any]:
        return {"parameter": self.parameter, "values": list(self.values), "runs": [s.to_dict() for s in self.solutions]}

    def _brief(self) -> tuple[Sequence[str], Sequence[Mapping[str, object]]]:
        runs = zip(self.labels, self.solutions, strict=True)
        return [self.model.name], [{"run": label, "verdict": s.verdict, "cost": s.cost} for label, s in runs]


def checked_variants(
    model: Model, vary: Mapping[str, Any] | None = None, policy: str = "none", states: Sequence[str] = ()
) -> tuple[str | None, tuple[float, ...], list[Model]]:
    model.policy(policy)
    for name in states:
        if name not in model.states:
            raise InputError(f"'{name}' is not a state.{suggestion(name, model.states)}")
    if not vary:
        return None, (), [model]
    [(parameter, values), *more] = read_axes(model, vary, None).items()
    if more or len(values) > MOST_VALUES:
        raise InputError(f"Courses are drawn for one name and at most {MOST_VALUES} values. A scan takes more.")
    return parameter, values, [model.with_values({parameter: value}) for value in values]


def variants(
    model: Model, vary: Mapping[str, Any] | None = None, policy: str = "none", states: Sequence[str] = ()
) -> Variants:
    parameter, values, models = checked_variants(model, vary, policy, states)
    solutions = tuple(attempt(variant, policy) for variant in models)
    return Variants(model, parameter, values, solutions, tuple(states or model.states))
