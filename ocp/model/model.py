"""A disease model with its controls, costs and policies."""

from __future__ import annotations

import copy
import datetime
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter
from numbers import Real
from pathlib import Path
from typing import Any

from ocp.errors import InputError, brief, suggestion
from ocp.formulas.expression import ZERO, Expr, names, symbol
from ocp.formulas.numeric import evaluate
from ocp.formulas.parser import DATE, normal_name, parse, split_names
from ocp.model.calendar import NEEDS_START, Calendar
from ocp.model.notebook import model_markup
from ocp.model.observations import Observation
from ocp.model.parts import (
    Constraint,
    Control,
    Cost,
    Epidemic,
    Formula,
    Horizon,
    Policy,
    Quantity,
    Series,
    Stated,
    Written,
)
from ocp.model.reading.data_files import with_files_read
from ocp.model.reading.reader import read
from ocp.model.reading.study import Study
from ocp.model.source import Source


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Immutable. Get one from `ocp.load` or `Model.from_dict`; docs/model-file.md describes each field.

    It is flat: `S[child]` is one of its `states`. `families` gives the groups of each name that has subscripts.
    """

    name: str
    title: str
    description: str
    source: str
    time_unit: str
    cost_unit: str
    horizon: Horizon
    calendar: Calendar | None
    groups: Mapping[str, tuple[str, ...]]
    families: Mapping[str, tuple[str, ...]]
    written: tuple[Written, ...]
    series: Mapping[str, Series]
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
    observations: Mapping[str, Observation]
    pontryagin: Stated
    printed: Stated
    study: Study | None
    file: Source
    _data: dict[str, Any]

    @staticmethod
    def from_dict(
        data: Mapping[str, Any], name: str = "model", *, folder: str | os.PathLike[str] | None = None
    ) -> Model:
        """The model that a file with these tables would give. Its data files, if any, lie in `folder`."""
        return build(data, name, Source(name, folder=None if folder is None else Path(folder)))

    def to_dict(self) -> dict[str, Any]:
        """The model's tables, with every changed value in place. `from_dict` reads them back."""
        return copy.deepcopy(self._data)

    @property
    def values(self) -> dict[str, float]:
        """The value of each parameter."""
        return {name: parameter.value for name, parameter in self.parameters.items()}

    @property
    def start(self) -> datetime.date | None:
        """The date of t = 0."""
        return self.calendar.start.date() if self.calendar else None

    def time_of(self, moment: datetime.date | str | float) -> float:
        """A date as a time of this model. A number stays as it is, and either may be given as text."""
        if isinstance(moment, str):
            try:
                moment = datetime.datetime.fromisoformat(moment) if DATE.match(moment) else float(moment)
            except ValueError:
                raise InputError(f"Expected a time, or a date such as 2026-01-05, but got {brief(moment)}.") from None
        if not isinstance(moment, datetime.date):
            return moment
        if self.calendar is None:
            raise self.file.error((), NEEDS_START)
        return self.calendar.time_of(moment)

    def members(self, name: str, among: Iterable[str]) -> list[str]:
        """Those of the names `among` that `name` stands for: itself, or all members for `I` and `I[age]`."""
        name, among = normal_name(name), list(among)
        if name in among:
            return [name]
        family, _, rest = name.partition("[")
        wanted = rest.removesuffix("]").split(",") if rest else []
        found = [(other, other[len(family) + 1 : -1].split(",")) for other in among if other.startswith(f"{family}[")]
        return [
            other
            for other, own in (found if self.groups else ())
            if len(wanted) in (0, len(own))
            and all(w == m or m in self.groups.get(w, ()) for w, m in zip(wanted, own, strict=False))
        ]

    def parse(self, text: str) -> Expr:
        """A flat formula in this model's names."""
        return parse(text, own_pi="pi" in self.parameters)

    def with_values(self, values: Mapping[str, float | str] | None = None, /, **more: float | str) -> Model:
        """A copy with other parameters, initial values, `horizon`, limits of constraints (by name) or `budget`.

        A value may be a formula. Whatever is defined by a changed parameter follows it.
        """
        data = self.to_dict()
        changes = {**(values or {}), **more}
        for given, value in changes.items():
            name = normal_name(given)
            if quantities := self.members(name, [*self.parameters, *self.states]):
                for member in quantities:
                    self._set_quantity(data, member, value)
            elif name == "horizon":
                data["horizon"] = value
            elif constraints := [given] if given in self.constraints else self.members(name, self.constraints):
                for member in constraints:
                    _set_limit(data, self.constraints[member], value)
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
        parts = [normal_name(part.strip()) for part in split_names(name, "+")]
        for part in parts:
            if not self.members(part, self.controls):
                known = self.controls if len(parts) > 1 else {**self.policies, "none": 0, "all": 0, **self.controls}
                raise InputError(f"{self.file.origin}: unknown policy '{name}'.{suggestion(part, known)}")
        chosen = {control for part in parts for control in self.members(part, self.controls)}
        return Policy(name, tuple(control for control in self.controls if control in chosen), {})

    def all_values_with(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Every parameter and initial value under these changes, which may be arrays. Nothing is checked."""
        values: dict[str, Any] = {}
        for quantity in self.quantities_in_order:
            name = quantity.name
            values[name] = changes[name] if name in changes else evaluate([quantity.formula.expr], values)[0]
        return values

    def names_behind(self, exprs: Iterable[Expr]) -> set[str]:
        """The names in these formulas, and those by which their parameters and initial values are defined."""
        quantities, used = {**self.parameters, **self.states}, names(*exprs)
        while more := names(*(quantities[name].formula.expr for name in used & quantities.keys())) - used:
            used |= more
        return used

    @cached_property
    def quantities_in_order(self) -> list[Quantity]:
        """The parameters and states, each after those that its formula uses."""
        quantities = {**self.parameters, **self.states}
        needs = {name: names(quantity.formula.expr) for name, quantity in quantities.items()}
        return [quantities[name] for name in TopologicalSorter(needs).static_order()]

    def _set_quantity(self, data: dict[str, Any], name: str, value: object) -> None:
        """A member gets an entry of its own, with the texts of the entry that it had."""
        table, main = ("parameters", "value") if name in self.parameters else ("states", "initial")
        written = (self.parameters.get(name) or self.states[name]).formula.key[1]
        entry = data[table][written]
        if self.calendar is None and isinstance(value, str) and DATE.fullmatch(value.strip()):
            raise self.file.error((), NEEDS_START)
        kept = {k: v for k, v in entry.items() if k != "assumed"} if isinstance(entry, dict) else None
        data[table][written if normal_name(written) == name else name] = (
            value if kept is None else {**kept, main: value}
        )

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

    def _repr_html_(self) -> str:
        policies = ", ".join(dict.fromkeys(["none", *self.policies, "all"]))
        limits = "".join(f"Constraint {name}: {c.left.text}. " for name, c in list(self.constraints.items())[:12])
        closing = f"{limits}Horizon: {f'{self.horizon.high:g} {self.time_unit}'.strip()}. Policies: {policies}."
        return model_markup(self.title or self.name, self.written, self.states, self.parameters, self.controls, closing)

    def __repr__(self) -> str:
        return (
            f"Model {self.name}: {self.title or 'untitled'}\n"
            f"  states: {', '.join(self.states)}\n"
            f"  controls: {', '.join(self.controls)}\n"
            f"  policies: {', '.join(dict.fromkeys(['none', *self.policies, 'all']))}"
        )


def build(data: Mapping[str, Any], name: str, file: Source) -> Model:
    plain = with_files_read(_plain(file.table((), data), file, 0), file)
    return Model(name=name, file=file, _data=plain, **read(plain, file))


def _plain(value: Any, file: Source, depth: int) -> Any:
    """A private copy in the types that TOML has."""
    if depth > 20:
        raise file.error((), "tables or lists are nested more than 20 deep.")
    if isinstance(value, Mapping):
        return {str(key): _plain(entry, file, depth + 1) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry, file, depth + 1) for entry in value]
    if isinstance(value, float) and math.isinf(value):
        # As text, which JSON can hold.
        return str(value)
    return float(value) if isinstance(value, Real) and not isinstance(value, int) else value


def _set_limit(data: dict[str, Any], constraint: Constraint, limit: float | str) -> None:
    text, written = constraint.left.text, constraint.left.key[1]
    # The relation is the one outside all brackets. Those inside are conditions.
    relations = (found.start() for found in re.finditer("[<>=]=|[≤≥⩽⩾]", text))
    end = next(at for at in relations if sum(map(text[:at].count, "([")) == sum(map(text[:at].count, ")]")))
    entry = {**data["constraints"][written], constraint.kind: f"{text[:end].rstrip()} {constraint.relation} {limit}"}
    data["constraints"][written if normal_name(written) == constraint.name else constraint.name] = entry
