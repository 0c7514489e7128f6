"""An answer of the collocation, with what the checks make of it."""

from dataclasses import dataclass

import numpy as np

from ocp.collocation.refine import Optimum
from ocp.solving.certificate import Certificate
from ocp.solving.second_opinion import CORRECTABLE


@dataclass(frozen=True, eq=False)
class Candidate:
    optimum: Optimum
    certificate: Certificate

    @property
    def cost(self) -> float:
        return self.optimum.replay.cost

    @property
    def attainable(self) -> float:
        """A cost that these controls show to be within reach, with any slight excess over a limit paid at its price."""
        optimum = self.optimum
        if self.certificate.negative or any(excess > CORRECTABLE for excess in optimum.replay.excess.values()):
            return np.inf
        charge = 0.0
        for limit, multiplier in zip(optimum.problem.form.limits, optimum.extremal.multipliers, strict=True):
            if limit.kind != "peak" and optimum.replay.excess[limit.name] > 0:
                status = optimum.replay.constraints[limit.name]
                charge += abs(multiplier * (status.value - status.limit))
        return self.cost + 2 * charge

    @property
    def rank(self) -> tuple[bool, bool, float]:
        return bool(self.certificate.broken), bool(self.certificate.faults), self.cost
