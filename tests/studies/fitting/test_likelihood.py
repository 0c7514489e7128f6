import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ocp.studies.fitting.likelihood.noise import NOISES
from ocp.studies.fitting.posterior import Sample, diagnostics

IN_SCIPY = {
    "poisson": lambda m, s: stats.poisson(m),
    "negative-binomial": lambda m, s: stats.nbinom(s, s / (s + m)),
    "normal": stats.norm,
    "lognormal": lambda m, s: stats.lognorm(s, scale=m),
}


@pytest.mark.parametrize("name", NOISES)
@settings(max_examples=25)
@given(y=st.integers(1, 300), m=st.floats(0.5, 300), s=st.floats(0.5, 50))
def test_densities_and_their_slopes_are_those_of_scipy(name, y, m, s):
    def log_density(m, s):
        law = IN_SCIPY[name](m, s)
        return law.logpmf(y) if name in ("poisson", "negative-binomial") else law.logpdf(y)

    noise, arguments, h = NOISES[name], np.array([[y], [m], [s]], dtype=float), 1e-5
    slopes = [log_density(m + h, s) - log_density(m - h, s), log_density(m, s + h) - log_density(m, s - h)]
    assert noise.log_density(*arguments) == pytest.approx(log_density(m, s), rel=1e-9)
    assert noise.below(*arguments) == pytest.approx(IN_SCIPY[name](m, s).cdf(y), abs=1e-9)
    assert np.ravel(noise.scores(*arguments)) == pytest.approx(np.array(slopes) / (2 * h), rel=1e-4, abs=1e-5)


def test_only_chains_that_mix_count_as_converged():
    independent = np.random.default_rng(0).normal(size=(8, 500))
    apart, slow = independent + np.arange(8)[:, None] // 4, np.repeat(independent[:, :20], 25, axis=1)
    found = [Sample(np.empty(0), {}, *diagnostics(chains), 500, 8).converged for chains in (independent, apart, slow)]
    assert found == [True, False, False]
