"""R0 in closed form, where the next-generation matrix allows one. Runs under `deadline.yielded_within`."""

from collections.abc import Iterator, Mapping
from typing import Any

import sympy

from ocp.analysis.algebra import from_sympy, to_sympy, variable
from ocp.analysis.disease_free import disease_free, epidemic_of
from ocp.analysis.dynamics import Values, settings, without
from ocp.analysis.printing import text
from ocp.analysis.reproduction import linearised
from ocp.model.expression import Expr, names, number, substitute
from ocp.model.model import Model
from ocp.model.numeric import evaluate
from ocp.model.parser import parse


def r0_formulas(model: Model, cases: Mapping[str, tuple[Values, bool]]) -> Iterator[tuple[str, str]]:
    """For each case, its name and a formula. A case holds the controls' values, and whether to keep them as names.

    The formula comes first in terms of the disease-free states, and again with those written out if they can be.
    """
    for case, (held, named) in cases.items():
        values = settings(model, held)
        try:
            for formula in _formulas(model, values, named):
                yield case, text(from_sympy(formula))
        except (ArithmeticError, ValueError, TypeError, NotImplementedError, sympy.PolynomialError):
            continue


def _formulas(model: Model, values: Values, named: bool) -> Iterator[Any]:
    infected, rest = epidemic_of(model).infected, disease_free(model, values)
    at = rest.at(model, values)
    fixed = {"t": number(0), **({} if named else {name: number(values[name]) for name in model.controls})}
    # A state that is empty only at these values, such as the vaccinated at a rate of zero, is kept.
    rates = without(substitute([model.equations[name].expr for name in rest.field.states], fixed), infected)
    empty = _always_empty(dict(zip(rest.field.states, rates, strict=True)), at, values)

    def algebra(expr: Expr) -> Any:
        return to_sympy(without(substitute([expr], fixed), {*infected, *empty})[0])

    def value(formula: Any) -> float:
        try:
            return float(evaluate([parse(text(from_sympy(formula)))], at)[0])
        except ValueError:
            return float("nan")

    F, V = (sympy.zeros(len(infected)) for _ in range(2))
    for matrix, entries in zip((F, V), linearised(model), strict=True):
        for row, column, entry in zip(*entries, strict=True):
            matrix[row, column] = sympy.factor(algebra(entry))
    candidates = _radii(F, V)
    if not candidates:
        return
    radius = candidates[0] if len(candidates) == 1 else sympy.Max(*candidates, evaluate=False)
    yield radius
    unknowns = [variable(name) for name in rest.field.states if name not in empty]
    if rest.family or radius.free_symbols.isdisjoint(unknowns):
        return
    for solution in sympy.solve([algebra(rate) for rate in rates], unknowns, dict=True, simplify=False):
        if all(x in solution and abs(value(solution[x]) - value(x)) <= 1e-7 * abs(value(x)) for x in unknowns):
            written = [_tidy(formula.subs(solution)) for formula in candidates]
            yield written[0] if len(written) == 1 else sympy.Max(*written, evaluate=False)


def _always_empty(rates: Mapping[str, Expr], at: Values, initial: Values) -> set[str]:
    """The largest set of empty states that nothing flows into while they are all empty."""
    empty = {name for name in rates if at[name] == 0}
    while fed := {name for name in empty if to_sympy(without([rates[name]], empty)[0]) != 0}:
        empty -= fed
    # One that never changes is empty only by its initial value.
    return {name for name in empty if name in names(rates[name]) or initial[name] == 0}


def _radii(F: Any, V: Any) -> list[Any]:
    """The largest root of each irreducible block of F V^-1, or none if some block has no closed form."""
    rows = [row for row in range(F.rows) if any(F[row, :])]
    # The entries stand in as single symbols while V is inverted, which keeps the sums in them from being multiplied out.
    masks = {entry: sympy.Dummy() for entry in V if entry.is_Add}
    stays = V.applyfunc(lambda entry: masks.get(entry, entry)).LUsolve(sympy.eye(V.rows)[:, rows])
    unmask = {mask: entry for entry, mask in masks.items()}
    K = (F[rows, :] * stays).applyfunc(lambda entry: _tidy(sympy.factor(entry).xreplace(unmask)))
    radii = []
    for group in K.strongly_connected_components():
        block = K[group, group]
        radii.append(_tidy(block.trace()) if len(group) == 1 or _has_rank_one(block) else _largest_root(block))
    return [] if None in radii else [radius for radius in radii if radius != 0]


def _has_rank_one(block: Any) -> bool:
    minors = (block[0, 0] * block[i, j] - block[i, 0] * block[0, j] for i in range(block.rows) for j in range(block.rows))
    return block[0, 0] != 0 and all(sympy.cancel(minor) == 0 for minor in minors)


def _largest_root(block: Any) -> Any:
    """Where the characteristic polynomial is x^j (x^k - c), as for a cycle of hosts, or x^j (x^2 - b x - c)."""
    masks = {entry: sympy.Dummy() for entry in block if entry != 0}
    unmask = {mask: entry for entry, mask in masks.items()}
    polynomial = block.applyfunc(lambda entry: masks.get(entry, entry)).charpoly()
    coefficients = [-coefficient.xreplace(unmask) for coefficient in polynomial.all_coeffs()]
    found = {power: c for power, c in enumerate(coefficients) if power and sympy.cancel(c) != 0}
    if len(found) == 1:
        [(power, c)] = found.items()
        return sympy.Pow(_tidy(c), sympy.Rational(1, power), evaluate=power == 1)
    if found.keys() == {1, 2}:
        return (found[1] + sympy.Pow(found[1] ** 2 + 4 * _tidy(found[2]), sympy.S.Half, evaluate=False)) / 2
    return None


def _tidy(formula: Any) -> Any:
    """The shortest of a few equal forms."""
    if formula.is_Pow and not formula.exp.is_Integer:
        return sympy.Pow(_tidy(formula.base), formula.exp, evaluate=False)
    forms = [sympy.factor_terms(sympy.together(formula)), formula]
    if sympy.count_ops(formula) < 200 and all(power.exp.is_Integer for power in formula.atoms(sympy.Pow)):
        forms.insert(0, sympy.factor(formula))
    return min(forms, key=sympy.count_ops)
