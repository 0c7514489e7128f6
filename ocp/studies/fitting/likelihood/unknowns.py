"""What is fitted, and the coordinates z in which it is searched for."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ocp.formulas.calculus import sparse_jacobian
from ocp.formulas.expression import Expr, names, number, substitute, symbol
from ocp.formulas.numeric import Array, compiled
from ocp.model.model import Model
from ocp.model.parts import Quantity

# Where the lower bound is 0, z is the logarithm of the value plus this share of its typical size.
SHIFT = 1e-3
# Where the lower bound is negative, z is linear and spans this much, as a logarithm does over 2.6 decades.
LINEAR_SPAN = 6.0


@dataclass(frozen=True, eq=False)
class Box:
    """Bounds on z."""

    lower: Array
    upper: Array

    def clip(self, z: Array) -> Array:
        return np.clip(z, self.lower, self.upper)

    def touched_by(self, z: Array) -> Array:
        """Which coordinates are on a bound, other than those that are held fixed."""
        return ((z <= self.lower) | (z >= self.upper)) & (self.lower < self.upper)

    def holding(self, indices: int | Array, z: Array) -> "Box":
        """The box in which these coordinates are fixed at their values in z."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[indices] = upper[indices] = z[indices]
        return Box(lower, upper)


class Unknowns:
    """The parameters and initial values that have `fit` bounds, other than those that are `fixed`.

    `formulas` has every parameter and initial value as a formula in the unknowns' `symbols`, or else as a number.
    """

    def __init__(self, model: Model, fixed: Collection[str] = ()) -> None:
        candidates = (*model.parameters.values(), *model.states.values())
        self.quantities: list[Quantity] = [q for q in candidates if q.fit and q.name not in fixed]
        self.names = tuple(quantity.name for quantity in self.quantities)
        # An initial value needs a symbol other than that of its state.
        self.symbols = tuple(f"{name}(0)" if name in model.states else name for name in self.names)
        self.formulas: dict[str, Expr] = dict(zip(self.names, map(symbol, self.symbols), strict=True))
        for quantity in (q for q in model.quantities_in_order if q.name not in self.names):
            formula = substitute([quantity.formula.expr], self.formulas)[0]
            self.formulas[quantity.name] = formula if names(formula) else number(quantity.value)

        self.low, self.high = np.array([quantity.fit for quantity in self.quantities], dtype=float).T
        given = np.array([quantity.value for quantity in self.quantities]).clip(self.low, self.high)
        self.is_logarithm = self.low >= 0
        self._shift = np.where(self.low == 0, SHIFT * np.where(given > 0, given, self.high), 0.0)
        self._unit = (self.high - self.low) / LINEAR_SPAN
        self.box = Box(self.coordinates(self.low), self.coordinates(self.high))
        self.given = self.coordinates(given)

    def __len__(self) -> int:
        return len(self.names)

    def coordinates(self, values: Array) -> Array:
        positive = np.where(self.is_logarithm, values + self._shift, 1.0)
        return np.where(self.is_logarithm, np.log(positive), values / self._unit)

    def values(self, z: Array) -> Array:
        """For z of shape (..., unknown). On a bound, the value is that bound to the last digit."""
        exponential = np.exp(np.where(self.is_logarithm, z, 0.0)) - self._shift
        values = np.where(self.is_logarithm, exponential, z * self._unit)
        return np.where(z == self.box.lower, self.low, np.where(z == self.box.upper, self.high, values))

    def slopes(self, z: Array) -> Array:
        """The derivative of each value by its coordinate."""
        return np.where(self.is_logarithm, np.exp(np.where(self.is_logarithm, z, 0.0)), self._unit)

    def used_by(self, exprs: Sequence[Expr]) -> Array:
        """Whether each unknown occurs in these formulas."""
        used = names(*exprs)
        return np.array([name in used for name in self.symbols])


class Constants:
    """Formulas in the unknowns alone."""

    def __init__(self, exprs: Sequence[Expr], unknowns: Unknowns) -> None:
        self._rows, self._columns, slopes = sparse_jacobian(exprs, unknowns.symbols)
        self._function = compiled((*exprs, *slopes), (unknowns.symbols,))
        self._shape = len(exprs), len(unknowns)

    def __call__(self, values: Array) -> tuple[Array, Array]:
        """The formulas' values, and their derivatives by the unknowns' values, as (formula, unknown)."""
        with np.errstate(all="ignore"):
            found = np.array(self._function(values), dtype=float)
        jacobian = np.zeros(self._shape)
        jacobian[self._rows, self._columns] = found[self._shape[0] :]
        return found[: self._shape[0]], jacobian
