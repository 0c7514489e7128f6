"""Formulas into and out of SymPy. They go in as trees, so no text of a model file is ever interpreted."""

import operator
import re
from collections.abc import Callable
from functools import reduce
from typing import Any

import sympy

from ocp.formulas.expression import ONE, Expr, fold, node, number, symbol
from ocp.formulas.functions import SMOOTH
from ocp.formulas.lookup import Lookup

# What SymPy raises for a problem that it cannot do.
FAILURES = (ArithmeticError, ValueError, TypeError, RuntimeError, sympy.polys.polyerrors.BasePolynomialError)


class cbrt(sympy.Function):
    """The real cube root, which keeps its sign. SymPy's own is the principal complex root."""

    def fdiff(self, argindex: int = 1) -> Any:
        return 1 / (3 * self**2)


class step(sympy.Function):
    """1 from zero on, and 0 before. Its argument holds no state or control."""


_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(sympy, name, None) or sympy.Function(name) for name in SMOOTH if name != "sqrt"},
    "step": step, "cbrt": cbrt, "abs": sympy.Abs, "min": sympy.Min, "max": sympy.Max, "sign": sympy.sign,
}  # fmt: skip
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": operator.truediv, "pow": operator.pow,
    "neg": operator.neg, "sqrt": sympy.sqrt, "pi": lambda: sympy.pi, **_FUNCTIONS,
}  # fmt: skip


def variable(name: str) -> Any:
    return sympy.Symbol(name, real=True)


def to_sympy(expr: Expr) -> Any:
    """Decimals become exact fractions, so that equal terms cancel."""

    def visit(part: Expr, args: list[Any]) -> Any:
        if part.op == "symbol":
            return variable(part.name)
        if part.op == "number":
            return sympy.Rational(repr(part.value))
        if isinstance(part.op, Lookup):
            raise ValueError("a series has no formula")
        # SymPy tries to order the arguments of Min and Max, which is slow and fails where one may be complex.
        return _OPERATIONS[part.op](*args, **({"evaluate": False} if part.op in ("min", "max") else {}))

    return fold([expr], visit)[0]


def from_sympy(formula: Any) -> Expr:
    """The formula as one would write it down. Raises ValueError for what a model file cannot say."""
    if formula.is_Symbol:
        return symbol(formula.name)
    if formula is sympy.pi:
        return node("pi")
    if formula is sympy.E:
        return node("exp", ONE)
    if formula.is_Add:
        signed = sorted((_signed(term) for term in formula.as_ordered_terms()), key=lambda term: term[0])
        first = -signed[0][1] if signed[0][0] else signed[0][1]
        return reduce(lambda left, term: node("sub" if term[0] else "add", left, term[1]), signed[1:], first)
    if formula.is_Mul or formula.is_Pow or formula.is_Rational:
        negative, size = _signed(formula)
        return -size if negative else size
    for name, function in _FUNCTIONS.items():
        if isinstance(formula, function):
            args = [from_sympy(arg) for arg in formula.args]
            return node(name, *args) if len(args) == 1 else reduce(lambda a, b: node(name, a, b), args)
    raise ValueError(f"a model file has no {formula.func.__name__}")


def _signed(term: Any) -> tuple[bool, Expr]:
    """Whether a product has a minus sign, and the rest of it as one fraction."""
    coefficient, rest = term.as_coeff_Mul(rational=True)
    negative = bool(coefficient < 0)
    if coefficient.q > 12 and 10**15 % coefficient.q == 0:
        above, below = number(abs(float(coefficient))), ONE
    else:
        above, below = number(abs(coefficient.p)), number(coefficient.q)
    for factor in sorted([] if rest == 1 else rest.as_ordered_factors(), key=_rank):
        base, exponent = factor.args if factor.is_Pow else (factor, sympy.S.One)
        # SymPy turns 1 - u into -(u - 1).
        if base.is_Add and exponent.is_Integer and _reads_better_negated(base):
            base, negative = -base, negative ^ bool(exponent % 2)
        inverse = exponent.could_extract_minus_sign()
        exponent = -exponent if inverse else exponent
        root = exponent == sympy.S.Half
        power = node("sqrt", from_sympy(base)) if root else from_sympy(base) ** _exponent(exponent)
        above, below = (above, below * power) if inverse else (above * power, below)
    return negative, above / below


def _exponent(exponent: Any) -> Expr:
    return ONE if exponent == 1 else from_sympy(exponent)


def _rank(factor: Any) -> tuple[bool, bool]:
    """As in a paper: rates, which are mostly in lower case, before populations, and costates last."""
    used = [x.name for x in factor.free_symbols]
    return any(re.match("lambda_[A-Z]", name) for name in used), factor.is_Add or any(
        name[0].isupper() for name in used
    )


def _reads_better_negated(total: Any) -> bool:
    constant, minus = total.as_coeff_Add()[0], sum(term.could_extract_minus_sign() for term in total.args)
    return bool(constant < 0) if constant else 2 * minus > len(total.args)
