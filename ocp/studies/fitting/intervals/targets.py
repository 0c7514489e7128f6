"""What gets an interval: an unknown, or a formula in the unknowns."""

import math
from typing import Protocol

import numpy as np

from ocp.formulas.expression import Expr
from ocp.formulas.numeric import Array, evaluate, stacked
from ocp.studies.fitting.likelihood.likelihood import Point
from ocp.studies.fitting.likelihood.unknowns import Constants, Unknowns

# A formula is taken to be positive if it is so at this many corners and inner points of the bounds.
PROBES = 128


class Target(Protocol):
    """A profile walks along a `position`, which rises with the value, on a scale where 1 is a long step."""

    uses: Array

    def position(self, z: Array) -> tuple[float, Array]:
        """The position at z, and its gradient."""

    def value_at(self, position: float) -> float:
        """The value that has this position."""


class UnknownTarget:
    def __init__(self, unknowns: Unknowns, index: int) -> None:
        self.index, self._unknowns = index, unknowns
        self.uses = np.arange(len(unknowns)) == index

    def position(self, z: Array) -> tuple[float, Array]:
        return float(z[self.index]), self.uses.astype(float)

    def value_at(self, position: float) -> float:
        return float(self._unknowns.values(np.where(self.uses, position, self._unknowns.given))[self.index])


class FormulaTarget:
    """The position is the logarithm of a formula that stays positive, and else its inverse hyperbolic sine."""

    def __init__(self, unknowns: Unknowns, expr: Expr, best: Point) -> None:
        self._unknowns, self._formula = unknowns, Constants([expr], unknowns)
        self.uses = unknowns.used_by([expr])
        value, slopes = self._value_and_slopes(best.z)
        box, shares = unknowns.box, np.random.default_rng(0).random((PROBES, len(unknowns)))
        probes = np.vstack([box.lower + shares * (box.upper - box.lower), np.where(shares < 0.5, box.lower, box.upper)])
        self._is_positive = value > 0 and bool((formula_values([expr], unknowns, probes) > 0).all())
        self._size = max(abs(value), math.sqrt(slopes @ best.covariance(reach=1.0) @ slopes)) or 1.0

    def position(self, z: Array) -> tuple[float, Array]:
        value, slopes = self._value_and_slopes(z)
        if not self._is_positive:
            return math.asinh(value / self._size), slopes / math.hypot(value, self._size)
        return (math.log(value), slopes / value) if value > 0 else (math.nan, slopes)

    def value_at(self, position: float) -> float:
        return math.exp(position) if self._is_positive else self._size * math.sinh(position)

    def _value_and_slopes(self, z: Array) -> tuple[float, Array]:
        values, jacobian = self._formula(self._unknowns.values(z))
        return float(values[0]), jacobian[0] * self._unknowns.slopes(z)


def formula_values(exprs: list[Expr], unknowns: Unknowns, z: Array) -> Array:
    """As (formula, point), for z as (point, unknown)."""
    return stacked(evaluate(exprs, dict(zip(unknowns.symbols, unknowns.values(z).T, strict=True))), (len(z),))
