"""The derived conditions as text that a model file accepts. SymPy's forms are kept only if they pass the check."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from ocp.analysis.dynamics import without
from ocp.auditing.pontryagin import conditions, final_hamiltonian, written_hamiltonian
from ocp.errors import InputError
from ocp.formulas.calculus import derivative
from ocp.formulas.expression import ONE, ZERO, Expr, names, node, number, symbol
from ocp.formulas.parser import FormulaError, parse
from ocp.formulas.printing import size, text
from ocp.model.conditions import stated_conditions
from ocp.model.model import Model
from ocp.parallel import deadline

# A longer formula would not fit in a model file.
_LONGEST = 20_000


@dataclass(frozen=True)
class Law:
    """`kind` is `explicit`, `bang-bang` (H is linear in the control) or `implicit` (dH/du = 0 has no closed form).

    `slope` is dH/du. `formula` is what `[pontryagin.controls]` takes; an implicit one names its own control.
    """

    kind: str
    slope: str | None
    formula: str | None


@dataclass(frozen=True)
class Derivation:
    """A formula that is too long to write out is None. `final_hamiltonian` is given where the horizon is free."""

    hamiltonian: str
    adjoints: dict[str, str | None]
    end_conditions: dict[str, str | None]
    controls: dict[str, Law]
    final_hamiltonian: str | None
    current_value: bool
    simplified: bool


def derive(model: Model, current_value: bool, seconds: float) -> Derivation:
    raw = conditions(model, current_value)
    offers: dict[tuple[str, str], list[str]] = defaultdict(list)
    for key, formula in deadline.yielded_within(
        seconds, "ocp.auditing.tidying", "tidy_conditions", model, current_value
    ):
        offers[key].append(formula)
    simplified = all(offers[key] for key in raw)
    plain = {key: _written(expr) for key, expr in raw.items()}
    for u in model.controls:
        slope = raw["slope", u]
        bend = derivative(slope, u)
        if bend is not ZERO and u not in names(bend) and (law := _written(-without([slope], [u])[0] / bend)):
            offers["law", u].append(law)
    passed = _passing(
        model, {key: found for key, found in offers.items() if key[0] in ("adjoint", "law")}, current_value
    )

    def best(key: tuple[str, str]) -> str | None:
        return passed.get(key, plain[key]) if key[0] == "adjoint" else next(iter(offers[key]), plain[key])

    laws = {}
    for u, control in model.controls.items():
        slope = raw["slope", u]
        if derivative(slope, u) is ZERO:
            share = (ONE - node("sign", _parsed(offers["slope", u], slope))) / 2
            at_bound = number(control.low) + number(control.high - control.low) * share
            kind, formula = "bang-bang", _written(at_bound) if math.isfinite(control.high - control.low) else None
        elif ("law", u) in passed:
            kind, formula = "explicit", passed["law", u]
        else:
            kind, formula = "implicit", _written(symbol(u) - slope)
        laws[u] = Law(kind, best(("slope", u)), formula)
    return Derivation(
        text(written_hamiltonian(model, current_value)),
        {x: best(("adjoint", x)) for x in model.states},
        {x: best(("end", x)) for x in model.states},
        laws,
        _written(final_hamiltonian(model, current_value)) if model.horizon.free else None,
        current_value,
        simplified,
    )


def _parsed(offers: list[str], otherwise: Expr) -> Expr:
    try:
        return parse(offers[0]) if offers else otherwise
    except FormulaError:
        return otherwise


def _written(expr: Expr) -> str | None:
    return text(expr) if size(expr) <= _LONGEST else None


def _passing(
    model: Model, offers: Mapping[tuple[str, str], list[str]], current_value: bool
) -> dict[tuple[str, str], str]:
    """The first offer for each condition that passes the very check which an author's formulas get."""
    passed: dict[tuple[str, str], str] = {}
    for turn in range(max(map(len, offers.values()), default=0)):
        trial = {key: passed.get(key) or found[turn] for key, found in offers.items() if key in passed or found[turn:]}
        if trial.keys() == passed.keys():
            break
        table = {
            part: {name: formula for (kind, name), formula in trial.items() if kind == wanted}
            for part, wanted in (("adjoints", "adjoint"), ("controls", "law"))
        }
        try:
            checked = stated_conditions(Model.from_dict({**model.to_dict(), "pontryagin": table}))
        except InputError:
            continue
        for condition in checked:
            key = ("adjoint" if condition.kind == "adjoint" else "law", condition.name)
            if condition.correct and condition.current_value == current_value:
                passed[key] = trial[key]
    return passed
