"""The linear systems of a Rosenbrock step, (shift - J) k = r, for many samples at once.

LAPACK spends more on calling than on computing for one small matrix. So the elimination is done once, as algebra on
the Jacobian's pattern, and compiled to operations on whole rows of samples. It pivots on the diagonal, which the
shift 1/(gamma h) dominates as soon as a rejected step shrinks.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from ocp.formulas.calculus import sparse_jacobian
from ocp.formulas.expression import ONE, ZERO, Expr, symbol
from ocp.formulas.numeric import Array, compiled, stacked

Factoriser = Callable[[Array, Array, Array, Sequence[Array]], Callable[[Array], Array]]
# Beyond this many updates the matrix is too full for the compiled form to pay.
_MOST_UPDATES = 20_000


@lru_cache(maxsize=32)
def step_solver(rates: tuple[Expr, ...], groups: tuple[tuple[str, ...], ...]) -> Factoriser:
    """A function of (shift, t, states, values) that factorises, and returns the function from r to k."""
    rows, columns, entries = sparse_jacobian(rates, groups[1])
    count = len(rates)
    # No name in a model can begin with a space.
    matrix: list[dict[int, Expr]] = [{row: symbol(" shift")} for row in range(count)]
    for row, column, entry in zip(rows, columns, entries, strict=True):
        matrix[row][column] = matrix[row].get(column, ZERO) - entry
    order = _eliminate(matrix)
    if order is None:
        return _dense(compiled(tuple(entries), groups), rows, columns, count)

    places = [(row, column) for row in range(count) for column in matrix[row]]
    factors = compiled(tuple(matrix[row][column] for row, column in places), ((" shift",), *groups))
    stored = {place: symbol(f" {place}") for place in places}
    right = [symbol(f" {row}") for row in range(count)]
    rank = {row: position for position, row in enumerate(order)}
    k = list(right)
    for row in order:
        for column in matrix[row]:
            if rank[column] < rank[row]:
                k[row] = k[row] - stored[row, column] * k[column]
    for row in reversed(order):
        for column in matrix[row]:
            if rank[column] > rank[row]:
                k[row] = k[row] - stored[row, column] * k[column]
        k[row] = k[row] * stored[row, row]
    substitution = compiled(tuple(k), (tuple(e.name for e in stored.values()), tuple(e.name for e in right)))

    def factorise(shift: Array, t: Array, states: Array, values: Sequence[Array]) -> Callable[[Array], Array]:
        lu = factors([shift], [t], states, values)
        return lambda r: stacked(substitution(lu, r), t.shape)

    return factorise


def _eliminate(matrix: list[dict[int, Expr]]) -> list[int] | None:
    """Overwrite the rows with L, U and the pivots' reciprocals. Returns the pivots, in Markowitz's order."""
    across = [set(row) for row in matrix]
    down = [{row for row, entries in enumerate(matrix) if column in entries} for column in range(len(matrix))]
    left, order, updates = list(range(len(matrix))), [], 0
    while left:
        pivot = min(left, key=lambda index: (len(across[index]) - 1) * (len(down[index]) - 1))
        left.remove(pivot)
        order.append(pivot)
        rows, columns = sorted(down[pivot] - {pivot}), sorted(across[pivot] - {pivot})
        updates += len(rows) * len(columns)
        if updates > _MOST_UPDATES:
            return None
        matrix[pivot][pivot] = ONE / matrix[pivot][pivot]
        for row in rows:
            multiplier = matrix[row][pivot] = matrix[row][pivot] * matrix[pivot][pivot]
            across[row] = (across[row] | set(columns)) - {pivot}
            for column in columns:
                matrix[row][column] = matrix[row].get(column, ZERO) - multiplier * matrix[pivot][column]
        for column in columns:
            down[column] = (down[column] | set(rows)) - {pivot}
    return order


def _dense(jacobian: Callable[..., list[Array]], rows: list[int], columns: list[int], count: int) -> Factoriser:
    def factorise(shift: Array, t: Array, states: Array, values: Sequence[Array]) -> Callable[[Array], Array]:
        matrices = shift[:, None, None] * np.eye(count)
        matrices[:, rows, columns] -= stacked(jacobian([t], states, values), t.shape).T
        inverses = solved(matrices, np.eye(count)[None])
        return lambda r: np.einsum("sij,js->is", inverses, r)

    return factorise


def solved(matrices: Array, right: Array) -> Array:
    """`np.linalg.solve` for a stack of matrices, with NaN for those that are singular."""
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        with np.errstate(all="ignore"):
            regular = np.isfinite(np.linalg.slogdet(matrices)[1])[:, None, None]
        return np.where(regular, np.linalg.solve(np.where(regular, matrices, np.eye(matrices.shape[1])), right), np.nan)
