import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from ocp.sweep.elementwise import ElementwiseLU


@given(count=st.integers(1, 5), size=st.integers(1, 4), seed=st.integers(0, 100))
def test_it_solves_the_matrix_and_its_transpose(count, size, seed):
    rng, block = np.random.default_rng(seed), np.repeat(np.arange(count), size)
    matrix = np.isin(block[:, None] - block, (0, 1)) * rng.uniform(-1, 1, (len(block),) * 2) + 9 * np.eye(len(block))
    factors, right = ElementwiseLU(sparse.csc_array(matrix), count, 1e-3), rng.normal(size=len(block))
    assert matrix @ factors.solve(right, "N") == pytest.approx(right)
    assert matrix.T @ factors.solve(right, "T") == pytest.approx(right)
