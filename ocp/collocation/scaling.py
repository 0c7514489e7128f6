"""Starting points from simulations, and the sizes that make states, limits and cost of order one."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ocp.errors import SolveError
from ocp.model.expression import names, walk
from ocp.model.numeric import Array
from ocp.model.problem import Problem
from ocp.model.schedule import Schedule
from ocp.simulation.extremal import Extremal
from ocp.simulation.start import LEAST_COST, Start, level, simulated, typical_cost

# At exactly zero the bound turns active as infections die out, and IPOPT stalls on the degeneracy.
POPULATION_FLOOR = -1e-4
# A logarithm may rise this far above any simulated value. With no bound, a first Newton step can overflow it.
HEADROOM = 10.0
LEVELS = (0.0, 0.03, 0.3, 0.9)


@dataclass(frozen=True, eq=False)
class Scales:
    """`floors` bound the scaled states, and `ceilings` the unscaled. The `least` sizes limit later rescaling."""

    states: Array
    cost: float
    floors: Array
    least_states: Array
    least_cost: float
    ceilings: Array | float = np.inf

    def fitted(self, states: Array, cost: float) -> Scales:
        sizes = np.abs(states).reshape(len(states), -1).max(axis=1)
        return replace(
            self,
            states=np.maximum(np.where(sizes > 0, sizes, 100 * self.least_states), self.least_states),
            cost=max(abs(cost), self.least_cost),
        )

    def suit(self, fitted: Scales) -> bool:
        """Whether IPOPT's tolerance under these scales was tight enough for an answer of that size."""
        return self.cost < 20 * fitted.cost and bool((self.states < 100 * fitted.states).all())

    def floored(self, extremal: Extremal) -> Array:
        """Which states lean on their floor."""
        return (self.floors < 0) & (extremal.states.min(axis=(1, 2)) < 0.5 * self.floors * self.states)


def survey(problem: Problem) -> tuple[list[Start], Scales]:
    """Runs under constant controls, the most promising first, and the scales that they suggest."""
    shares = (0.4, 0.1, 1.0) if problem.earliest < problem.latest else (1.0,)
    two_sided = ((problem.low < problem.off) & (problem.off < problem.high)).any()
    heights = (*LEVELS, -0.3, -0.9) if two_sided else LEVELS if problem.free else LEVELS[:1]
    runs, errors = [], []
    for share in shares:
        end = problem.earliest + share * (problem.latest - problem.earliest)
        for height in heights:
            try:
                runs.append(simulated(problem, Schedule.constant(level(problem, height), end)))
            except SolveError as error:
                errors.append(error)
    if not runs:
        raise errors[0]
    costs = np.array([run.cost for run in runs])
    usable = np.abs(costs[np.isfinite(costs) & (costs != 0)])
    typical = float(usable.min()) if len(usable) else 1.0
    with np.errstate(invalid="ignore"):
        merits = (costs - costs.min() + typical) * (1 + 10 * np.array([run.violation for run in runs]))
    # IPOPT reaches a cheap answer from a feasible start more surely than a feasible one from a cheap start.
    runs = [runs[i] for i in np.lexsort((merits, [run.violation > 0.5 for run in runs]))]

    sizes = np.array([np.abs(run.states).max(axis=1) for run in runs])
    least = 1e-2 * np.where(sizes > 0, sizes, np.inf).min(axis=0)
    least = np.where(np.isfinite(least), least, least.min() if np.isfinite(least).any() else 1.0)
    least = np.where(problem.initial != 0, np.minimum(least, np.abs(problem.initial)), least)
    positive = np.all([run.states.min(axis=1) >= -1e-9 * size for run, size in zip(runs, sizes, strict=True)], axis=0)
    floors = np.where(positive, POPULATION_FLOOR, -np.inf)
    floors[positive & _rooted(problem)] = 0.0
    ceilings = np.full(len(floors), np.inf)
    if problem.chart:
        floors[problem.chart.which], least[problem.chart.which] = -np.inf, 1.0
        ceilings[problem.chart.which] = (
            HEADROOM + np.max([run.states.max(axis=1) for run in runs], axis=0)[problem.chart.which]
        )
    cost = runs[0].cost if np.isfinite(runs[0].cost) else 0.0
    return runs, Scales(least, 1.0, floors, least, LEAST_COST * typical_cost(problem, runs), ceilings).fitted(
        runs[0].states, cost or typical
    )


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
