"""Pontryagin's conditions as a paper would print them, by SymPy. Runs under `deadline.yielded_within`."""

import contextlib
import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import sympy

from ocp.auditing.pontryagin import conditions, with_controls_in_view
from ocp.formulas.algebra import FAILURES, cbrt, from_sympy, to_sympy, variable
from ocp.formulas.expression import ZERO, Expr, names, node, total
from ocp.formulas.printing import size, text
from ocp.model.model import Model
from ocp.model.parts import costate

# Past this many terms a product stays a product.
_MOST_TERMS = 2000


def tidy_conditions(model: Model, current_value: bool) -> Iterator[tuple[tuple[str, str], str]]:
    """Each of `pontryagin.conditions` as text, then the candidates for each control's `law`, the best first."""
    tidy, slopes = _Tidier(model), {}
    raw = conditions(model, current_value)
    for key in sorted(raw, key=lambda key: key[0] != "slope"):
        with contextlib.suppress(*FAILURES):
            formula = to_sympy(raw[key])
            yield key, text(tidy(formula))
            if key[0] == "slope":
                slopes[key[1]] = formula
                yield from ((("law", key[1]), text(law)) for law in _power_laws(formula, variable(key[1]), tidy))
    # A general solve can take all the time that there is, so it comes last.
    for name, slope in slopes.items():
        with contextlib.suppress(*FAILURES):
            if slope.has(u := variable(name)) and not any(_power_laws(slope, u, tidy)):
                yield from ((("law", name), text(law)) for law in _solved(slope, u))


def differences(model: Model, pairs: Mapping[Any, tuple[str, str, Sequence[str]]]) -> Iterator[tuple[Any, str]]:
    """For each pair of formulas, the first minus the second, with the names that are listed set to zero."""
    tidy = _Tidier(model)
    for key, (stated, right, zeros) in pairs.items():
        with contextlib.suppress(*FAILURES):
            gap = to_sympy(with_controls_in_view(model, model.parse(stated) - model.parse(right)))
            yield key, text(tidy(gap.xreplace({variable(name): 0 for name in zeros})))


class _Tidier:
    """Gathers the terms of each flow, as in beta*S/N*(lambda_S - lambda_I)."""

    def __init__(self, model: Model) -> None:
        self.costates = [variable(costate(name)) for name in model.states]
        self.definitions = model.definitions

    def __call__(self, formula: Any, divisor: Any = 1) -> Expr:
        flows = self._flows(formula)
        if len(flows) == 1:
            return _product(flows[0][0] / divisor, flows[0][1])
        products = sorted((_product(*flow) for flow in flows), key=size)
        return total(products) / from_sympy(sympy.S(divisor))

    def _flows(self, formula: Any) -> list[tuple[Any, Any]]:
        """Pairs of a rate and the combination of costates that it multiplies."""
        shares: dict[Any, Any] = defaultdict(int)
        for term in _distributed(formula):
            rate, share = term.as_independent(*self.costates, as_Add=False)
            number, rate = rate.as_coeff_Mul()
            shares[rate] += number * share
        rates: dict[Any, Any] = defaultdict(int)
        for rate, whole in shares.items():
            constant, share = sympy.S(whole).as_coeff_Add()
            number, share = share.as_content_primitive()
            sign = -1 if share.could_extract_minus_sign() else 1
            rates[sympy.S.One] += constant * rate
            rates[sign * share] += sign * number * rate
        flows = [(part, share) for share, rate in rates.items() if share != 0 for part in self._parts(sympy.S(rate))]
        return [flow for flow in flows if flow[0] != 0]

    def _parts(self, rate: Any) -> list[Any]:
        """The rate as one term, or as one for each denominator if that is shorter."""
        over: dict[Any, Any] = defaultdict(int)
        for term in sympy.Add.make_args(rate):
            over[sympy.denom(term.as_coeff_Mul()[1])] += term
        forms = [[self._shortest(part) for part in over.values()]] + ([[self._shortest(rate)]] if len(over) > 1 else [])
        return min(forms, key=lambda parts: sum(map(_length, parts)))

    def _shortest(self, rate: Any) -> Any:
        forms = [sympy.factor(rate), sympy.factor_terms(rate)]
        used = [name for name in sorted(x.name for x in rate.free_symbols) if name in self.definitions]
        if used:
            # Terms may cancel only once N is written out.
            meanings = {variable(name): to_sympy(self.definitions[name].expr) for name in used}
            merged = sympy.factor(rate.xreplace(meanings))
            forms.append(merged.xreplace({meaning: name for name, meaning in meanings.items() if meaning.args}))
        return min(forms, key=_length)


def _product(rate: Any, share: Any) -> Expr:
    """A minus sign goes into a difference of costates."""
    if not share.is_Add:
        return from_sympy(rate * share)
    falling = rate.is_Add and all(term.could_extract_minus_sign() for term in rate.args)
    factor = -from_sympy(-rate) if falling else from_sympy(rate)
    if factor.op != "neg":
        return factor * from_sympy(share)
    mixed = any(term.could_extract_minus_sign() for term in share.args)
    return -factor * from_sympy(-share) if mixed else -(-factor * from_sympy(share))


def _length(formula: Any) -> int:
    return sum(part.is_Symbol for part in sympy.preorder_traversal(formula))


def _distributed(formula: Any) -> list[Any]:
    """The terms, with brackets multiplied out but denominators and the arguments of functions left alone."""
    if formula.is_Add:
        return [term for part in formula.args for term in _distributed(part)]
    if not formula.is_Mul:
        return [formula]
    factors, count = [_distributed(factor) for factor in formula.args], 1
    for terms in factors:
        count *= len(terms)
    return [formula] if count > _MOST_TERMS else [sympy.Mul(*choice) for choice in itertools.product(*factors)]


def _power_laws(slope: Any, u: Any, tidy: _Tidier) -> Iterator[Expr]:
    """The root of dH/du = a u^k - b, if it has that form. A cube root keeps its sign."""
    powers: dict[Any, Any] = defaultdict(int)
    for term in _distributed(sympy.expand_multinomial(slope, deep=True) if _has_power_of_sum(slope, u) else slope):
        coefficient, power = term.as_independent(u, as_Add=False)
        powers[sympy.powsimp(power)] += coefficient
    push = -sympy.S(powers.pop(sympy.S.One, 0))
    if len(powers) != 1:
        return
    [(power, weight)] = powers.items()
    base, k = power.as_base_exp()
    if base != u or k.has(u):
        return
    ratio = tidy(push, sympy.factor(weight))
    yield ratio if k == 1 else node("cbrt", ratio) if k == 3 else node("max", ZERO, ratio) ** from_sympy(1 / k)


def _has_power_of_sum(slope: Any, u: Any) -> bool:
    return any(p.base.is_Add and p.base.has(u) and p.exp.is_Integer and 1 < p.exp < 6 for p in slope.atoms(sympy.Pow))


def _solved(slope: Any, u: Any) -> Iterator[Expr]:
    """The roots of dH/du, with all that does not depend on the control standing in as single symbols."""
    shapes: dict[Any, Any] = defaultdict(int)
    for term in _distributed(slope):
        coefficient, shape = term.as_independent(u, as_Add=False)
        shapes[shape] += coefficient
    masks = {shape: sympy.Dummy() for shape in shapes}
    meanings = {mask: sympy.factor_terms(shapes[shape]) for shape, mask in masks.items()}
    free = sympy.Dummy()
    equation = sympy.Add(*(mask * shape.xreplace({u: free}) for shape, mask in masks.items()))
    for root in sympy.solve(equation, free, check=False, simplify=False, cubics=False, quartics=False):
        if not root.has(sympy.I, cbrt):
            with contextlib.suppress(ValueError):
                law = from_sympy(root.xreplace(meanings))
                yield from [] if u.name in names(law) else [law]
