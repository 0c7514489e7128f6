"""Exact derivatives of expression graphs, by reverse accumulation (Griewank and Walther, 2008).

A whole gradient is a small multiple of its formula in size, where expanded algebra would swell.
"""

from collections.abc import Container, Sequence
from functools import lru_cache

from ocp.formulas.expression import ONE, ZERO, Expr, node, walk
from ocp.formulas.functions import SMOOTH


def gradient(expr: Expr, variables: Sequence[str]) -> list[Expr]:
    """The derivative by each variable; exactly `ZERO` for one that does not occur."""
    found = _partials(expr, set(variables))
    return [found.get(name, ZERO) for name in variables]


def _partials(expr: Expr, variables: Container[str]) -> dict[str, Expr]:
    """The derivatives by those variables that occur."""
    parts, live = walk([expr]), set[Expr]()
    for part in parts:
        if (part.op == "symbol" and part.name in variables) or not live.isdisjoint(part.args):
            live.add(part)
    adjoint = {expr: ONE}
    for part in reversed(parts):
        if part in adjoint:
            for index, arg in enumerate(part.args):
                if arg in live:
                    adjoint[arg] = adjoint.get(arg, ZERO) + _chain(adjoint[part], part, index)
    return {part.name: slope for part, slope in adjoint.items() if part.op == "symbol" and part in live}


def derivative(expr: Expr, variable: str) -> Expr:
    return gradient(expr, [variable])[0]


def sparse_jacobian(exprs: Sequence[Expr], variables: Sequence[str]) -> tuple[list[int], list[int], list[Expr]]:
    """The rows, columns and values of the entries that are not identically zero."""
    entries = _nonzeros(tuple(exprs), tuple(variables))
    return [e[0] for e in entries], [e[1] for e in entries], [e[2] for e in entries]


@lru_cache(maxsize=64)
def _nonzeros(exprs: tuple[Expr, ...], variables: tuple[str, ...]) -> list[tuple[int, int, Expr]]:
    columns = {name: column for column, name in enumerate(variables)}
    return [
        (row, columns[name], entry)
        for row, expr in enumerate(exprs)
        for name, entry in sorted(_partials(expr, columns).items(), key=lambda found: columns[found[0]])
        if entry is not ZERO
    ]


def _chain(outer: Expr, expr: Expr, index: int) -> Expr:
    """`outer` times the derivative of `expr` by its argument number `index`."""
    a, b = expr.args[0], expr.args[-1]
    if expr.op in SMOOTH:
        slope = SMOOTH[expr.op].slope(a, expr)
        return outer / slope.args[1] if slope.op == "div" and slope.args[0] is ONE else outer * slope
    match expr.op, index:
        case ("add", _) | ("sub", 0):
            return outer
        case ("sub", 1) | ("neg", _):
            return -outer
        case "mul", _:
            return outer * (a if index else b)
        case "div", 0:
            return outer / b
        case "div", 1:
            return -(outer / b * expr)
        case "pow", 0:
            return outer * (b * a ** (b - 1))
        case "pow", 1:
            return outer * (expr * node("log", a))
        case "hypot", _:
            return outer * ((b if index else a) / expr)
        case "abs", _:
            return outer * node("sign", a)
        case ("max", 0) | ("min", 1):
            return outer * ((ONE + node("sign", a - b)) / 2)
        case ("max", 1) | ("min", 0):
            return outer * ((ONE - node("sign", a - b)) / 2)
    return ZERO
