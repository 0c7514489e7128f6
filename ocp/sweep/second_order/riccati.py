"""Newton's step by two sweeps: the cost to go backward, as a quadratic, and then the changes forward."""

import numpy as np
from scipy.linalg.lapack import dposv

from ocp.formulas.numeric import Array


def best_inputs(costs: Array, transitions: Array, choices: list[Array]) -> Array | None:
    """The inputs y of each element k that minimise the sum of y.costs[k].y, or None if that has no minimum.

    The inputs at `choices[k]` are free. The others are `transitions[k - 1]` times the inputs before, and the last is 1.
    """
    to_go = np.zeros(costs.shape[1:])
    gains: list[Array] = []
    for cost, transition, chosen in zip(costs[::-1], transitions[::-1], choices[::-1], strict=True):
        to_go = cost + transition.T @ to_go @ transition
        gain = rows = to_go[chosen]
        if len(chosen):
            _, gain, not_positive = dposv(rows[:, chosen], rows)
            if not_positive:
                return None
            to_go -= rows.T @ gain
            to_go += to_go.T
            to_go *= 0.5
            to_go[chosen] = to_go[:, chosen] = 0.0
        gains.append(gain)

    inputs = np.zeros(costs.shape[:2])
    current = np.eye(len(to_go))[-1]
    for k, (gain, transition, chosen) in enumerate(zip(gains[::-1], transitions, choices, strict=True)):
        current[chosen] = 0.0
        current[chosen] = -gain @ current
        inputs[k], current = current, transition @ current
    return inputs if np.isfinite(inputs).all() else None
