"""Pyomo expressions taken apart into a linear part and families of terms that differ only in their leaves.

A discretised model repeats a few formulas at every point, so each family needs to be differentiated only once.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr as pyomo
from pyomo.core.base.expression import NamedExpressionData
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr.base import NPV_Mixin
from pyomo.core.expr.numvalue import NumericConstant

from ocp.errors import InputError

# A step is (operation, *arguments). Arguments number earlier steps, and each leaf is a step of its own.
Recipe = tuple[tuple[Any, ...], ...]
VARIABLE, CONSTANT = ("variable",), ("constant",)

_OPERATIONS = (
    (pyomo.SumExpression, "sum"),
    (pyomo.ProductExpression, "product"),
    (pyomo.DivisionExpression, "division"),
    (pyomo.NegationExpression, "negation"),
    (pyomo.PowExpression, "power"),
    (pyomo.UnaryFunctionExpression, "function"),
)


class _Kinds(dict[type, str]):
    """The operation of each class of node, looked up once."""

    def __missing__(self, cls: type) -> str:

        leaves = (
            (VarData, "variable"),
            (NamedExpressionData, "named"),
            ((ParamData, NumericConstant, NPV_Mixin), "constant"),
        )
        kind = "number" if cls in native_numeric_types else ""
        kind = kind or next((name for base, name in (*leaves, *_OPERATIONS) if issubclass(cls, base)), "")
        if not kind:
            raise InputError(f"The solver ocp.ipopt cannot differentiate an expression of type {cls.__name__}.")
        self[cls] = kind
        return kind


_KIND = _Kinds()


class Leaves:
    """The variables and the constants of a model, each numbered once. A constant may be a formula in mutable Params."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.constants: list[Any] = []
        self._index: dict[int, int] = {}

    def number(self, leaf: Any, among: list[Any]) -> int:
        index = self._index.get(id(leaf))
        if index is None:
            index = self._index[id(leaf)] = len(among)
            among.append(leaf)
        return index


@dataclass
class Family:
    """For each member: the row that it is added to, its factor, and its leaves' numbers one after another."""

    rows: list[int] = field(default_factory=list)
    factors: list[float] = field(default_factory=list)
    variables: list[int] = field(default_factory=list)
    constants: list[int] = field(default_factory=list)


class Rows:
    """Each row is an offset, plus linear entries, plus members of families."""

    def __init__(self, leaves: Leaves, definitions: Mapping[int, Any]) -> None:
        self.leaves = leaves
        self.definitions = definitions
        self.offsets: list[float] = []
        self.linear: list[tuple[int, int, float]] = []
        self.families: dict[Recipe, Family] = {}

    def add(self, body: Any) -> None:
        row = len(self.offsets)
        self.offsets.append(0.0)
        stack = [(body, 1.0)]
        while stack:
            expr, factor = stack.pop()
            kind = _KIND[type(expr)]
            if kind == "number":
                self.offsets[row] += factor * expr
            elif kind == "variable" and id(expr) in self.definitions:
                stack.append((self.definitions[id(expr)], factor))
            elif kind == "variable":
                self.linear.append((row, self.leaves.number(expr, self.leaves.variables), factor))
            elif kind in ("sum", "named"):
                stack += [(arg, factor) for arg in expr.args]
            elif kind == "negation":
                stack.append((expr.args[0], -factor))
            elif kind == "product" and _KIND[type(expr.args[0])] == "number":
                stack.append((expr.args[1], factor * expr.args[0]))
            elif kind == "product" and _KIND[type(expr.args[1])] == "number":
                stack.append((expr.args[0], factor * expr.args[1]))
            else:
                self._add_member(row, factor, expr)

    def _add_member(self, row: int, factor: float, term: Any) -> None:
        leaves, definitions = self.leaves, self.definitions
        steps: list[tuple[Any, ...]] = []
        seen: dict[int, int] = {}
        variables: list[int] = []
        constants: list[int] = []

        def visit(expr: Any) -> int:
            key = id(expr)
            if key in seen:
                return seen[key]
            kind = _KIND[type(expr)]
            step: tuple[Any, ...]
            if kind == "constant" or kind == "number":
                constants.append(leaves.number(expr, leaves.constants))
                step = CONSTANT
            elif kind == "variable":
                if key in definitions:
                    return visit(definitions[key])
                variables.append(leaves.number(expr, leaves.variables))
                step = VARIABLE
            elif kind == "named":
                return visit(expr.expr)
            elif kind == "power" and _KIND[type(expr.args[1])] == "number":
                # A known exponent belongs to the family: the general rule gives 0 * inf for x^1 or x^2 at zero.
                step = (("power", expr.args[1]), visit(expr.args[0]))
            else:
                step = (expr.getname() if kind == "function" else kind, *[visit(arg) for arg in expr.args])
            index = seen[key] = len(steps)
            steps.append(step)
            return index

        visit(term)
        family = self.families.get(recipe := tuple(steps)) or self.families.setdefault(recipe, Family())
        family.rows.append(row)
        family.factors.append(factor)
        family.variables += variables
        family.constants += constants
