"""What knowing one parameter alone would be worth, by regression (Strong, Oakley and Brennan, 2014)."""

from collections.abc import Sequence

import numpy as np

from ocp.formulas.numeric import Array
from ocp.model.draws import Draws
from ocp.model.model import Model
from ocp.simulation.draws.replays import Replays
from ocp.simulation.replay import FEASIBILITY

# Each further degree of the polynomial needs this many draws, or it would fit the noise of the other parameters.
DRAWS_PER_DEGREE, MOST_DEGREE = 20, 3


def by_parameter(
    model: Model, draws: Draws, common: Replays, others: Sequence[Replays], whole: float
) -> dict[str, float]:
    """Knowing a parameter, one would take the cheapest of the `others` that is then likely to keep the limits.

    Only those plans are open, so this errs low. `whole` is the value of knowing everything, which no part exceeds.
    """
    uncertain = {name: column for name, column in draws.given.items() if np.ptp(column) > 0}
    if len(uncertain) == 1:
        return dict.fromkeys(uncertain, whole)
    found = {}
    for name, column in uncertain.items():
        if others:
            degree = int(np.clip(len(draws) // DRAWS_PER_DEGREE, 1, MOST_DEGREE))
            basis = np.vander((column - column.mean()) / column.std(), degree + 1)
            savings = np.array([_expected_saving(model, basis, common, other) for other in others])
            found[name] = min(float(savings.max(axis=0).clip(0).mean()), whole)
    return dict(sorted(found.items(), key=lambda entry: -entry[1]))


def _expected_saving(model: Model, basis: Array, common: Replays, other: Replays) -> Array:
    def fitted(values: Array) -> Array:
        return basis @ np.linalg.lstsq(basis, values, rcond=None)[0]

    saving = fitted(common.cost - other.cost)
    for name, constraint in model.constraints.items():
        excess = other.limits[name].excess
        if not other.limits[name].holds.all():
            expected = fitted(excess)
            saving[expected + np.quantile(excess - expected, constraint.confidence) > FEASIBILITY] = 0.0
    return saving
