"""A few draws, with weights, that stand for all of them."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls
from scipy.spatial.distance import cdist

from ocp.formulas.numeric import Array
from ocp.model.draws import Draws
from ocp.model.model import Model
from ocp.simulation.replay import followed_formulas, integrands_of

# Scenarios are chosen among this many draws at most, evenly spaced.
CANDIDATES = 2000
# How much more it counts that the weights give the right means than that they stay as the draws' nearness set them.
COSTS_COUNT, PARAMETERS_COUNT = 100.0, 10.0


def features(model: Model, draws: Draws) -> Array:
    """The drawn values that can change a result, as (name, draw). Those of a fit's noise, for one, cannot."""
    used = model.names_behind([*followed_formulas(model, integrands_of(model)), model.cost.final.expr])
    used |= model.names_behind(state.formula.expr for state in model.states.values()) | model.states.keys()
    return _standardised([column for name, column in draws.given.items() if name in used], len(draws))


def well_spread(parameters: Array, costs: Sequence[Array], count: int) -> tuple[Array, Array]:
    """The indices and weights of `count` draws, by forward selection (Heitsch and Römisch, 2003).

    `costs` are those of some plans in each draw. Each counts as much as all the `parameters` together.
    """
    size = parameters.shape[1]
    if count >= size:
        return np.arange(size), np.full(size, 1 / size)
    points = np.vstack([parameters / np.sqrt(max(len(parameters), 1)), _standardised(costs, size)]).T
    candidates = np.unique(np.linspace(0, size - 1, max(CANDIDATES, count)).astype(int))
    distances = cdist(points[candidates], points[candidates], "sqeuclidean")
    nearest, chosen = np.full(len(candidates), np.inf), list[int]()
    for _ in range(count):
        left = np.minimum(distances, nearest).sum(axis=1)
        left[chosen] = np.inf
        chosen.append(int(left.argmin()))
        nearest = np.minimum(nearest, distances[chosen[-1]])
    indices = candidates[chosen]
    members = np.bincount(cdist(points, points[indices]).argmin(axis=1), minlength=count)
    return indices, members / size


def calibrated(indices: Array, weights: Array, parameters: Array, costs: Sequence[Array]) -> Array:
    """The nearest weights that give these the same means as all the draws do (Deville and Särndal, 1992)."""
    size = parameters.shape[1]
    if len(indices) == size:
        return weights
    # Each has a mean of zero over all the draws.
    means = np.vstack([COSTS_COUNT * _standardised(costs, size), PARAMETERS_COUNT * parameters])[:, indices]
    roots = np.sqrt(np.maximum(weights, 1 / size))
    rows = np.vstack([np.diag(1 / roots), np.full(len(indices), 1e3), means])
    found = nnls(rows, np.concatenate([roots, [1e3], np.zeros(len(means))]), maxiter=50 * len(indices))[0]
    return found / found.sum()


def _standardised(rows: Sequence[Array], size: int) -> Array:
    moving = [row for row in rows if np.ptp(row) > 1e-9 * np.abs(row).max()]
    return np.reshape([(row - row.mean()) / row.std() for row in moving], (len(moving), size))
