"""The entries of a model, as values."""

from collections.abc import Mapping
from dataclasses import dataclass

from ocp.formulas.expression import TIME, ZERO, Expr, node
from ocp.model.source import Key


@dataclass(frozen=True)
class Formula:
    """`written` may name definitions; `expr` has them filled in, and names only parameters, states, controls and t.

    Stated optimality conditions also name costates. `key` is the formula's place in the file.
    """

    text: str
    written: Expr
    expr: Expr
    key: Key


@dataclass(frozen=True)
class Quantity:
    """A parameter with its value, or a state with its initial value."""

    name: str
    value: float
    formula: Formula
    description: str = ""
    unit: str = ""
    assumed: str = ""
    range: tuple[float, float] | None = None


@dataclass(frozen=True)
class Horizon:
    """The end time. It is optimised where `low < high`."""

    low: float
    high: float
    assumed: str = ""

    @property
    def free(self) -> bool:
        return self.low < self.high


@dataclass(frozen=True)
class Control:
    name: str
    low: float
    high: float
    off: float
    hold: float | None = None
    description: str = ""
    unit: str = ""


@dataclass(frozen=True)
class Cost:
    """A part that the file leaves out is the formula 0. `burden`, `spending` and `final` are before discounting."""

    burden: Formula
    spending: Formula
    final: Formula
    peak: Formula
    discount: Formula


@dataclass(frozen=True)
class Constraint:
    """`kind` is `always`, `total` or `final`, and `relation` is `<=`, `>=` or `==`."""

    name: str
    kind: str
    left: Formula
    relation: str
    right: Formula
    description: str = ""


@dataclass(frozen=True)
class Policy:
    """Controls that are neither `optimised` nor `fixed` to a formula in t stay off."""

    name: str
    optimised: tuple[str, ...]
    fixed: Mapping[str, Formula]


@dataclass(frozen=True)
class Epidemic:
    infected: tuple[str, ...]
    new_infections: Mapping[str, Formula]


@dataclass(frozen=True)
class Stated:
    """The formulas under `[pontryagin]` or `[printed]`, by state and by control."""

    adjoints: Mapping[str, Formula]
    controls: Mapping[str, Formula]
    R0: Formula | None = None


def costate(state: str) -> str:
    return f"lambda_{state}"


def discounted(expr: Expr, cost: Cost) -> Expr:
    return expr if cost.discount.expr is ZERO else node("exp", -(cost.discount.expr * TIME)) * expr
