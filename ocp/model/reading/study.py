"""The `[study]` table: the parts of a paper's study, and its claims as conditions on their results.

Only its shape is checked here, since this runs at every load. `ocp.reproduce` checks the names before it starts.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from ocp.errors import brief, suggestion
from ocp.formulas.expression import Expr, number, substitute, symbol
from ocp.formulas.parser import FormulaError, parse
from ocp.model.reading.scope import Scope
from ocp.model.source import Key, Source

_COMMON = {"run": (str,), "title": (str,), "set": (dict,), "omit": (list,)}
_SOLVING = {"policies": (list, dict), "verify": (bool,)}
OPTIONS: dict[str, dict[str, tuple[type, ...]]] = {
    "analyze": {"controls": (dict,), "contours": (list,), "bifurcation": (str, dict)},
    "sensitivity": {
        "parameters": (list, dict), "outputs": (list,), "spread": (int, float), "at": (int, float), "samples": (int,),
        "seed": (int,), "policy": (str,), "verify": (bool,),
    },
    "audit": {"policy": (str,)},
    "simulate": {"vary": (dict,), "policy": (str,), "states": (list,)},
    "compare": {**_SOLVING, "states": (list,), "effect": (str,), "willingness_to_pay": (int, float)},
    "scan": {**_SOLVING, "vary": (dict,), "via": (str,)},
}  # fmt: skip
_KINDS = {str: "text", list: "a list", dict: "a table", bool: "true or false", int: "a whole number", float: "a number"}
_CLAIM = {"says": (str,), "reading": (str,), "holds_if": (str, list), "printed": (dict,), "where": (str,)}

_STEP = r"""(?:\w+|"[^"]*"|'[^']*')"""
_PATH = re.compile(rf"(?<![\w.])[^\W\d]\w*(?:\.{_STEP})+")
_RELATION = re.compile("(<=|>=|==|<|>)")


@dataclass(frozen=True)
class Part:
    """One run of a command, on the model with the values in `settings`. `omit` names tables and figures."""

    name: str
    run: str
    title: str
    settings: Mapping[str, Any]
    options: Mapping[str, Any]
    omit: tuple[str, ...]


@dataclass(frozen=True)
class Condition:
    """The sides name parameters, initial values and measures. `measures` gives each measure's path in the results."""

    text: str
    left: Expr
    relation: str
    right: Expr
    measures: Mapping[str, Key]
    key: Key


@dataclass(frozen=True)
class Claim:
    """`reading` says how the words became conditions. `tolerance` is the share by which the sides of == may differ."""

    name: str
    says: str
    reading: str
    conditions: tuple[Condition, ...]
    where: Condition | None
    tolerance: float


@dataclass(frozen=True)
class Study:
    parts: Mapping[str, Part]
    claims: Mapping[str, Claim]


def read_study(raw: Mapping[str, Any], scope: Scope) -> Study | None:
    source = scope.source
    if not source.table(("study",), raw):
        return None
    omit = _texts(source, ("study", "omit"), raw.get("omit", []))
    parts = {name: _part(source, name, entry, omit) for name, entry in raw.items() if name not in ("claims", "omit")}
    if not parts:
        raise source.error(("study",), 'a study needs a part, such as [study.policies] with run = "compare".')
    table = source.table(("study", "claims"), raw.get("claims", {}))
    claims = {name: _claim(source, name, entry, parts) for name, entry in table.items()}
    return Study(MappingProxyType(parts), MappingProxyType(claims))


def _part(source: Source, name: str, raw: object, omit: tuple[str, ...]) -> Part:
    key = ("study", name)
    if not isinstance(raw, Mapping):
        raise source.error(key, f"unknown key '{name}'. [study] holds omit, claims, and a table for each part.")
    if not re.fullmatch(r"[^\W\d]\w*", name):
        raise source.error(key, "a part's name has only letters, digits and _, and does not begin with a digit.")
    if "run" not in raw:
        hint = " Did you mean 'claims'?" if name.startswith("cl") else ""
        raise source.error(key, f"the key 'run' is missing. It is one of {', '.join(OPTIONS)}.{hint}")
    run = source.string((*key, "run"), raw["run"])
    if run not in OPTIONS:
        raise source.error((*key, "run"), f"a part cannot run '{run}'.{suggestion(run, OPTIONS)}")
    _typed(source, key, raw, _COMMON | OPTIONS[run])
    if run == "scan" and "vary" not in raw:
        raise source.error(key, "a scan needs the key 'vary', as in vary = { beta = \"0.1:0.5:5\" }.")
    for option in ("omit", "parameters", "outputs", "states", "policies"):
        if isinstance(raw.get(option), list):
            _texts(source, (*key, option), raw[option])
    options = {option: value for option, value in raw.items() if option not in _COMMON}
    return Part(name, run, raw.get("title", name), raw.get("set", {}), options, (*omit, *raw.get("omit", ())))


def _claim(source: Source, name: str, raw: object, parts: Mapping[str, Part]) -> Claim:
    key = ("study", "claims", name)
    entry = _typed(source, key, raw, {**_CLAIM, "tolerance": (int, float)})
    stated = entry.get("holds_if", [])
    texts = _texts(source, (*key, "holds_if"), [stated] if isinstance(stated, str) else stated)
    conditions = [_condition(source, (*key, "holds_if"), text) for text in texts]
    conditions += _printed(source, (*key, "printed"), (), entry.get("printed", {}))
    if "says" not in entry or not conditions:
        raise source.error(key, "a claim needs 'says', and conditions under 'holds_if' or values under 'printed'.")
    if not 0 <= entry.get("tolerance", 0) < 1:
        raise source.error((*key, "tolerance"), "the tolerance is a share from 0 to below 1.")
    where = _condition(source, (*key, "where"), entry["where"]) if "where" in entry else None
    for condition in [*conditions, *([where] if where else [])]:
        for path in condition.measures.values():
            if path[0] not in parts:
                raise source.error(condition.key, f"the study has no part '{path[0]}'.{suggestion(path[0], parts)}")
    return Claim(name, entry["says"], entry.get("reading", ""), tuple(conditions), where, entry.get("tolerance", 0))


def _condition(source: Source, key: Key, text: str) -> Condition:
    measures: dict[str, Key] = {}
    stand_ins: dict[str, Expr] = {}

    def replaced(path: re.Match[str]) -> str:
        measures[path[0]] = tuple(step[1:-1] if step[0] in "\"'" else step for step in re.findall(_STEP, path[0]))
        stand_ins[name := f"_measure_{len(stand_ins)}_"] = symbol(path[0])
        return name

    pieces = _RELATION.split(_PATH.sub(replaced, text).replace("≤", "<=").replace("≥", ">="))
    if len(pieces) != 3:
        raise source.error(key, f"{brief(text)} must have one of <, <=, ==, >= and >.")
    if not measures:
        raise source.error(key, f"{brief(text)} names no result, such as policies.none.cost.")
    try:
        left, right = substitute([parse(pieces[0]), parse(pieces[2])], stand_ins)
    except FormulaError as error:
        reason = re.sub(r"_measure_\d+_", lambda found: stand_ins.get(found[0], symbol(found[0])).name, str(error))
        raise source.error(key, f"in {brief(text)}: {reason}") from None
    return Condition(" ".join(text.split()), left, pieces[1], right, measures, key)


def _printed(source: Source, key: Key, path: Key, raw: object) -> Iterator[Condition]:
    """A table of published values, nested by path, as one equation for each."""
    if isinstance(raw, Mapping):
        for step, entry in raw.items():
            yield from _printed(source, key, (*path, step), entry)
    elif isinstance(raw, int | float) and not isinstance(raw, bool) and abs(raw) < 1e308:
        name = ".".join(path)
        yield Condition(f"{name} == {raw}", symbol(name), "==", number(float(raw)), {name: path}, (*key, *path))
    else:
        raise source.error((*key, *path), f"expected a finite number but got {brief(raw)}.")


def _typed(source: Source, key: Key, raw: object, allowed: Mapping[str, tuple[type, ...]]) -> Mapping[str, Any]:
    table = source.table(key, raw, allowed)
    for name, value in table.items():
        if type(value) not in allowed[name]:
            wanted = "a number" if float in allowed[name] else " or ".join(_KINDS[kind] for kind in allowed[name])
            raise source.error((*key, name), f"expected {wanted} but got {brief(value)}.")
    return table


def _texts(source: Source, key: Key, raw: object) -> tuple[str, ...]:
    if not isinstance(raw, list):
        raise source.error(key, f"expected a list but got {brief(raw)}.")
    return tuple(source.string(key, entry) for entry in raw)
