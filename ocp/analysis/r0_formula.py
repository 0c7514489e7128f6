"""R0 in closed form, where the next-generation matrix allows one. Runs under `deadline.yielded_within`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import sympy

from ocp.analysis.disease_free import disease_free, epidemic_of
from ocp.analysis.dynamics import Values, settings, without
from ocp.analysis.reproduction import linearised
from ocp.formulas.algebra import FAILURES, from_sympy, to_sympy, variable
from ocp.formulas.expression import ONE, ZERO, Expr, names, node, number, substitute
from ocp.formulas.numeric import evaluate
from ocp.formulas.printing import text
from ocp.model.model import Model


class _Root(NamedTuple):
    """The largest root of x^degree = trace x^(degree - 1) + cycle. Above degree 2 the trace is zero."""

    degree: int
    trace: Any
    cycle: Any


def r0_formulas(model: Model, cases: Mapping[str, tuple[Values, bool]]) -> Iterator[tuple[str, str]]:
    """For each case, its name and a formula. A case holds the controls' values, and whether to keep them as names.

    The formula comes first in terms of the disease-free states, and again with those written out if they can be.
    """
    for case, (held, named) in cases.items():
        try:
            for formula in _formulas(model, settings(model, held), named):
                yield case, text(formula)
        except FAILURES:
            continue


def _formulas(model: Model, values: Values, named: bool) -> Iterator[Expr]:
    infected, rest = epidemic_of(model).infected, disease_free(model, values)
    at = rest.at(model, values)
    fixed = {"t": ZERO, **({} if named else {name: number(values[name]) for name in model.controls})}
    rates = without(substitute([model.equations[name].expr for name in rest.field.states], fixed), infected)
    empty = _always_empty(dict(zip(rest.field.states, rates, strict=True)), at, values)
    if named:
        # In a closed population any vaccination empties the susceptible in the end, but none at all does not.
        empty = {name for name in empty if values[name] == 0}
    unknowns = [variable(name) for name in rest.field.states if name not in empty]
    sums: dict[Any, Any] = {}

    def algebra(expr: Expr) -> Any:
        """A sum of parameters, such as 1 - m, stands in as one symbol, so that it is never multiplied out."""
        formula = to_sympy(without(substitute([expr], fixed), {*infected, *empty})[0])
        whole = sorted((part for part in formula.atoms(sympy.Add) if not part.has(*unknowns)), key=str)
        return formula.xreplace({part: _stand_in(part, sums) for part in whole})

    def written(formula: Any) -> Expr:
        kept = sympy.factor(formula).xreplace({mask: part for part, mask in sums.items()})
        short = sympy.count_ops(kept)
        merged = sympy.factor(kept) if short < 200 else kept
        return from_sympy(merged if sympy.count_ops(merged) < 0.8 * short else kept)

    F, V = (sympy.zeros(len(infected)) for _ in range(2))
    for matrix, entries in zip((F, V), linearised(model), strict=True):
        for row, column, entry in zip(*entries, strict=True):
            matrix[row, column] = algebra(entry)
    roots = _roots(F, V)
    yield _radius(roots, written)
    if rest.family or not any(part.has(*unknowns) for root in roots for part in root[1:]):
        return
    for solution in sympy.solve([algebra(rate) for rate in rates], unknowns, dict=True, simplify=False):
        found = {x.name: evaluate([written(formula)], at)[0] for x, formula in solution.items()}
        if len(found) == len(unknowns) and all(abs(x - at[name]) <= 1e-7 * at[name] for name, x in found.items()):
            yield _radius(roots, lambda formula, solution=solution: written(formula.subs(solution)))  # type: ignore[misc]


def _stand_in(part: Any, sums: dict[Any, Any]) -> Any:
    if -part in sums or (part not in sums and part.could_extract_minus_sign() and part.as_coeff_Add()[0] <= 0):
        return -sums.setdefault(-part, sympy.Dummy())
    return sums.setdefault(part, sympy.Dummy())


def _always_empty(rates: Mapping[str, Expr], at: Values, initial: Values) -> set[str]:
    """The empty states that stay so at any values, unlike the vaccinated at a rate that happens to be zero."""
    empty = {name for name in rates if at[name] == 0}
    while fed := {name for name in empty if to_sympy(without([rates[name]], empty)[0]) != 0}:
        empty -= fed
    return {name for name in empty if name in names(rates[name]) or initial[name] == 0}


def _roots(F: Any, V: Any) -> list[_Root]:
    """One for each irreducible block of F V^-1, among the states that new infections enter."""
    rows = [row for row in range(F.rows) if any(entry != 0 for entry in F[row, :])]
    K = (F[rows, :] * V.LUsolve(sympy.eye(V.rows)[:, rows])).applyfunc(sympy.factor)
    return [_largest_root(K[group, group]) for group in K.strongly_connected_components()]


def _largest_root(block: Any) -> _Root:
    places = [(i, j) for i in range(block.rows) for j in range(block.rows)]
    minors = (sympy.cancel(block[0, 0] * block[i, j] - block[i, 0] * block[0, j]) for i, j in places)
    if block.rows == 1 or (block[0, 0] != 0 and all(minor == 0 for minor in minors)):
        return _Root(1, block.trace(), sympy.S.Zero)
    masks = {entry: sympy.Dummy() for entry in block if entry != 0}
    polynomial = block.applyfunc(lambda entry: masks.get(entry, entry)).charpoly()
    coefficients = [-c.xreplace({mask: entry for entry, mask in masks.items()}) for c in polynomial.all_coeffs()]
    powers = [power for power, c in enumerate(coefficients) if power and sympy.cancel(c) != 0]
    if len(powers) > 1 and powers != [1, 2]:
        raise ValueError("the characteristic polynomial has no short root")
    return _Root(powers[-1], coefficients[1], coefficients[powers[-1]])


def _radius(roots: Sequence[_Root], written: Callable[[Any], Expr]) -> Expr:
    radii = []
    for degree, trace, cycle in roots:
        b = written(trace)
        if degree == 1:
            radii += [] if b is ZERO else [b]
        elif b is not ZERO:
            radii.append((b + node("sqrt", b**2 + written(4 * cycle))) / 2)
        else:
            radii.append(node("sqrt", written(cycle)) if degree == 2 else written(cycle) ** (ONE / degree))
    return reduce(lambda a, b: node("max", a, b), radii) if radii else ZERO
