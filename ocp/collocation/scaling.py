"""The sizes that make states and cost of order one for IPOPT."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ocp.formulas.expression import names, walk
from ocp.formulas.numeric import Array
from ocp.optimality.extremal import Extremal
from ocp.optimality.problem import Problem
from ocp.optimality.start import Start

# At exactly zero the bound turns active as infections die out, and IPOPT stalls on the degeneracy.
POPULATION_FLOOR = -1e-4
# A logarithm may rise this far above any simulated value. With no bound, a first Newton step can overflow it.
HEADROOM = 10.0


@dataclass(frozen=True, eq=False)
class Scales:
    """`floors` bound the scaled states, and `ceilings` the unscaled. `least_states` limit later rescaling."""

    states: Array
    cost: float
    floors: Array
    least_states: Array
    ceilings: Array | float = np.inf

    def fitted(self, states: Array, cost: float) -> Scales:
        sizes = np.abs(states).reshape(len(states), -1).max(axis=1)
        return replace(
            self,
            states=np.maximum(np.where(sizes > 0, sizes, 100 * self.least_states), self.least_states),
            cost=cost,
        )

    def suit(self, fitted: Scales) -> bool:
        """Whether IPOPT's tolerance under these scales was tight enough for an answer of that size."""
        return self.cost < 20 * fitted.cost and bool((self.states < 100 * fitted.states).all())

    def floored(self, extremal: Extremal) -> Array:
        """Which states lean on their floor."""
        return (self.floors < 0) & (extremal.states.min(axis=(1, 2)) < 0.5 * self.floors * self.states)


def scales_of(problem: Problem, runs: Sequence[Start]) -> Scales:
    """The scales that these runs suggest, before they are fitted to a guess."""
    sizes = np.array([np.abs(run.states).max(axis=1) for run in runs])
    least = 1e-2 * np.where(sizes > 0, sizes, np.inf).min(axis=0)
    least = np.where(np.isfinite(least), least, least.min() if np.isfinite(least).any() else 1.0)
    least = np.where(problem.initial != 0, np.minimum(least, np.abs(problem.initial)), least)
    positive = np.all([run.states.min(axis=1) >= -1e-9 * size for run, size in zip(runs, sizes, strict=True)], axis=0)
    floors = np.where(positive, POPULATION_FLOOR, -np.inf)
    floors[positive & _rooted(problem)] = 0.0
    ceilings = np.full(len(floors), np.inf)
    if problem.coordinates:
        floors[problem.coordinates.which], least[problem.coordinates.which] = -np.inf, 1.0
        ceilings[problem.coordinates.which] = (
            HEADROOM + np.max([run.states.max(axis=1) for run in runs], axis=0)[problem.coordinates.which]
        )
    return Scales(least, 1.0, floors, least, ceilings)


def _rooted(problem: Problem) -> Array:
    """Which states stand alone under a root, a logarithm or a fractional power, and so may not dip below zero."""
    found: set[str] = set()
    for expr in walk(problem.form.exprs):
        fractional = expr.op == "pow" and not (expr.args[1].op == "number" and expr.args[1].value.is_integer())
        if fractional or expr.op in ("sqrt", "log"):
            inner = walk([expr.args[0]])
            if all(part.op in ("symbol", "number", "mul", "div") for part in inner):
                found |= names(expr.args[0])
    return np.array([name in found for name in problem.form.states])
