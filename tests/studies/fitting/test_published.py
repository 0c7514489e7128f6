"""Influenza in a boarding school (Anonymous, 1978, BMJ 1:578, as read from its figure by De Vries et al., 2006).

The expected values are from SciPy: 32 starts, DOP853 at 1e-12, profiles by root finding, and a long run of emcee.
"""

import pandas as pd
import pytest

import ocp

IN_BED = pd.DataFrame({"t": range(1, 15), "in_bed": [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]})
SCHOOL = {
    "horizon": 14,
    "parameters": {
        "beta": {"value": 1, "fit": [0.1, 10]},
        "gamma": {"value": 1, "fit": [0.05, 5]},
        "k": {"value": 5, "fit": [0.1, 1000]},
        "R0": "beta/gamma",
    },
    "states": {"S": 762, "I": 1},
    "equations": {"S": "-beta*S*I/763", "I": "beta*S*I/763 - gamma*I"},
    "observations": {"in_bed": {"level": "I", "noise": "negative-binomial", "dispersion": "k"}},
}
ESTIMATES = {
    "beta": [1.726641, 1.641633, 1.821555],
    "gamma": [0.5410459, 0.4701384, 0.6296697],
    "k": [11.97395, 4.030741, 36.01906],
    "R0": [3.191303, 2.765291, 3.697231],
}
POSTERIOR = {"beta": [1.633, 1.729, 1.837], "gamma": [0.4541, 0.5356, 0.6291], "R0": [2.765, 3.221, 3.835]}


def test_estimates_and_intervals():
    fit = ocp.fit(ocp.Model.from_dict(SCHOOL), IN_BED)
    assert fit.log_likelihood == pytest.approx(-60.835014, abs=1e-5)
    for name, expected in ESTIMATES.items():
        found = fit.estimates[name]
        assert [found.value, found.low, found.high] == pytest.approx(expected, rel=1e-3)
        assert found.identifiable


@pytest.mark.slow
def test_posterior_quantiles():
    fit = ocp.fit(ocp.Model.from_dict(SCHOOL), IN_BED, draws=500)
    assert fit.converged
    for name, (low, median, high) in POSTERIOR.items():
        found = fit.posterior[name]
        assert [found.low, found.median, found.high] == pytest.approx([low, median, high], abs=(high - low) / 10)
