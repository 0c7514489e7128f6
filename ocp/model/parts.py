"""The entries of a model, as values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from ocp.formulas.expression import ONE, TIME, ZERO, Expr, node, total
from ocp.formulas.lookup import tabulated
from ocp.model.distributions import Distribution
from ocp.model.source import Key

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Formula:
    """`written` may name definitions; `expr` has them filled in, and names only parameters, states, controls and t.

    Stated optimality conditions also name costates. `key` is the formula's place in the file.
    """

    text: str
    written: Expr
    expr: Expr
    key: Key
    description: str = ""
    unit: str = ""


@dataclass(frozen=True)
class Written:
    """An entry of a `table` as its author wrote it, with its subscripts and sums, for reports."""

    table: str
    name: str
    formula: Expr
    description: str = ""


@dataclass(frozen=True)
class Series:
    """`between` is `linear` or `steps`. It starts again after the time `repeat`."""

    times: tuple[float, ...]
    values: tuple[float, ...]
    between: str
    repeat: float | None = None
    description: str = ""
    unit: str = ""

    def at(self, time: Expr) -> Expr:
        return tabulated(self.times, self.values, self.between == "linear", self.repeat or 0.0, time)


@dataclass(frozen=True)
class Quantity:
    """A parameter with its value, or a state with its initial value. `ocp fit` estimates it within the bounds `fit`."""

    name: str
    value: float
    formula: Formula
    description: str = ""
    unit: str = ""
    assumed: str = ""
    range: tuple[float, float] | None = None
    fit: tuple[float, float] | None = None
    distribution: Distribution | None = None

    @property
    def likely(self) -> tuple[float, float] | None:
        """Its range, or else the middle 95 % of its distribution."""
        return self.range or ((self.distribution.low, self.distribution.high) if self.distribution else None)


@dataclass(frozen=True)
class Horizon:
    """The end time. It is optimised where `low < high`. `formula` gives `high` in the parameters."""

    low: float
    high: float
    assumed: str = ""
    formula: Expr = field(default=ZERO, compare=False)

    @property
    def free(self) -> bool:
        return self.low < self.high


@dataclass(frozen=True)
class Control:
    """A bound may be infinite. The control is off before the time `first` and from the time `last` on.

    At t = 0, the time `held_for` of its first period of `hold` has passed.
    """

    name: str
    low: float
    high: float
    off: float
    hold: float | None = None
    description: str = ""
    unit: str = ""
    first: float = -math.inf
    last: float = math.inf
    off_formula: Expr = field(default=ZERO, compare=False)
    held_for: float = 0.0

    @property
    def finite_bounds(self) -> tuple[float, float]:
        """The bounds, with an infinite one put a little way from off: for drawing, and for picking test points."""
        reach = max(1.0, abs(self.off))
        return (
            self.low if self.low > -math.inf else self.off - reach,
            self.high if self.high < math.inf else self.off + reach,
        )

    @property
    def has_window(self) -> bool:
        return math.isfinite(self.first) or math.isfinite(self.last)

    def within_window(self, setting: Expr) -> Expr:
        """The setting while the control may be used, and off at other times."""
        is_open = node("step", TIME - self.first) if math.isfinite(self.first) else ONE
        is_open = is_open * (ONE - node("step", TIME - self.last) if math.isfinite(self.last) else ONE)
        return setting if is_open is ONE else is_open * setting + (ONE - is_open) * self.off


@dataclass(frozen=True)
class Cost:
    """A part that the file leaves out is the formula 0. All parts are before discounting.

    A `benefit` in the file is subtracted from `burden`. `care` is money that the disease costs, outside any budget.
    """

    burden: Formula
    spending: Formula
    final: Formula
    peak: Formula
    discount: Formula
    care: Formula

    @property
    def integrated(self) -> dict[str, Formula]:
        """The parts that add up over time."""
        return {"burden": self.burden, "spending": self.spending, "care": self.care}

    @property
    def running(self) -> Expr:
        return total(part.expr for part in self.integrated.values())


@dataclass(frozen=True)
class Constraint:
    """`kind` is `always`, `total` or `final`, and `relation` is `<=`, `>=` or `==`.

    Where the parameters are drawn, it must hold in the share `confidence` of the draws. The solver then gets a
    copy of it for each `scenario`.
    """

    name: str
    kind: str
    left: Formula
    relation: str
    right: Formula
    description: str = ""
    confidence: float = CONFIDENCE
    scenario: int | None = None


@dataclass(frozen=True)
class Policy:
    """Controls that are neither `optimised` nor `fixed` to a formula in t stay off.

    The `constant` ones are optimised too, but as one level that never changes.
    """

    name: str
    optimised: tuple[str, ...]
    fixed: Mapping[str, Formula]
    constant: tuple[str, ...] = ()
    description: str = ""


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
