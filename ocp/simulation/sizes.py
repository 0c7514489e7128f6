"""What "small" means for a constraint."""

from typing import Any

import numpy as np

from ocp.formulas.numeric import Array

# A ten-thousandth of this share of a limit is near the accuracy of the replay itself.
LEAST_SWING = 1e-5


def constraint_size(nominal: Any, distances: Array) -> Any:
    """The size against which an excess over a limit is measured.

    That is the limit's own `nominal` size, unless the constrained quantity moves much less. Under `S >= N - 500` one
    person matters, however large N is. `distances` are values of the quantity less its limit: along the run, and at the
    initial state with the controls at their bounds. They run along the first axis, and a second one is for draws.
    """
    known = np.where(np.isfinite(distances), distances, 0.0)
    swing = known.max(axis=0, initial=0.0) - known.min(axis=0, initial=0.0)
    return np.clip(swing, LEAST_SWING * nominal, nominal)
