"""MathML, as libSBML holds it, translated into formulas."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import libsbml

from ocp import input_sizes
from ocp.formulas.expression import ONE, TIME, ZERO, Expr, node, number, symbol, total
from ocp.formulas.printing import size
from ocp.model.sbml.document import Refusal, place
from ocp.model.sbml.logic import both, choice, compared, equal, negated, replaced

TWO = number(2)


def _sinh(x: Expr) -> Expr:
    return (node("exp", x) - node("exp", -x)) / TWO


def _cosh(x: Expr) -> Expr:
    return (node("exp", x) + node("exp", -x)) / TWO


def _root(degree: Expr, x: Expr) -> Expr:
    return node("sqrt", x) if degree is TWO else x ** (ONE / degree)


def _difference(*args: Expr) -> Expr:
    # The operator would fold 1 - 0.9 into 0.09999999999999998.
    if len(args) == 2 and ZERO not in args:
        return node("sub", *args)
    left, right = (ZERO, *args) if len(args) == 1 else args
    return left - right


def _chain(relation: Callable[[Expr, Expr], Expr]) -> Callable[..., Expr]:
    return lambda *args: reduce(both, (relation(a, b) for a, b in pairwise(args)), ONE)


def _comparison(op: str) -> Callable[..., Expr]:
    return _chain(lambda a, b: compared(op, a, b))


def _function(op: str) -> Callable[[Expr], Expr]:
    return lambda x: node(op, x)


_OPERATORS: dict[int, Callable[..., Expr]] = {
    libsbml.AST_PLUS: lambda *args: total(args),
    libsbml.AST_MINUS: _difference,
    libsbml.AST_TIMES: lambda *args: math.prod(args, start=ONE),
    libsbml.AST_DIVIDE: lambda a, b: a / b,
    libsbml.AST_POWER: lambda a, b: a**b,
    libsbml.AST_FUNCTION_POWER: lambda a, b: a**b,
    libsbml.AST_FUNCTION_ROOT: _root,
    libsbml.AST_FUNCTION_LOG: lambda base, x: node("log", x) / node("log", base),
    libsbml.AST_FUNCTION_LN: _function("log"),
    libsbml.AST_FUNCTION_EXP: _function("exp"),
    libsbml.AST_FUNCTION_ABS: _function("abs"),
    libsbml.AST_FUNCTION_SIN: _function("sin"),
    libsbml.AST_FUNCTION_COS: _function("cos"),
    libsbml.AST_FUNCTION_TANH: _function("tanh"),
    libsbml.AST_FUNCTION_TAN: lambda x: node("sin", x) / node("cos", x),
    libsbml.AST_FUNCTION_SINH: _sinh,
    libsbml.AST_FUNCTION_COSH: _cosh,
    libsbml.AST_FUNCTION_MIN: lambda *args: reduce(lambda a, b: node("min", a, b), args),
    libsbml.AST_FUNCTION_MAX: lambda *args: reduce(lambda a, b: node("max", a, b), args),
    libsbml.AST_RELATIONAL_LT: _comparison("<"),
    libsbml.AST_RELATIONAL_LEQ: _comparison("<="),
    libsbml.AST_RELATIONAL_GT: _comparison(">"),
    libsbml.AST_RELATIONAL_GEQ: _comparison(">="),
    libsbml.AST_RELATIONAL_EQ: _chain(equal),
    libsbml.AST_RELATIONAL_NEQ: lambda a, b: negated(equal(a, b)),
    libsbml.AST_LOGICAL_NOT: negated,
    libsbml.AST_LOGICAL_AND: lambda *args: reduce(lambda rest, a: both(a, rest), reversed(args), ONE),
    libsbml.AST_LOGICAL_OR: lambda *args: reduce(lambda rest, a: choice(a, ONE, rest), reversed(args), ZERO),
    libsbml.AST_LOGICAL_XOR: lambda *args: reduce(lambda rest, a: choice(a, negated(rest), rest), args, ZERO),
    libsbml.AST_NAME_TIME: lambda: TIME,
    libsbml.AST_CONSTANT_TRUE: lambda: ONE,
    libsbml.AST_CONSTANT_FALSE: lambda: ZERO,
    libsbml.AST_CONSTANT_E: lambda: node("exp", ONE),
}
_CSYMBOLS = {libsbml.AST_FUNCTION_DELAY: "delay", libsbml.AST_FUNCTION_RATE_OF: "rateOf"}


class Translator:
    """Writes out the calls of a model's function definitions, and translates each of them once."""

    def __init__(self, model: Any) -> None:
        self.functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self.bodies: dict[str, Expr | None] = {}
        # In a model file, a parameter named pi hides the constant.
        self.pi = node("pi") if model.getParameter("pi") is None else number(math.pi)

    def formula(self, tree: Any, meanings: Mapping[str, Expr], where: str) -> Expr:
        """`meanings` has what each identifier stands for, and `where` begins any refusal."""
        if tree is None:
            raise Refusal(f"{where}: the formula is missing")
        if not tree.isWellFormedASTNode():
            raise Refusal(f"{where}: an operator has the wrong number of arguments")
        return self._translated(tree, meanings, where)

    def _translated(self, tree: Any, meanings: Mapping[str, Expr], where: str) -> Expr:
        kind = tree.getType()
        if tree.isNumber() or kind == libsbml.AST_NAME_AVOGADRO:
            return _number(tree, where)
        if kind == libsbml.AST_CONSTANT_PI:
            return self.pi
        if kind == libsbml.AST_NAME:
            if tree.getName() not in meanings:
                raise Refusal(f"{where}: unknown name '{tree.getName()}'")
            return meanings[tree.getName()]
        if kind not in (*_OPERATORS, libsbml.AST_FUNCTION, libsbml.AST_FUNCTION_PIECEWISE):
            raise Refusal(f"{where}: the function '{_CSYMBOLS.get(kind) or tree.getName()}' is not supported")

        args = [self._translated(child, meanings, where) for child in _arguments(tree)]
        if kind == libsbml.AST_FUNCTION:
            return self._call(tree.getName(), args, where)
        if kind == libsbml.AST_FUNCTION_PIECEWISE:
            return _piecewise(args, where)
        if kind == libsbml.AST_FUNCTION_ROOT and len(args) == 1:
            args.insert(0, TWO)
        return _OPERATORS[kind](*args)

    def _call(self, name: str, args: list[Expr], where: str) -> Expr:
        if name not in self.functions:
            raise Refusal(f"{where}: unknown function '{name}'")
        function = self.functions[name]
        if len(args) != function.getNumArguments():
            raise Refusal(f"{where}: '{name}' takes {function.getNumArguments()} arguments, not {len(args)}")
        body = function.getBody()
        # COPASI exports what SBML lacks, such as rateOf, as a function whose body is NaN.
        if body is not None and body.isNaN():
            raise Refusal(f"{where}: the function '{name}' is not supported")
        if name not in self.bodies:
            self.bodies[name] = None
            formal = {function.getArgument(k).getName(): symbol(f"#{k}") for k in range(len(args))}
            self.bodies[name] = self.formula(body, formal, place(function))
        formula = self.bodies[name]
        if formula is None:
            raise Refusal(f"{place(function)}: the function calls itself")
        result = replaced(formula, {f"#{k}": arg for k, arg in enumerate(args)})
        if size(result) > input_sizes.EXPANDED_OPERATIONS:
            raise Refusal(f"{where}: written out, '{name}' has over {input_sizes.EXPANDED_OPERATIONS:,} operations")
        return result


def _arguments(tree: Any) -> list[Any]:
    """libSBML nests a sum or a product of n terms n deep, which is too deep to recurse over."""
    kind = tree.getType()
    later: list[Any] = []
    while True:
        children = [tree.getChild(k) for k in range(tree.getNumChildren())]
        if kind not in (libsbml.AST_PLUS, libsbml.AST_TIMES) or not children or children[0].getType() != kind:
            return children + later[::-1]
        later += children[:0:-1]
        tree = children[0]


def _number(tree: Any, where: str) -> Expr:
    value = tree.getValue()
    if not math.isfinite(value):
        raise Refusal(f"{where}: the number {value} is not finite")
    if tree.getType() == libsbml.AST_RATIONAL:
        return number(tree.getNumerator()) / number(tree.getDenominator())
    if tree.getType() == libsbml.AST_REAL_E:
        # libSBML multiplies the two, which turns 5.5e-5 into 5.500000000000001e-5.
        digits, _, exponent = repr(tree.getMantissa()).partition("e")
        return number(float(f"{digits}e{int(exponent or 0) + tree.getExponent()}"))
    return number(value)


def _piecewise(args: list[Expr], where: str) -> Expr:
    """`args` are value, condition, value, condition and so on, and last the value for every other case."""
    if len(args) % 2 == 0:
        conditions = args[1::2]
        if not conditions or negated(conditions[-1]) not in conditions[:-1]:
            raise Refusal(f"{where}: a piecewise without <otherwise> may be undefined at some times. Add one")
        args = args[:-1]
    result = args[-1]
    for value, condition in reversed(list(zip(args[:-1:2], args[1::2], strict=True))):
        result = choice(condition, value, result)
    return result
