"""SBML's logic in what model files have: comparisons, and `if` on one comparison. True is 1 and false is 0."""

import operator
from collections.abc import Mapping

from ocp.formulas.expression import COMPARISONS, ONE, TIME, ZERO, Expr, fold, node, number, symbol
from ocp.formulas.printing import text

HOLDS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_ARITHMETIC = {"add": operator.add, "mul": operator.mul, "div": operator.truediv, "pow": operator.pow}


def compared(op: str, left: Expr, right: Expr) -> Expr:
    if left.op == right.op == "number":
        return number(HOLDS[op](left.value, right.value))
    return node(op, left, right)


def equal(left: Expr, right: Expr) -> Expr:
    if TIME in (left, right) or left.op == right.op == "number":
        return both(compared(">=", left, right), compared("<=", left, right))
    return compared("<=", node("abs", left - right), ZERO)


def both(first: Expr, second: Expr) -> Expr:
    return choice(first, second, ZERO)


def negated(condition: Expr) -> Expr:
    return choice(condition, ZERO, ONE)


def choice(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    """`then` where the condition is not zero. A compound condition becomes nested choices."""
    chosen: dict[Expr, Expr] = {}

    def by(test: Expr) -> Expr:
        if test not in chosen:
            is_compound = test.op == "choice"
            chosen[test] = (
                _choice(test.args[0], *map(by, test.args[1:])) if is_compound else _choice(test, then, otherwise)
            )
        return chosen[test]

    return by(condition)


def _choice(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    if condition.op == "number":
        return otherwise if condition is ZERO else then
    if otherwise.op == "choice" and otherwise.args[0] is condition:
        otherwise = otherwise.args[2]
    if then is otherwise:
        return then
    if condition.op not in COMPARISONS:
        condition = node(">", node("abs", condition), ZERO)
    if (then, otherwise) == (ONE, ZERO):
        return condition
    if (then, otherwise) == (ZERO, ONE):
        return node(_OPPOSITE[condition.op], *condition.args)
    return node("choice", condition, then, otherwise)


def replaced(expr: Expr, replacements: Mapping[str, Expr]) -> Expr:
    """Like `substitute`, but it drops the zeros and ones and settles the conditions that the replacing leaves."""

    def visit(part: Expr, args: list[Expr]) -> Expr:
        if part.op == "symbol":
            return replacements.get(part.name, part)
        if tuple(args) == part.args:
            return part
        if part.op in COMPARISONS:
            return compared(part.op, *args)
        if part.op in _ARITHMETIC:
            return _ARITHMETIC[part.op](*args)
        if part.op == "sub" and ZERO in args:
            return args[0] - args[1]
        return choice(*args) if part.op == "choice" else node(part.op, *args)

    return fold([expr], visit)[0]


def written(expr: Expr) -> str:
    """The formula as a model file has it."""

    def visit(part: Expr, args: list[Expr]) -> Expr:
        # Both bring their own brackets, so that the printer can treat them as it does a name.
        if part.op in COMPARISONS:
            return symbol(f"({text(args[0])} {part.op} {text(args[1])})")
        if part.op == "choice":
            return symbol(f"if({args[0].name[1:-1]}, {text(args[1])}, {text(args[2])})")
        return node(part.op, *args) if args else part

    return text(fold([expr], visit)[0])
