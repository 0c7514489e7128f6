"""The `[observations]` table."""

from collections.abc import Mapping
from typing import Any

from ocp.errors import brief, suggestion
from ocp.model.observations import Observation
from ocp.model.parts import Formula
from ocp.model.reading.scope import CONSTANT, Scope
from ocp.model.source import Key, Source

KINDS = ("new", "level", "cumulative")
# The key that gives each noise its spread.
NOISES = {"poisson": None, "negative-binomial": "dispersion", "normal": "sd", "lognormal": "sd"}
_KEYS = (*KINDS, "noise", "dispersion", "sd", "column", "where", "period", "dated", "description")


def read_observations(scope: Scope, table: Mapping[str, Any]) -> dict[str, Observation]:
    place = ("observations",)
    entries = scope.groups.expand(place, table, scope.groups.declare(place, table))
    return {name: _observation(scope, name, *entry) for name, entry in entries.items()}


def _observation(scope: Scope, name: str, key: Key, raw: object) -> Observation:
    source = scope.source
    entry = source.table(key, raw, _KEYS) if isinstance(raw, Mapping) else {}
    kinds = [kind for kind in KINDS if kind in entry]
    if len(kinds) != 1 or "noise" not in entry:
        example = '{ new = "beta*S*I/N", noise = "poisson" }'
        raise source.error(key, f"give `noise` and one of new, level and cumulative, as in {example}.")
    (kind,) = kinds
    noise = source.string((*key, "noise"), entry["noise"])
    if noise not in NOISES:
        raise source.error((*key, "noise"), f"unknown noise '{noise}'.{suggestion(noise, NOISES)}")
    members = tuple(scope.groups.split(name)[1])
    return Observation(
        name,
        kind,
        scope.formula(key, entry[kind]),
        noise,
        _spread(scope, key, entry, noise),
        column=_column(scope, key, entry.get("column", ""), members),
        period=_period(scope, (*key, "period"), entry["period"], kind) if "period" in entry else None,
        dated=_dated(source, (*key, "dated"), entry["dated"]) if "dated" in entry else "",
        description=source.string((*key, "description"), entry.get("description", "")),
        where=_where(source, (*key, "where"), entry.get("where", {})),
        members=members,
    )


def _spread(scope: Scope, key: Key, entry: Mapping[str, Any], noise: str) -> Formula | None:
    wanted = NOISES[noise]
    if {"dispersion", "sd"} & entry.keys() != {wanted} - {None}:
        takes = f"`{wanted}`, a number or a parameter" if wanted else "neither `dispersion` nor `sd`"
        raise scope.source.error(key, f"{noise} noise takes {takes}.")
    if wanted is None:
        return None
    spread = scope.formula((*key, wanted), entry[wanted], CONSTANT)
    if (value := scope.value(spread)) <= 0:
        raise scope.source.error((*key, wanted), f"it must be above 0, but is {value:g}.")
    return spread


def _column(scope: Scope, key: Key, raw: object, members: tuple[str, ...]) -> str:
    """A heading, or for an entry over one group, a list with a heading for each member."""
    place = (*key, "column")
    if not isinstance(raw, list):
        return scope.source.string(place, raw)
    subscripts = [part.split()[-1] for part in scope.groups.split(key[1])[1] if part]
    whole = [(part, member) for part, member in zip(subscripts, members, strict=False) if part in scope.groups.members]
    if len(whole) != 1:
        raise scope.source.error(place, 'a list of columns needs an entry over one group, such as "cases[age]".')
    ((group, member),) = whole
    order = [str(other) for other in scope.groups.members[group]]
    if len(raw) != len(order):
        raise scope.source.error(place, f"expected {len(order)} columns, one for each member of '{group}'.")
    return scope.source.string(place, raw[order.index(member)])


def _period(scope: Scope, key: Key, raw: object, kind: str) -> float:
    if kind != "new":
        reason = "is read at its row's time" if kind == "level" else "total runs from the total before it"
        raise scope.source.error(key, f"only `new` has a period: a {kind} {reason}.")
    period = scope.constant(key, raw)
    if period <= 0:
        raise scope.source.error(key, f"it must be above 0, but is {period:g}.")
    return period


def _dated(source: Source, key: Key, raw: object) -> str:
    if raw not in ("start", "end"):
        raise source.error(key, f'expected "start" or "end" but got {brief(raw)}.')
    return str(raw)


def _where(source: Source, key: Key, raw: object) -> tuple[tuple[str, str], ...]:
    table = source.table(key, raw)
    return tuple(
        (column, str(value) if type(value) is int else source.string((*key, column), value))
        for column, value in table.items()
    )
