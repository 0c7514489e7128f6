"""The tables of a model file, checked and turned into the fields of a Model."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

from ocp import input_sizes
from ocp.errors import brief
from ocp.formulas.expression import Expr, names
from ocp.formulas.parser import FormulaError, parse_relation
from ocp.model.parts import (
    Constraint,
    Control,
    Cost,
    Epidemic,
    Formula,
    Horizon,
    Policy,
    Quantity,
    Stated,
    costate,
    discounted,
)
from ocp.model.reading.scope import CONSTANT, DYNAMIC, Scope
from ocp.model.reading.study import read_study
from ocp.model.source import Key, Source

FORMAT = 1
TEXTS = ("title", "description", "source", "time_unit", "cost_unit")
NAMED = {"parameters": "parameter", "states": "state", "controls": "control", "definitions": "definition"}
TABLES = (*NAMED, "equations", "cost", "outcomes", "epidemic", "constraints", "policies", "pontryagin", "printed")
CONSTRAINT_KINDS = ("always", "total", "final")
AT_THE_END = ("parameter", "state", "definition", "time")


def read(data: Mapping[str, Any], source: Source) -> dict[str, Any]:
    version = data.get("format", FORMAT)
    if version not in (FORMAT, str(FORMAT)) or isinstance(version, bool):
        raise source.error(("format",), f"this version of ocp reads format {FORMAT}, not {brief(version)}.")
    source.table((), data, ("format", "horizon", "study", *TEXTS, *TABLES))
    tables = {name: source.table((name,), data.get(name, {})) for name in TABLES}
    for required in ("horizon", "states"):
        if data.get(required, {}) == {}:
            raise source.error((), f"the model has no '{required}'. `ocp new FILE` writes a model to start from.")
    for table, limit in (("states", input_sizes.STATES), ("controls", input_sizes.CONTROLS)):
        if len(tables[table]) > limit:
            raise source.error((table,), f"there are more than {limit:,} {table}.")

    scope = Scope(source)
    entries = {
        table: {scope.declare((table, name), name, kind): raw for name, raw in tables[table].items()}
        for table, kind in NAMED.items()
    }
    for state in entries["states"]:
        name = costate(state)
        owner = next((table for table in NAMED if name in entries[table]), "states")
        scope.declare((owner, name), name, "costate")

    parameters = _parameters(scope, entries["parameters"])
    definitions = _definitions(scope, entries["definitions"])
    states = {name: _quantity(scope, ("states", name), raw, "initial") for name, raw in entries["states"].items()}
    horizon = _horizon(scope, data["horizon"])
    controls = {name: _control(scope, name, raw, horizon) for name, raw in entries["controls"].items()}
    cost = _cost(scope, tables["cost"])
    outcomes = {name: scope.formula(("outcomes", name), raw) for name, raw in tables["outcomes"].items()}
    rates = {name: formula.expr for name, formula in outcomes.items() if name not in scope.kinds}
    for name, formula in (("burden", cost.burden), ("spending", cost.spending)):
        if name in tables["cost"]:
            rates[name] = discounted(formula.expr, cost)
    mappings: dict[str, dict[str, Any]] = {
        "parameters": parameters,
        "states": states,
        "controls": controls,
        "definitions": definitions,
        "equations": _equations(scope, tables["equations"], states),
        "outcomes": outcomes,
        "constraints": {name: _constraint(scope, name, raw, rates) for name, raw in tables["constraints"].items()},
        "policies": {name: _policy(scope, name, raw, controls) for name, raw in tables["policies"].items()},
    }
    return {
        **{name: source.string((name,), data.get(name, "")) for name in TEXTS},
        **{name: MappingProxyType(mapping) for name, mapping in mappings.items()},
        "horizon": horizon,
        "cost": cost,
        "epidemic": _epidemic(scope, tables["epidemic"], states) if "epidemic" in data else None,
        "pontryagin": _stated(scope, "pontryagin", tables["pontryagin"]),
        "printed": _stated(scope, "printed", tables["printed"]),
        "study": read_study(data.get("study", {}), scope),
    }


def _long_form(scope: Scope, key: Key, raw: object, main: str, others: tuple[str, ...]) -> Mapping[str, Any]:
    """An entry as a table, where a bare value stands for `{main = value}`."""
    if not isinstance(raw, Mapping):
        return {main: raw}
    if main not in scope.source.table(key, raw, (main, *others)):
        raise scope.source.error(key, f"the key '{main}' is missing.")
    return raw


def _texts(scope: Scope, key: Key, entry: Mapping[str, Any], *which: str) -> dict[str, Any]:
    return {name: scope.source.string((*key, name), entry.get(name, "")) for name in which}


def _quantity(scope: Scope, key: Key, raw: object, main: str) -> Quantity:
    entry = _long_form(scope, key, raw, main, ("description", "unit", "assumed", "range"))
    formula = scope.formula(key, entry[main], CONSTANT)
    span = scope.interval((*key, "range"), entry["range"]) if "range" in entry else None
    texts = _texts(scope, key, entry, "description", "unit", "assumed")
    return Quantity(key[1], scope.value(formula), formula, range=span, **texts)


def _parameters(scope: Scope, table: Mapping[str, Any]) -> dict[str, Quantity]:
    entries: dict[str, tuple[Key, object]] = {
        name: (("parameters", name), raw.get("value", 0) if isinstance(raw, Mapping) else raw)
        for name, raw in table.items()
    }
    for name in scope.ordered(entries):
        scope.values[name] = scope.constant(*entries[name])
    return {name: _quantity(scope, ("parameters", name), raw, "value") for name, raw in table.items()}


def _definitions(scope: Scope, table: Mapping[str, Any]) -> dict[str, Formula]:
    entries: dict[str, tuple[Key, object]] = {name: (("definitions", name), raw) for name, raw in table.items()}
    formulas = {}
    for name in scope.ordered(entries):
        formulas[name] = scope.formula(*entries[name])
        scope.definitions[name] = formulas[name].expr
    return {name: formulas[name] for name in table}


def _horizon(scope: Scope, raw: object) -> Horizon:
    key = ("horizon",)
    free = isinstance(raw, Mapping) and "value" not in raw
    entry = _long_form(scope, key, raw, "bounds" if free else "value", ("assumed",))
    low, high = scope.interval(key, entry["bounds"]) if free else [scope.constant(key, entry["value"])] * 2
    if low < 0 or high <= 0:
        raise scope.source.error(key, f"the horizon must be positive, not {low:g}.")
    return Horizon(low, high, **_texts(scope, key, entry, "assumed"))


def _control(scope: Scope, name: str, raw: object, horizon: Horizon) -> Control:
    key = ("controls", name)
    entry = _long_form(scope, key, raw, "bounds", ("off", "hold", "description", "unit"))
    low, high = scope.interval(key, entry["bounds"])
    off = scope.constant((*key, "off"), entry["off"]) if "off" in entry else min(max(0.0, low), high)
    if not low <= off <= high:
        raise scope.source.error((*key, "off"), f"{off:g} is outside the bounds [{low:g}, {high:g}].")
    hold = scope.constant((*key, "hold"), entry["hold"]) if "hold" in entry else None
    if hold is not None and hold * input_sizes.HOLD_PERIODS < horizon.high:
        message = f"hold must be positive and give at most {input_sizes.HOLD_PERIODS:,} periods, but it is {hold:g}."
        raise scope.source.error((*key, "hold"), message)
    return Control(name, low, high, off, hold, **_texts(scope, key, entry, "description", "unit"))


def _by_name(
    scope: Scope, key: Key, raw: object, kind: str, read_one: Callable[[Key, object], Formula]
) -> Mapping[str, Formula]:
    table = scope.source.table(key, raw)
    found = {scope.named((*key, name), name, kind): read_one((*key, name), entry) for name, entry in table.items()}
    if len(found) < len(table):
        raise scope.source.error(key, f"one {kind} is given twice, in spellings that look alike.")
    return MappingProxyType(found)


def _equations(scope: Scope, table: Mapping[str, Any], states: Mapping[str, Quantity]) -> dict[str, Formula]:
    equations = _by_name(scope, ("equations",), table, "state", scope.formula)
    for name in states:
        if name not in equations:
            raise scope.source.error(("states", name), f"the state '{name}' has no equation under [equations].")
    return {name: equations[name] for name in states}


def _cost(scope: Scope, table: Mapping[str, Any]) -> Cost:
    kinds = {"burden": DYNAMIC, "spending": DYNAMIC, "final": AT_THE_END, "peak": DYNAMIC, "discount": CONSTANT}
    scope.source.table(("cost",), table, kinds)
    cost = Cost(**{name: scope.formula(("cost", name), table.get(name, 0), kinds[name]) for name in kinds})
    scope.value(cost.discount)
    return cost


def _constraint(scope: Scope, name: str, raw: object, rates: Mapping[str, Expr]) -> Constraint:
    key = ("constraints", name)
    entry = scope.source.table(key, raw, (*CONSTRAINT_KINDS, "description"))
    given = [kind for kind in CONSTRAINT_KINDS if kind in entry]
    if len(given) != 1:
        raise scope.source.error(key, 'give one of always, total and final, as in { always = "I <= 100" }.')
    kind = given[0]
    text = scope.source.string(key, entry[kind])
    try:
        left, relation, right = parse_relation(text)
    except FormulaError as error:
        raise scope.source.error(key, f"in {brief(text)}: {error}") from None
    kinds = AT_THE_END if kind == "final" else DYNAMIC
    sides = (
        scope.resolved(key, text, left, kinds, None if kind == "final" else rates),
        scope.resolved(key, text, right, CONSTANT if kind == "total" else kinds),
    )
    if all(scope.kinds[used] == "parameter" for used in names(sides[1].expr)):
        scope.value(sides[1])
    return Constraint(name, kind, sides[0], relation, sides[1], **_texts(scope, key, entry, "description"))


def _policy(scope: Scope, name: str, raw: object, controls: Mapping[str, Control]) -> Policy:
    key = ("policies", name)
    if not name.strip():
        raise scope.source.error(key, "a policy needs a name.")
    if isinstance(raw, list | tuple):
        raw = {scope.source.string(key, control): "optimal" for control in raw}
    if not isinstance(raw, Mapping):
        raise scope.source.error(key, f'expected a list such as ["u"] or a table such as {{ u = 0.5 }}: {brief(raw)}.')
    settings = {scope.named(key, control, "control"): setting for control, setting in raw.items()}
    optimised = tuple(control for control in controls if settings.get(control) == "optimal")
    fixed = {
        control: scope.formula((*key, control), setting, ("parameter", "definition", "time"))
        for control, setting in settings.items()
        if control not in optimised
    }
    for control, formula in fixed.items():
        low, high = controls[control].low, controls[control].high
        if "t" not in names(formula.expr) and not low <= (value := scope.value(formula)) <= high:
            raise scope.source.error(formula.key, f"{value:g} is outside the bounds [{low:g}, {high:g}].")
    if (name == "none" and settings) or (name == "all" and len(optimised) < len(controls)):
        meaning = "leaves every control off" if name == "none" else "optimises every control"
        raise scope.source.error(key, f"the policy '{name}' always {meaning}. Choose another name.")
    return Policy(name, optimised, MappingProxyType(fixed))


def _epidemic(scope: Scope, table: Mapping[str, Any], states: Mapping[str, Quantity]) -> Epidemic:
    key: Key = ("epidemic",)
    scope.source.table(key, table, ("infected", "new_infections"))
    listed = table.get("infected")
    if not isinstance(listed, list | tuple) or not listed:
        raise scope.source.error((*key, "infected"), 'expected a list of states, such as ["E", "I"].')
    infected = tuple(dict.fromkeys(scope.named((*key, "infected"), name, "state") for name in listed))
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
