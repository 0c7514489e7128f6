"""Newton's step where blocks share only the controls: each is swept on its own, and their effects on the levels add up.

That leaves one dense system in the levels (Andersson, Frasch, Vukov and Diehl, 2013).
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.lapack import dposv

from ocp.formulas.numeric import Array

# The effects of so many levels are followed at once that they make this many numbers.
NUMBERS = 20_000_000


class Condensed:
    """`costs` and `transitions` are (element, block, input, input), and mean what they do in riccati.py.

    The inputs at `choices[k]` are the same in every block. All of them, element by element, are the levels.
    """

    def __init__(self, costs: Array, transitions: Array, choices: list[Array]) -> None:
        self._transitions, self._choices = transitions, choices
        self._starts = np.append(0, np.cumsum([len(chosen) for chosen in choices]))
        count, width = int(self._starts[-1]), max(NUMBERS // costs[..., 0].size, 1)
        self._hessian = np.zeros((count, count))
        for first in range(0, count, width):
            # A level has no effect before its element, and the solver reads only the lower triangle.
            element = int(np.searchsorted(self._starts, first, side="right")) - 1
            effects = self._forward(np.eye(count)[:, first : first + width], element)
            slopes = [cost @ inputs for cost, inputs in zip(costs[element:], effects, strict=True)]
            self._hessian[self._starts[element] :, first : first + width] = self._backward(slopes)

    def best_inputs(self, linear: Array, damping: Array) -> Array | None:
        """As (element, block, input), or None if there is no minimum. `damping` is added for each level."""
        gradient = self._backward(list(linear[..., None]))
        _, levels, not_positive = dposv(self._hessian + np.diag(damping), -gradient, lower=True)
        if not_positive:
            return None
        inputs = np.array(list(self._forward(levels, 0)))[..., 0]
        inputs[..., -1] = 1.0
        return inputs if np.isfinite(inputs).all() else None

    def _forward(self, levels: Array, element: int) -> Iterator[Array]:
        """The inputs from this element on, as (block, input, column), for each column of levels."""
        inputs = np.zeros((*self._transitions.shape[1:3], levels.shape[1]))
        for k in range(element, len(self._choices)):
            inputs[:, self._choices[k]] = levels[self._starts[k] : self._starts[k + 1]]
            yield inputs
            inputs = self._transitions[k] @ inputs

    def _backward(self, slopes: list[Array]) -> Array:
        """The slopes by the levels of the last elements, from those by their inputs."""
        to_go, found = np.zeros(slopes[0].shape), []
        for slope, transition, chosen in zip(slopes[::-1], self._transitions[::-1], self._choices[::-1], strict=False):
            to_go = slope + transition.swapaxes(1, 2) @ to_go
            found.append(to_go[:, chosen].sum(axis=0))
            to_go[:, chosen] = 0.0
        return np.concatenate(found[::-1])
