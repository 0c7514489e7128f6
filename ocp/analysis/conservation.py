"""Totals that the equations keep constant, such as a closed population, and how a steady state moves under them."""

from collections.abc import Mapping

import numpy as np

from ocp.analysis.dynamics import Field, Values, column_count, columns_of, rows_of, total_derivatives
from ocp.formulas.expression import Expr
from ocp.formulas.numeric import Array

# A singular value below this share of the largest is rounding.
ROUNDING = 1e-11


def conserved(field: Field, values: Values) -> Array:
    """The rows w with w . f(x) = 0 for every x, in reduced echelon form, so that each total has its own states."""
    count = len(field.states)
    slopes = field.slope(*probes(field, values))
    slopes = slopes[:, np.isfinite(slopes).all(axis=0)]
    if not count or slopes.shape[1] < count:
        return np.zeros((0, count))
    scale = _largest(slopes, axis=1)
    left, singular, _ = np.linalg.svd(slopes / scale / _largest(slopes / scale, axis=0), full_matrices=False)
    laws = left[:, singular <= ROUNDING * singular[0]].T
    for row in range(len(laws)):
        pivot = np.abs(laws[row]).argmax()
        laws[row] /= laws[row, pivot]
        others = np.arange(len(laws)) != row
        laws[others] -= np.outer(laws[others, pivot], laws[row])
    laws = np.where(np.abs(laws) > 1e-9, laws, 0.0) / scale.T
    return laws / _largest(laws, axis=1)


def probes(field: Field, values: Values) -> tuple[Array, Values]:
    """Positive points around the initial values, at which an identity is tested, and the values at each."""
    count, sets = 3 * len(field.states) + 12, column_count(values, values)
    random = np.random.default_rng(0)
    at = columns_of(values, random.integers(sets, size=count))
    sizes = np.abs(rows_of(at, field.states, count))
    sizes = np.where(sizes > 0, sizes, _largest(sizes, axis=0) / 100)
    return sizes * 10 ** random.uniform(-1, 1, sizes.shape), at


def bordered(jacobians: Array, laws: Array, sizes: Array) -> tuple[Array, Array]:
    """Each Jacobian above the laws, for changes in units of `sizes`, with rows of order one; and the rows' scales."""
    stack = np.concatenate([jacobians, np.broadcast_to(laws, (len(jacobians), *laws.shape))], axis=1) * sizes.T[:, None]
    scale = _largest(stack, axis=2)
    return stack / scale, scale


def isolated(matrices: Array) -> Array:
    """For bordered Jacobians: whether no other steady state with the same totals lies next to this one."""
    singular = np.linalg.svd(matrices, compute_uv=False)
    return singular.min(axis=1, initial=np.inf) > ROUNDING * singular.max(axis=1, initial=0)


def steady_derivatives(
    field: Field,
    formulas: Mapping[str, Expr],
    point: Array,
    at: Values,
    influence: Mapping[str, Array],
    start: Array,
) -> Array:
    """How a steady state moves with each parameter, by the implicit function theorem; NaN where that does not say.

    `formulas` are the rates with no term removed, `at` holds the initial values, and `start` their derivatives.
    """
    count = start.shape[1]
    fixed = {name: row for name, row in influence.items() if name not in field.states}

    def pushes(x: Array) -> Array:
        here = {**at, **dict(zip(field.states, x, strict=True))}
        return np.reshape([total_derivatives(formulas[name], here, fixed, count) for name in field.states], start.shape)

    laws, probe = conserved(field, at), probes(field, at)[0][:, 0]
    sizes = np.where(point > 0, point, probe)[:, None]
    jacobian = field.jacobian(point[:, None], at)
    if not np.isfinite(jacobian).all():
        return np.full(start.shape, np.nan)
    matrix, scale = bordered(jacobian, laws, sizes)
    right = np.concatenate([-pushes(point), laws @ start]) / scale[0]
    moves = sizes * (np.linalg.pinv(matrix[0], rcond=ROUNDING) @ np.nan_to_num(right))
    general = np.nan_to_num(pushes(probe))
    if isolated(matrix)[0]:
        unknown = (np.abs(laws @ general) > 1e-8 * (np.abs(laws) @ np.abs(general))).any(axis=0)
    else:
        unknown = general.any(axis=0) | start.any(axis=0)
    return np.where(unknown | ~np.isfinite(right).all(axis=0), np.nan, moves)


def _largest(array: Array, axis: int) -> Array:
    largest = np.abs(array).max(axis=axis, keepdims=True, initial=0)
    return np.where(largest > 0, largest, 1.0)
