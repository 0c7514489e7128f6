"""The tables of a model file, checked and turned into the fields of a Model."""

import datetime
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

from ocp import input_sizes
from ocp.errors import brief
from ocp.formulas.expression import TIME, ZERO, Expr, names, node, number
from ocp.formulas.parser import DATE, NAME, normal_name, parse_relation
from ocp.model.calendar import Calendar, days_in
from ocp.model.parts import (
    CONFIDENCE,
    Constraint,
    Control,
    Cost,
    Epidemic,
    Formula,
    Horizon,
    Quantity,
    Stated,
    costate,
    discounted,
)
from ocp.model.reading.beliefs import BELIEFS, read_beliefs
from ocp.model.reading.groups import Entries, Groups, read_groups
from ocp.model.reading.observations import read_observations
from ocp.model.reading.policies import read_policy
from ocp.model.reading.scope import CONSTANT, DYNAMIC, Scope
from ocp.model.reading.series import read_series
from ocp.model.reading.study import read_study
from ocp.model.reading.written import as_written
from ocp.model.source import Key, Source
from ocp.tables.dates import as_moment

FORMAT = 1
TEXTS = ("title", "description", "source", "time_unit", "cost_unit")
TOP_KEYS = ("format", "horizon", "start", *TEXTS)
# A series is a definition to every formula that uses it.
NAMED = {"parameters": "parameter", "states": "state", "controls": "control", "definitions": "definition"}
NAMED |= {"series": "definition"}
TABLES = (*NAMED, "groups", "equations", "cost", "outcomes", "epidemic", "constraints", "policies")
TABLES += ("observations", "pontryagin", "printed")
CONSTRAINT_KINDS = ("always", "total", "final")
AT_THE_END = ("parameter", "state", "definition", "time")


def read(data: Mapping[str, Any], source: Source) -> dict[str, Any]:
    tables = _tables(data, source)
    groups = Groups(source, read_groups(source, tables["groups"]))
    scope = Scope(source, groups, _calendar(source, data))
    entries = _declared(scope, tables)
    written = as_written(scope, tables)

    parameters = _parameters(scope, entries["parameters"])
    horizon = _horizon(scope, data["horizon"]) if _in_parameters(scope, data["horizon"]) else None
    for name, (key, raw) in entries["series"].items():
        scope.series[name] = read_series(scope, key, raw, horizon.high if horizon else 1.0)
        scope.definitions[name] = scope.series[name].at(TIME)
    definitions = _definitions(scope, entries["definitions"])
    horizon = horizon or _horizon(scope, data["horizon"])
    states = {name: _quantity(scope, name, *entry, "initial") for name, entry in entries["states"].items()}
    controls = {name: _control(scope, name, *entry, horizon) for name, entry in entries["controls"].items()}
    cost, rates = _cost(scope, tables["cost"])
    outcomes = {name: _described(scope, *entry) for name, entry in entries["outcomes"].items()}
    rates = {name: formula.expr for name, formula in outcomes.items() if name not in scope.kinds} | rates
    mappings: dict[str, Mapping[str, Any]] = {
        "groups": {name: tuple(map(str, members)) for name, members in groups.members.items()},
        "families": groups.families,
        "parameters": parameters,
        "series": scope.series,
        "states": states,
        "controls": controls,
        "definitions": definitions,
        "equations": _equations(scope, tables["equations"], states),
        "outcomes": outcomes,
        "constraints": {
            name: _constraint(scope, name, *entry, rates) for name, entry in entries["constraints"].items()
        },
        "policies": {name: read_policy(scope, name, raw, controls) for name, raw in tables["policies"].items()},
        "observations": read_observations(scope, tables["observations"]),
    }
    return {
        **{name: source.string((name,), data.get(name, "")) for name in TEXTS},
        **{name: MappingProxyType(mapping) for name, mapping in mappings.items()},
        "calendar": scope.calendar,
        "written": written,
        "horizon": horizon,
        "cost": cost,
        "epidemic": _epidemic(scope, tables["epidemic"], states) if "epidemic" in data else None,
        "pontryagin": _stated(scope, "pontryagin", tables["pontryagin"]),
        "printed": _stated(scope, "printed", tables["printed"]),
        "study": read_study(data.get("study", {}), scope),
    }


def _tables(data: Mapping[str, Any], source: Source) -> dict[str, Mapping[str, Any]]:
    version = data.get("format", FORMAT)
    if version not in (FORMAT, str(FORMAT)) or isinstance(version, bool):
        raise source.error(("format",), f"this version of ocp reads format {FORMAT}, not {brief(version)}.")
    source.table((), data, (*TOP_KEYS, "study", *TABLES))
    tables = {name: source.table((name,), data.get(name, {})) for name in TABLES}
    for name, table in tables.items():
        for stray in (key for key in table if key in TOP_KEYS and key not in data):
            if stray == "horizon" or name in ("cost", "epidemic") or isinstance(table[stray], datetime.date):
                raise source.error((name, stray), f"'{stray}' is under [{name}] here. Move it above the first table.")
    for required in ("horizon", "states"):
        if data.get(required, {}) == {}:
            raise source.error((), f"the model has no '{required}'. `ocp new FILE` writes a model to start from.")
    return tables


def _calendar(source: Source, data: Mapping[str, Any]) -> Calendar | None:
    if "start" not in data:
        return None
    try:
        start = datetime.datetime.fromisoformat(str(data["start"]))
    except ValueError:
        raise source.error(("start",), f"expected a date such as 2026-01-05 but got {brief(data['start'])}.") from None
    days = days_in(source.string(("time_unit",), data.get("time_unit", "")))
    if days is None:
        raise source.error(
            ("time_unit",), "with `start`, the unit must be second, minute, hour, day, week, month or year."
        )
    return Calendar(as_moment(start), days)


def _declared(scope: Scope, tables: Mapping[str, Mapping[str, Any]]) -> dict[str, Entries]:
    """The entries of each table that introduces names, with one for each member."""
    source, groups = scope.source, scope.groups
    most = {"states": input_sizes.STATES, "controls": input_sizes.CONTROLS}
    shapes = {}
    for table in (*NAMED, "outcomes", "constraints"):
        shapes[table] = groups.declare((table,), tables[table])
        sizes = {name: math.prod(len(groups.members[g]) for g in shape) for name, shape in shapes[table].items()}
        count = sum(sizes.values()) + sum(not groups.split(name)[1] for name in tables[table])
        if count > (limit := most.get(table, input_sizes.ENTRIES)):
            raise source.error((table,), f"there are more than {limit:,} {table}: {count:,}, with every member.")
        for name, shape in shapes[table].items() if table != "constraints" else ():
            if table != "outcomes" and name in groups.families:
                raise source.error((table,), f"'{name}' is in another table too. Rename one.")
            groups.families.setdefault(name, shape)
    groups.families |= {costate(name): shape for name, shape in shapes["states"].items()}

    entries = {table: groups.expand((table,), tables[table], shapes[table]) for table in shapes}
    for table, kind in NAMED.items():
        entries[table] = {scope.declare(key, name, kind): (key, raw) for name, (key, raw) in entries[table].items()}
    for state, (key, _) in entries["states"].items():
        name = costate(state)
        scope.declare(
            next((entries[table][name][0] for table in NAMED if name in entries[table]), key), name, "costate"
        )
    for name in groups.families.keys() & scope.kinds.keys() - shapes["outcomes"].keys():
        raise source.error((), f"'{name}' is used both with and without subscripts. Rename one.")
    for name in groups.families.keys() & scope.kinds.keys():
        del groups.families[name]
    return entries


def _in_parameters(scope: Scope, horizon: object) -> bool:
    """Whether the horizon can be read before the definitions."""
    return not any(scope.kinds.get(word) == "definition" for word in NAME.findall(normal_name(str(horizon))))


def _long_form(scope: Scope, key: Key, raw: object, main: str, others: tuple[str, ...]) -> Mapping[str, Any]:
    """An entry as a table, where a bare value stands for `{main = value}`."""
    if not isinstance(raw, Mapping):
        return {main: raw}
    if main not in scope.source.table(key, raw, (main, *others)):
        raise scope.source.error(key, f"the key '{main}' is missing.")
    return raw


def _texts(scope: Scope, key: Key, entry: Mapping[str, Any], *which: str) -> dict[str, Any]:
    return {name: scope.source.string((*key, name), entry.get(name, "")) for name in which}


def _quantity(scope: Scope, name: str, key: Key, raw: object, main: str) -> Quantity:
    entry = _long_form(scope, key, raw, main, ("description", "unit", "assumed", *BELIEFS))
    formula = scope.formula(key, entry[main], CONSTANT)
    texts = _texts(scope, key, entry, "description", "unit", "assumed")
    return Quantity(name, scope.value(formula), formula, **read_beliefs(scope, key, entry), **texts)


def _main_parts(table: Entries, main: str) -> Entries:
    return {name: (key, raw.get(main, 0) if isinstance(raw, Mapping) else raw) for name, (key, raw) in table.items()}


def _parameters(scope: Scope, table: Entries) -> dict[str, Quantity]:
    entries = _main_parts(table, "value")
    for name in scope.ordered(entries):
        scope.values[name] = scope.constant(*entries[name])
    return {name: _quantity(scope, name, *entry, "value") for name, entry in table.items()}


def _described(scope: Scope, key: Key, raw: object) -> Formula:
    entry = _long_form(scope, key, raw, "formula", ("description", "unit"))
    return replace(scope.formula(key, entry["formula"]), **_texts(scope, key, entry, "description", "unit"))


def _definitions(scope: Scope, table: Entries) -> dict[str, Formula]:
    formulas = {}
    for name in scope.ordered(_main_parts(table, "formula")):
        formulas[name] = _described(scope, *table[name])
        scope.definitions[name] = formulas[name].expr
    return {name: formulas[name] for name in table}


def _horizon(scope: Scope, raw: object) -> Horizon:
    key = ("horizon",)
    free = isinstance(raw, Mapping) and "value" not in raw
    entry = _long_form(scope, key, raw, "bounds" if free else "value", ("assumed",))
    low, high = scope.interval(key, entry["bounds"], scope.time) if free else [scope.time(key, entry["value"])] * 2
    if low < 0 or high <= 0:
        raise scope.source.error(key, f"the horizon must be positive, not {low:g}.")
    end = _formula_of(scope, key, entry["bounds"][1] if free else entry["value"], high)
    return Horizon(low, high, formula=end, **_texts(scope, key, entry, "assumed"))


def _formula_of(scope: Scope, key: Key, raw: object, value: float) -> Expr:
    """A constant's formula in the parameters, so that a sensitivity analysis can follow them."""
    named = isinstance(raw, str) and math.isfinite(value) and not DATE.match(raw.strip())
    return scope.formula(key, raw, CONSTANT).expr if named else number(value)


def _control(scope: Scope, name: str, key: Key, raw: object, horizon: Horizon) -> Control:
    entry = _long_form(scope, key, raw, "bounds", ("off", "hold", "from", "until", "description", "unit"))
    low, high = scope.interval(key, entry["bounds"], scope.bound)
    off = scope.constant((*key, "off"), entry["off"]) if "off" in entry else min(max(0.0, low), high)
    if not (low <= off <= high and math.isfinite(off)):
        raise scope.source.error((*key, "off"), f"{off:g} is outside the bounds [{low:g}, {high:g}].")
    hold = scope.constant((*key, "hold"), entry["hold"]) if "hold" in entry else None
    if hold is not None and hold * input_sizes.HOLD_PERIODS < horizon.high:
        message = f"hold must be positive and give at most {input_sizes.HOLD_PERIODS:,} periods, but it is {hold:g}."
        raise scope.source.error((*key, "hold"), message)
    lower, upper = (_formula_of(scope, key, *end) for end in zip(entry["bounds"], (low, high), strict=True))
    unused = (
        _formula_of(scope, key, entry["off"], off) if "off" in entry else node("min", node("max", ZERO, lower), upper)
    )
    first = scope.time((*key, "from"), entry["from"]) if "from" in entry else -math.inf
    last = scope.time((*key, "until"), entry["until"]) if "until" in entry else math.inf
    if first > last:
        raise scope.source.error(key, f"`from` is at t = {first:g}, which is after `until` at t = {last:g}.")
    return Control(
        name,
        low,
        high,
        off,
        hold,
        first=first,
        last=last,
        off_formula=unused,
        **_texts(scope, key, entry, "description", "unit"),
    )


def _by_name(
    scope: Scope, key: Key, raw: object, kind: str, read_one: Callable[[Key, object], Formula]
) -> Mapping[str, Formula]:
    table = scope.groups.expand(key, scope.source.table(key, raw))
    found = {scope.named(entry[0], name, kind): read_one(*entry) for name, entry in table.items()}
    if len(found) < len(table):
        raise scope.source.error(key, f"one {kind} is given twice, in spellings that look alike.")
    return MappingProxyType(found)


def _equations(scope: Scope, table: Mapping[str, Any], states: Mapping[str, Quantity]) -> dict[str, Formula]:
    equations = _by_name(scope, ("equations",), table, "state", scope.formula)
    for name in states:
        if name not in equations:
            raise scope.source.error(states[name].formula.key, f"the state '{name}' has no equation under [equations].")
    return {name: equations[name] for name in states}


def _cost(scope: Scope, table: Mapping[str, Any]) -> tuple[Cost, dict[str, Expr]]:
    """The cost, and the discounted rates of those of its parts that a total constraint may name."""
    kinds = dict.fromkeys(("burden", "spending", "care", "benefit", "peak"), DYNAMIC) | {
        "final": AT_THE_END,
        "discount": CONSTANT,
    }
    scope.source.table(("cost",), table, kinds)
    parts = {name: scope.formula(("cost", name), table.get(name, 0), kinds[name]) for name in kinds}
    burden, benefit = parts["burden"], parts.pop("benefit")
    if "benefit" in table:
        text = f"{burden.text} - ({benefit.text})"
        parts["burden"] = Formula(text, burden.written - benefit.written, burden.expr - benefit.expr, benefit.key)
    cost = Cost(**parts)
    scope.value(cost.discount)
    rates = {"burden": cost.burden, "spending": cost.spending, "care": cost.care, "benefit": benefit}
    return cost, {name: discounted(formula.expr, cost) for name, formula in rates.items() if name in table}


def _constraint(scope: Scope, name: str, key: Key, raw: object, rates: Mapping[str, Expr]) -> Constraint:
    entry = scope.source.table(key, raw, (*CONSTRAINT_KINDS, "description", "confidence"))
    given = [kind for kind in CONSTRAINT_KINDS if kind in entry]
    if len(given) != 1:
        raise scope.source.error(key, 'give one of always, total and final, as in { always = "I <= 100" }.')
    kind = given[0]
    text = scope.source.string(key, entry[kind])
    with scope.blaming(key, text):
        left, relation, right = parse_relation(text, dates=scope.calendar is not None)
    left, right = scope.flat(key, text, left), scope.flat(key, text, right)
    kinds = AT_THE_END if kind == "final" else DYNAMIC
    sides = (
        scope.resolved(key, text, left, kinds, None if kind == "final" else rates),
        scope.resolved(key, text, right, CONSTANT if kind == "total" else kinds),
    )
    if all(scope.kinds[used] == "parameter" for used in names(sides[1].expr)):
        scope.value(sides[1])
    confidence = scope.constant((*key, "confidence"), entry.get("confidence", CONFIDENCE))
    if not 0 < confidence <= 1:
        raise scope.source.error((*key, "confidence"), f"expected a share such as 0.9, at most 1, not {confidence:g}.")
    texts = _texts(scope, key, entry, "description")
    return Constraint(name, kind, sides[0], relation, sides[1], confidence=confidence, **texts)


def _epidemic(scope: Scope, table: Mapping[str, Any], states: Mapping[str, Quantity]) -> Epidemic:
    key: Key = ("epidemic",)
    scope.source.table(key, table, ("infected", "new_infections"))
    listed = table.get("infected")
    if not isinstance(listed, list | tuple) or not listed:
        raise scope.source.error((*key, "infected"), 'expected a list of states, such as ["E", "I"].')
    infected = tuple(scope.members_named((*key, "infected"), listed, "state"))
    key = (*key, "new_infections")
    new_infections = _by_name(scope, key, table.get("new_infections", {}), "state", scope.formula)
    if not new_infections:
        raise scope.source.error(key, 'give the rate of new infections, as in { E = "beta*S*I/N" }.')
    for name in sorted(new_infections.keys() - set(infected)):
        raise scope.source.error(key, f"'{name}' is not listed under infected.")
    for state in states.values():
        if state.value < 0:
            raise scope.source.error(state.formula.key, f"{state.value:g} is negative, which [epidemic] rules out.")
    return Epidemic(infected, new_infections)


def _stated(scope: Scope, name: str, table: Mapping[str, Any]) -> Stated:
    scope.source.table((name,), table, ("adjoints", "controls", *(["R0"] if name == "printed" else [])))

    def condition(key: Key, raw: object) -> Formula:
        return scope.formula(key, raw, (*DYNAMIC, "costate"))

    return Stated(
        _by_name(scope, (name, "adjoints"), table.get("adjoints", {}), "state", condition),
        _by_name(scope, (name, "controls"), table.get("controls", {}), "control", condition),
        scope.formula((name, "R0"), table["R0"], ("parameter", "control")) if "R0" in table else None,
    )
