"""The verdict, as a pure function of the evidence."""

import math
from dataclasses import dataclass

from ocp.solving.evidence.certificate import Certificate

# Without verification an answer is given, with a warning, while its replay is this near.
ROUGH_AGREEMENT = 1e-3


@dataclass(frozen=True)
class Evidence:
    """`certificate` is None if IPOPT did not converge. Costs agree if they differ by `tolerance` times `size` at most.

    `lowest_seen` is the least cost of any plan that keeps the constraints, from the search or from either method.
    `sweep_cost` is None unless the sweep converged. It is not `independent` if IPOPT started from the sweep's answer.
    """

    certificate: Certificate | None
    cost: float = math.nan
    size: float = math.nan
    tolerance: float = math.nan
    lowest_seen: float = math.inf
    sweep_cost: float | None = None
    independent: bool = True

    @property
    def beaten(self) -> bool:
        return self.lowest_seen < self.cost - self.tolerance * self.size

    @property
    def sweep_agrees(self) -> bool:
        return self.sweep_cost is not None and abs(self.sweep_cost - self.cost) <= self.tolerance * self.size


def verdict(evidence: Evidence, verify: bool = True) -> str:
    certificate = evidence.certificate
    if certificate is None or certificate.broken or evidence.beaten:
        return "failed"
    if not verify:
        return "unverified" if certificate.replay_gap <= ROUGH_AGREEMENT else "failed"
    if certificate.faults:
        return "failed"
    return "verified" if evidence.sweep_agrees and evidence.independent else "checked"
