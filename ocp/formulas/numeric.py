"""Expressions as numbers: evaluated once, or compiled for many calls.

Generated code holds only numbered variables, numbers and the templates below, so no name in a model file becomes code.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocp.formulas.expression import Expr, fold, walk
from ocp.formulas.functions import SMOOTH
from ocp.formulas.lookup import Lookup

Array = NDArray[Any]


class _Operations(dict[str, Any]):
    """A table's operation is not listed: it carries its own function, under the name `method`."""

    def __init__(self, method: str, listed: Mapping[str, Any]) -> None:
        super().__init__(listed)
        self._method = method

    def __missing__(self, op: str) -> Any:
        return getattr(op, self._method)


_ON_ARRAYS: dict[str, Any] = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide, "pow": np.power, "neg": np.negative,
    **{name: function.of_array for name, function in SMOOTH.items()},
    "abs": np.abs, "min": np.minimum, "max": np.maximum, "sign": np.sign, "hypot": np.hypot,
    "step": lambda z: np.heaviside(z, 1.0),
}  # fmt: skip
_ON_FLOATS = {
    "step": lambda z: float(z >= 0),
    **{name: function.of_float for name, function in SMOOTH.items()},
    **{"pow": math.pow, "abs": abs, "min": min, "max": max, "sign": lambda x: float(x > 0) - float(x < 0)},
}
UFUNCS, _SCALAR = _Operations("of_array", _ON_ARRAYS), _Operations("of_float", _ON_FLOATS)
_INFIX = {"add": "{} + {}", "sub": "{} - {}", "mul": "{} * {}", "div": "{} / {}", "neg": "-{}"}


def evaluate(exprs: Sequence[Expr], values: Mapping[str, Any]) -> list[Any]:
    """The value of each expression, for numbers or arrays. What is undefined comes out as NaN or infinity."""

    def visit(expr: Expr, args: list[Any]) -> Any:
        if args:
            return UFUNCS[expr.op](*args)
        return values[expr.name] if expr.op == "symbol" else math.pi if expr.op == "pi" else expr.value

    with np.errstate(all="ignore"):
        return fold(exprs, visit)


@lru_cache(maxsize=512)
def compiled(
    outputs: tuple[Expr, ...], groups: tuple[tuple[str, ...], ...], *, scalar: bool = False
) -> Callable[..., list[Any]]:
    """A function with one sequence argument for each group of names, which returns the list of outputs.

    The scalar form takes Python floats and raises ArithmeticError or ValueError where a value is undefined.
    The other form takes arrays that broadcast, and an output that is constant stays a number.
    """
    return generated(outputs, groups, _SCALAR if scalar else UFUNCS, float if scalar else np.float64)


def generated(
    outputs: Sequence[Expr], groups: Sequence[Sequence[str]], functions: Mapping[str, Any], real: type = float
) -> Callable[..., list[Any]]:
    """As `compiled`, for any type that has arithmetic operators and these functions."""
    slots = {name: f"a{g}_{i}" for g, group in enumerate(groups) for i, name in enumerate(group)}
    lines = [f"[{', '.join(f'a{g}_{i}' for i in range(len(group)))}] = g{g}" for g, group in enumerate(groups)]
    scope: dict[str, Any] = {"__builtins__": {}, **functions}
    code: dict[Expr, str] = {}
    for index, expr in enumerate(walk(outputs)):
        args = [code[arg] for arg in expr.args]
        if expr.op == "symbol":
            code[expr] = slots[expr.name]
        elif not args:
            value = math.pi if expr.op == "pi" else expr.value
            code[expr] = f"c{index}"
            scope[f"c{index}"] = real(value)
        else:
            if isinstance(expr.op, Lookup):
                scope[str(expr.op)] = (
                    partial(functions["lookup"], expr.op) if "lookup" in functions else functions[expr.op]
                )
            if expr.op == "pow" and expr.args[1].value in (2, 3, 4):
                text = " * ".join([args[0]] * int(expr.args[1].value))
            else:
                text = _INFIX[expr.op].format(*args) if expr.op in _INFIX else f"{expr.op}({', '.join(args)})"
            code[expr] = f"v{index}"
            lines.append(f"v{index} = {text}")
    lines.append(f"return [{', '.join(code[output] for output in outputs)}]")
    header = f"def function({', '.join(f'g{g}' for g in range(len(groups)))}):"
    exec("\n    ".join([header, *lines]), scope)
    return scope["function"]


def stacked(rows: Sequence[Any], shape: tuple[int, ...]) -> Array:
    """The outputs of a compiled function as one array, with the constant ones spread to `shape`."""
    out = np.empty((len(rows), *shape))
    for index, row in enumerate(rows):
        out[index] = row
    return out
