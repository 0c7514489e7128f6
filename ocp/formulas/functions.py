"""The functions that a formula may call. To add one of a single argument, add a row to SMOOTH."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocp.formulas.expression import KINKS, ONE, Expr, node, number


@dataclass(frozen=True)
class Function:
    """A smooth function f of one argument.

    `of_array` and `of_float` compute it; the second raises ValueError where f is undefined.
    `slope(x, f(x))` is its derivative, as a formula.
    `rising` says that f never falls, which lets `analyze` bound it over an interval.
    Pyomo, CasADi and SymPy are asked for the function of the same name. If one of the first two has none, give
    `written_out(x, library)`, in arithmetic and that library's functions. Write it so that it cannot overflow.
    SymPy leaves a function that it does not know as it stands.
    """

    of_array: Callable[..., Any]
    of_float: Callable[[float], float]
    slope: Callable[[Expr, Expr], Expr]
    rising: bool = False
    written_out: Callable[[Any, Any], Any] | None = None


SMOOTH = {
    "exp": Function(np.exp, math.exp, lambda x, f: f, rising=True),
    "log": Function(np.log, math.log, lambda x, f: ONE / x, rising=True),
    "sqrt": Function(np.sqrt, math.sqrt, lambda x, f: ONE / (number(2) * f), rising=True),
    # The tiny term keeps the root's slope finite at zero.
    "cbrt": Function(
        np.cbrt,
        math.cbrt,
        lambda x, f: ONE / (number(3) * f**2),
        rising=True,
        written_out=lambda x, _: x * (x * x + 1e-150) ** (-1 / 3),
    ),
    "sin": Function(np.sin, math.sin, lambda x, f: node("cos", x)),
    "cos": Function(np.cos, math.cos, lambda x, f: -node("sin", x)),
    "tanh": Function(np.tanh, math.tanh, lambda x, f: ONE - f**2, rising=True),
}
FUNCTIONS = (*SMOOTH, *KINKS)
# No model may use these as names. Do not add to them: a new function must not break a file that has its name.
RESERVED_FUNCTIONS = ("exp", "log", "sqrt", "cbrt", "sin", "cos", "tanh", "abs", "min", "max")


def smooth_in(library: Any) -> dict[str, Callable[[Any], Any]]:
    """The smooth functions for the expressions of Pyomo or CasADi, from the module that holds its own."""

    def of(name: str, function: Function) -> Callable[[Any], Any]:
        written_out = function.written_out
        if not written_out and not hasattr(library, name):
            raise LookupError(f"{library.__name__} has no function '{name}'. Give it a `written_out` in SMOOTH.")
        return (lambda x: written_out(x, library)) if written_out else getattr(library, name)

    return {name: of(name, function) for name, function in SMOOTH.items()}
