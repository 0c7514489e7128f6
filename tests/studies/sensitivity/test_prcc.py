import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ocp.studies.sensitivity.prcc import latin_hypercube, prcc


@settings(max_examples=30)
@given(st.integers(2, 200), st.integers(1, 8), st.integers(0, 10**9))
def test_a_latin_hypercube_has_one_point_in_each_stratum(samples, dimensions, seed):
    strata = np.sort(np.floor(latin_hypercube(samples, dimensions, seed) * samples), axis=0)
    assert (strata == np.arange(samples)[:, None]).all()


@settings(max_examples=30)
@given(st.integers(0, 10**9))
def test_prcc_is_the_correlation_of_the_residuals_of_the_ranks(seed):
    random = np.random.default_rng(seed)
    x = random.random((40, 3))
    y = np.round(np.exp(x @ random.normal(size=3)) + random.random(40), 1)
    ranks = stats.rankdata(np.column_stack([x, y]), axis=0)
    for index, found in enumerate(prcc(x, y)[0]):
        others = np.column_stack([np.ones(40), np.delete(ranks[:, :3], index, axis=1)])
        left = ranks[:, [index, 3]] - others @ np.linalg.lstsq(others, ranks[:, [index, 3]])[0]
        r = stats.pearsonr(*left.T).statistic
        assert found.value == pytest.approx(r, abs=1e-9)
        assert found.p == pytest.approx(2 * stats.t.sf(abs(r) * np.sqrt(36 / (1 - r**2)), 36))
        assert -1 < found.low < found.value < found.high < 1


def test_intervals_cover_the_coefficient_of_normal_variables():
    # Spearman's coefficient of two normal variables with correlation rho is 6/pi asin(rho/2).
    random, known, covered = np.random.default_rng(1), 6 / np.pi * np.arcsin(0.3), 0
    for _ in range(400):
        x = random.normal(size=(80, 2))
        found = prcc(x, 0.6 * x[:, 0] + 0.8 * random.normal(size=80))[0][0]
        covered += found.low < known < found.high
    assert 0.92 < covered / 400 < 0.98


def test_an_input_that_explains_everything_leaves_nothing_to_the_others():
    x = latin_hypercube(100, 2, 0)
    found, explained = prcc(x, -(x[:, 0] ** 3))
    assert (found[0].value, found[1].value, explained) == pytest.approx((-1, 0, 1), abs=1e-5)
    assert found[1].p > 0.99


@pytest.mark.parametrize("seed", range(5))
def test_only_a_relation_that_turns_is_called_not_monotone(seed):
    x = latin_hypercube(500, 4, seed)
    y = np.exp(2 * x[:, 0]) * (1 + x[:, 1] ** 8) + 16 * (x[:, 2] - 0.5) ** 2
    assert [found.monotone for found in prcc(x, y)[0]] == [True, True, False, True]
