"""A model's formulas as its author wrote them. Their size is known from these, before any group is expanded."""

from collections.abc import Mapping
from typing import Any

from ocp import input_sizes
from ocp.formulas.parser import parse_relation
from ocp.model.parts import Written
from ocp.model.reading.scope import Scope

_SHOWN = ("equations", "definitions", "cost", "outcomes")


def as_written(scope: Scope, tables: Mapping[str, Mapping[str, Any]]) -> tuple[Written, ...]:
    _check_size(scope, tables)
    found = []
    for table in _SHOWN:
        for name, raw in tables[table].items():
            entry = raw if isinstance(raw, Mapping) else {"formula": raw}
            text = entry.get("formula")
            if isinstance(text, str | int | float):
                formula = (
                    scope.written((table, name), text)
                    if isinstance(text, str)
                    else scope.parsed((table, name), text)[1]
                )
                found.append(Written(table, name, formula, str(entry.get("description", ""))))
    return tuple(found)


def _check_size(scope: Scope, tables: Mapping[str, Mapping[str, Any]]) -> None:
    operations = 0
    for table in ("parameters", "states", *_SHOWN, "constraints") if scope.groups.members else ():
        for name, raw in tables[table].items():
            key, entry = (table, name), raw if isinstance(raw, Mapping) else {"formula": raw}
            family = scope.groups.families.get(name, ())
            members = scope.groups.count(f"{name}[{','.join(family)}]" if family else name)
            for part, text in entry.items():
                if part in ("always", "total", "final") and isinstance(text, str):
                    with scope.blaming(key, text):
                        sides = parse_relation(text, dates=scope.calendar is not None)[::2]
                    operations += members * sum(scope.flat_size(key, text, side) for side in sides)
                elif part in ("formula", "value", "initial") and isinstance(text, str):
                    operations += members * scope.flat_size(key, text, scope.written(key, text))
            if operations > input_sizes.MODEL_OPERATIONS:
                most = f"{input_sizes.MODEL_OPERATIONS:,}"
                raise scope.source.error(key, f"with every member written out, the model has over {most} operations.")
