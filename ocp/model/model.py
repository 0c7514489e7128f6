"""A disease model with its controls, costs and policies."""

from __future__ import annotations

import copy
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter
from numbers import Real
from typing import Any

from ocp.errors import InputError, suggestion
from ocp.formulas.expression import ZERO, names, symbol
from ocp.formulas.numeric import evaluate
from ocp.formulas.parser import normal_name
from ocp.model.parts import Constraint, Control, Cost, Epidemic, Formula, Horizon, Policy, Quantity, Stated
from ocp.model.reading.reader import read
from ocp.model.reading.study import Study
from ocp.model.source import Source


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Immutable. Get one from `ocp.load` or `Model.from_dict`; docs/model-file.md describes each field."""

    name: str
    title: str
    description: str
    source: str
    time_unit: str
    cost_unit: str
    horizon: Horizon
    parameters: Mapping[str, Quantity]
    states: Mapping[str, Quantity]
    controls: Mapping[str, Control]
    definitions: Mapping[str, Formula]
    equations: Mapping[str, Formula]
    cost: Cost
    outcomes: Mapping[str, Formula]
    epidemic: Epidemic | None
    constraints: Mapping[str, Constraint]
    policies: Mapping[str, Policy]
    pontryagin: Stated
    printed: Stated
    study: Study | None
    file: Source
    _data: dict[str, Any]

    @staticmethod
    def from_dict(data: Mapping[str, Any], name: str = "model") -> Model:
        """The model that a file with these tables would give."""
        return build(data, name, Source(name))

    def to_dict(self) -> dict[str, Any]:
        """The model's tables, with every changed value in place. `from_dict` reads them back."""
        return copy.deepcopy(self._data)

    @property
    def values(self) -> dict[str, float]:
        """The value of each parameter."""
        return {name: parameter.value for name, parameter in self.parameters.items()}

    def with_values(self, values: Mapping[str, float | str] | None = None, /, **more: float | str) -> Model:
        """A copy with other parameters, initial values, `horizon`, limits of constraints (by name) or `budget`.

        A value may be a formula. Whatever is defined by a changed parameter follows it.
        """
        data = self.to_dict()
        changes = {**(values or {}), **more}
        for given, value in changes.items():
            name = normal_name(given)
            if name in self.parameters or name in self.states:
                table, main = ("parameters", "value") if name in self.parameters else ("states", "initial")
                key = next(key for key in data[table] if normal_name(key) == name)
                entry = data[table][key]
                kept = {k: v for k, v in entry.items() if k != "assumed"} if isinstance(entry, dict) else None
                data[table][key] = value if kept is None else {**kept, main: value}
            elif name == "horizon":
                data["horizon"] = value
            elif given in self.constraints:
                _set_limit(data, self.constraints[given], value)
            elif name == "budget":
                self._set_budget(data, value)
            else:
                known = [*self.parameters, *self.states, *self.constraints, "horizon", "budget"]
                hint = " Fix a control in a policy instead." if name in self.controls else suggestion(name, known)
                raise InputError(f"{self.file.origin}: cannot set '{name}': no parameter or state has that name.{hint}")
        return self._changed(data, changes)

    def with_budget(self, budget: float | str) -> Model:
        """A copy whose total spending is at most `budget`, in place of any such cap that it has."""
        data = self.to_dict()
        self._set_budget(data, budget)
        return self._changed(data, {"budget": budget})

    def policy(self, name: str) -> Policy:
        """A policy of the file, `none`, `all`, or controls to optimise joined by `+`."""
        if name in self.policies:
            return self.policies[name]
        if name in ("none", "all"):
            return Policy(name, tuple(self.controls) if name == "all" else (), {})
        parts = [normal_name(part.strip()) for part in name.split("+")]
        for part in parts:
            if part not in self.controls:
                known = self.controls if len(parts) > 1 else {**self.policies, "none": 0, "all": 0, **self.controls}
                raise InputError(f"{self.file.origin}: unknown policy '{name}'.{suggestion(part, known)}")
        return Policy(name, tuple(control for control in self.controls if control in parts), {})

    def all_values_with(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Every parameter and initial value under these changes, which may be arrays. Nothing is checked."""
        values: dict[str, Any] = {}
        for quantity in self.quantities_in_order:
            name = quantity.name
            values[name] = changes[name] if name in changes else evaluate([quantity.formula.expr], values)[0]
        return values

    @cached_property
    def quantities_in_order(self) -> list[Quantity]:
        """The parameters and states, each after those that its formula uses."""
        quantities = {**self.parameters, **self.states}
        needs = {name: names(quantity.formula.expr) for name, quantity in quantities.items()}
        return [quantities[name] for name in TopologicalSorter(needs).static_order()]

    def _changed(self, data: dict[str, Any], changes: Mapping[str, float | str]) -> Model:
        try:
            return build(data, self.name, self.file)
        except InputError as error:
            settings = ", ".join(f"{name} = {str(value)[:40]}" for name, value in list(changes.items())[:8])
            raise InputError(f"With {settings}: {error}") from None

    def _set_budget(self, data: dict[str, Any], budget: float | str) -> None:
        totals = [c for c in self.constraints.values() if c.kind == "total" and c.relation == "<="]
        caps = [c for c in totals if c.left.written is symbol("spending")]
        if self.cost.spending.expr is ZERO:
            caps = [c for c in totals if c.name == "budget"]
            if not caps:
                raise InputError(f"{self.file.origin}: a budget caps `spending`, but [cost] has none.")
        for cap in caps:
            _set_limit(data, cap, budget)
        if not caps:
            name = "budget"
            while name in self.constraints:
                name = f"spending_{name}"
            data.setdefault("constraints", {})[name] = {"total": f"spending <= {budget}"}

    def __reduce__(self) -> tuple[Any, ...]:
        return build, (self._data, self.name, self.file)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and (self.name, self._data) == (other.name, other._data)

    def __hash__(self) -> int:
        return hash((self.name, tuple(self.values.items())))

    def __repr__(self) -> str:
        return (
            f"Model {self.name}: {self.title or 'untitled'}\n"
            f"  states: {', '.join(self.states)}\n"
            f"  controls: {', '.join(self.controls)}\n"
            f"  policies: {', '.join(dict.fromkeys(['none', *self.policies, 'all']))}"
        )


def build(data: Mapping[str, Any], name: str, file: Source) -> Model:
    plain = _plain(file.table((), data), file, 0)
    return Model(name=name, file=file, _data=plain, **read(plain, file))


def _plain(value: Any, file: Source, depth: int) -> Any:
    """A private copy in the types that TOML has."""
    if depth > 20:
        raise file.error((), "tables or lists are nested more than 20 deep.")
    if isinstance(value, Mapping):
        return {str(key): _plain(entry, file, depth + 1) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry, file, depth + 1) for entry in value]
    return float(value) if isinstance(value, Real) and not isinstance(value, int) else value


def _set_limit(data: dict[str, Any], constraint: Constraint, limit: float | str) -> None:
    left = re.split("[<>=]=|[≤≥⩽⩾]", constraint.left.text)[0].rstrip()
    data["constraints"][constraint.name][constraint.kind] = f"{left} {constraint.relation} {limit}"
