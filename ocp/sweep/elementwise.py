"""A pass's linear equations, solved one element after another."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ocp.formulas.numeric import Array


class ElementwiseLU:
    """Solves as SuperLU's factors do, for a matrix in which each of `count` blocks depends only on the one before.

    Factorising it whole would fill in the links between the blocks, with the square of the states.
    """

    def __init__(self, matrix: sparse.csc_array, count: int, pivot_threshold: float) -> None:
        size = matrix.shape[0] // count
        spans = [slice(k * size, (k + 1) * size) for k in range(count)]
        columns = [matrix[:, span] for span in spans]
        self._blocks = [
            splu(column[span], diag_pivot_thresh=pivot_threshold) for column, span in zip(columns, spans, strict=True)
        ]
        self._links = [column[span] for column, span in zip(columns, spans[1:], strict=False)]

    def solve(self, right: Array, side: str) -> Array:
        """`side` is N for the matrix, and T for its transpose."""
        parts = np.array(right).reshape(len(self._blocks), -1)
        for k in range(len(parts)) if side == "N" else reversed(range(len(parts))):
            if side == "N" and k > 0:
                parts[k] -= self._links[k - 1] @ parts[k - 1]
            elif side == "T" and k < len(self._links):
                parts[k] -= self._links[k].T @ parts[k + 1]
            parts[k] = self._blocks[k].solve(parts[k], side)
        return parts.ravel()
