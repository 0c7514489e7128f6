"""A method's answer on its last mesh, with the replay of the schedule that would be exported."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocp.formulas.numeric import Array
from ocp.optimality.extremal import Extremal
from ocp.optimality.problem import Problem
from ocp.optimality.residuals import Residuals
from ocp.simulation.replay import Replay

# Replayed costs are good to about 1e-10. So a gap of 1e-5 between two is never of less than this share of the cost.
LEAST_REPLAY_SIZE = 1e-4


@dataclass(frozen=True, eq=False)
class Optimum:
    """`problem` is the `posed` one with kinks rounded. `size` is what errors in the cost are measured against."""

    posed: Problem
    problem: Problem
    extremal: Extremal
    replay: Replay
    residuals: Residuals
    size: float

    @property
    def cost(self) -> float:
        return self.replay.cost

    @property
    def replay_size(self) -> float:
        return max(self.size, LEAST_REPLAY_SIZE * abs(self.cost))

    @property
    def replay_gap(self) -> float:
        return abs(self.cost - self.extremal.cost) / self.replay_size

    @property
    def excess(self) -> float:
        """The most by which the replay passes a limit, as a share of its size."""
        return max((self.replay.excess[x.name] for x in self.problem.form.limits if x.kind != "peak"), default=0.0)


def price_of_excess(problem: Problem, multipliers: Array, played: Replay) -> float:
    """What it would cost at these prices, to first order, to take back each excess over a limit."""
    price = 0.0
    for limit, multiplier in zip(problem.form.limits, multipliers, strict=True):
        if limit.kind != "peak" and played.excess[limit.name] > 0:
            status = played.constraints[limit.name]
            price += abs(multiplier * (status.value - status.limit))
    return float(np.nan_to_num(price))
