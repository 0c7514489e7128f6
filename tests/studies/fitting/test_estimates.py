"""Fits whose answers have closed forms. All data are invented."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import ocp

COUNTS = np.array([3, 7, 4, 6, 2, 8, 5, 5, 9, 1])
TIMES = np.arange(1.0, 11)
DROP = stats.chi2.ppf(0.95, 1) / 2


def free(value, low, high, **more):
    return {"value": value, "fit": [low, high], **more}


def counted(rate, parameters, counts=COUNTS, tables=None, **options):
    """Poisson counts of a rate, one in each unit of time."""
    observations = {"y": {"new": rate, "noise": "poisson"}}
    model = {"horizon": 1, "states": {"x": 1}, "equations": {"x": "0"}, "observations": observations}
    data = pd.DataFrame({"t": np.arange(1, len(counts) + 1), "y": counts})
    return ocp.fit(ocp.Model.from_dict(model | {"parameters": parameters} | (tables or {})), data, **options)


def poisson_interval(total, exposure):
    def excess(mean):
        return total * math.log(total / mean) - total + mean - DROP

    return [optimize.brentq(excess, *ends) / exposure for ends in ((1e-9, total), (total, 9 * total))]


def ends(estimate):
    return [estimate.low, estimate.high]


def test_a_poisson_rate_is_the_mean_count():
    fit = counted("a", {"a": free(1, 0.01, 100), "wait": "1/a"})
    low, high = poisson_interval(50, 10)
    assert fit.values == pytest.approx({"a": 5}, rel=1e-5)
    assert fit.log_likelihood == pytest.approx(stats.poisson.logpmf(COUNTS, 5).sum(), abs=1e-7)
    assert fit.aic == pytest.approx(2 - 2 * stats.poisson.logpmf(COUNTS, 5).sum())
    assert ends(fit.estimates["a"]) == pytest.approx([low, high], rel=1e-4)
    assert ends(fit.estimates["wait"]) == pytest.approx([1 / high, 1 / low], rel=1e-4)
    assert (fit.estimates["a"].verdict, fit.starts.agreed, fit.warnings) == ("determined", 12, ())


def test_lognormal_decay_is_a_regression_on_logarithms():
    y = 50 * np.exp(-0.3 * TIMES + np.random.default_rng(0).normal(0, 0.1, 10))
    model = {
        "horizon": 1,
        "parameters": {"r": free(1, -2, 2), "s": free(1, 0.001, 10)},
        "states": {"x": {"initial": 1, "fit": [0.1, 1000]}},
        "equations": {"x": "r*x"},
        "observations": {"y": {"level": "x", "noise": "lognormal", "sd": "s"}},
    }
    fit, line = (
        ocp.fit(ocp.Model.from_dict(model), pd.DataFrame({"t": TIMES, "y": y})),
        stats.linregress(TIMES, np.log(y)),
    )
    medians = np.exp(line.intercept + line.slope * TIMES)
    sd, half = np.std(np.log(y / medians)), line.stderr * math.sqrt(8 * math.expm1(2 * DROP / 10))
    assert fit.values == pytest.approx({"r": line.slope, "s": sd, "x": math.exp(line.intercept)}, rel=1e-4)
    assert fit.log_likelihood == pytest.approx(stats.lognorm.logpdf(y, sd, scale=medians).sum(), abs=1e-6)
    assert ends(fit.estimates["r"]) == pytest.approx([line.slope - half, line.slope + half], rel=1e-4)


@pytest.mark.parametrize(("formula", "low"), [("a*b", 0.01), ("a/b", 0.01), ("a + b", 0.01), ("a + b", 1e-6)])
def test_a_combination_is_named_and_has_the_interval_of_the_rate(formula, low):
    fit = counted(formula, {"a": free(1, low, 100), "b": free(1, low, 100)})
    assert [(fit.estimates[name].identifiable, fit.estimates[name].combination) for name in "ab"] == [
        (False, formula)
    ] * 2
    assert ends(fit.combinations[formula]) == pytest.approx(poisson_interval(50, 10), rel=1e-3)


def test_a_profile_that_another_bound_ends_is_not_determined():
    a = counted("a*b", {"a": free(1, 1e-3, 1e3), "b": free(1, 0.5, 2)}).estimates["a"]
    low, high = poisson_interval(50, 10)
    assert ends(a) == pytest.approx([low / 2, high / 0.5], rel=1e-3)
    assert (a.identifiable, a.open_ends) == (False, ("low", "high"))


def test_an_estimate_on_its_bound_and_one_that_nothing_uses():
    fit = counted("a", {"a": free(1, 0.1, 4), "idle": free(1, 0.1, 4)})
    assert (fit.values["a"], fit.estimates["a"].verdict, fit.estimates["idle"].verdict) == (4, "bound", "undetermined")


def test_early_growth_shows_only_the_difference_of_two_rates():
    model = {
        "horizon": 1,
        "parameters": {"gamma": free(0.3, 0.05, 1), "beta": free(0.3, 0.01, 5)},
        "states": {"S": 1e5, "I": 10},
        "equations": {"S": "-beta*S*I/1e5", "I": "beta*S*I/1e5 - gamma*I"},
        "observations": {"y": {"level": "I", "noise": "poisson"}},
    }
    t = np.arange(1, 19)
    fit = ocp.fit(ocp.Model.from_dict(model), pd.DataFrame({"t": t, "y": np.round(10 * np.exp(0.2 * t - 1e-5 * t**2))}))
    assert fit.estimates["beta"].combination == "beta - gamma"
    assert ends(fit.combinations["beta - gamma"]) == pytest.approx([0.2, 0.2], abs=0.015)


@pytest.mark.parametrize("given_as", ["schedule", "series"])
def test_a_known_change_gives_the_ratio_of_two_means(given_as):
    steps = {"times": [0, 4], "values": [0, 1], "between": "steps"}
    tables = {"controls": {"u": [0, 1]}} if given_as == "schedule" else {"series": {"u": steps}}
    options = {"schedule": pd.DataFrame({"t": [0, 4], "u": [0, 1]}), "between": "steps"} if "controls" in tables else {}
    parameters = {"a": free(1, 1, 1000), "e": free(0.5, 0, 1)}
    fit = counted("a*(1 - e*u)", parameters, [38, 44, 41, 37, 9, 12, 8, 11], tables, **options)
    assert fit.values == pytest.approx({"a": 40, "e": 0.75}, rel=1e-4)


def test_the_time_of_a_change_is_found_between_two_rows():
    fit = counted("if(t < day, 400, 100)", {"day": free(1, 0, 8)}, [400, 400, 400, 400, 190, 100, 100, 100])
    assert fit.values["day"] == pytest.approx(4.3, abs=1e-4)
    assert ends(fit.estimates["day"]) == pytest.approx(
        [4 + (m - 100) / 300 for m in poisson_interval(190, 1)], abs=1e-3
    )


def test_each_member_of_a_group_gets_its_own_estimate():
    model = {
        "horizon": 1,
        "groups": {"age": ["child", "old"]},
        "parameters": {"a[age]": free(1, 0.01, 100)},
        "states": {"x": 1},
        "equations": {"x": "0"},
        "observations": {"y[age]": {"new": "a[age]", "noise": "poisson"}},
    }
    fit = ocp.fit(ocp.Model.from_dict(model), pd.DataFrame({"t": TIMES, "y[child]": COUNTS, "y[old]": COUNTS + 10}))
    assert fit.values == pytest.approx({"a[child]": 5, "a[old]": 15}, rel=1e-4)


@pytest.mark.parametrize("noise", [1e-2, 1e-8])
def test_values_that_blow_up_do_not_end_the_search(noise):
    """x = 1/(1 - a t) has a pole within the data for any a above 0.1, as at the first guess."""
    model = {
        "horizon": 1,
        "parameters": {"a": free(5, 0.001, 100), "s": free(1, 1e-10, 10)},
        "states": {"x": 1},
        "equations": {"x": "a*x^2"},
        "observations": {"x": {"level": "x", "noise": "normal", "sd": "s"}},
    }
    data = pd.DataFrame({"t": TIMES, "x": 1 / (1 - 0.08 * TIMES) + noise * (-1) ** TIMES})
    fit = ocp.fit(ocp.Model.from_dict(model), data)
    assert fit.starts.failed > 0
    assert fit.values["a"] == pytest.approx(0.08, rel=noise / 2)
    assert fit.values["s"] == pytest.approx(noise, rel=0.2)


@pytest.mark.parametrize(
    ("counts", "sign"),
    [
        ([2, 40, 5, 61, 3, 1, 55, 9, 30, 4], "overdispersed"),
        ([47] * 12 + [53] * 12, "come in runs"),
        ([50, 51, 52, 54, 55, 57, 58, 59, 60], "like a running total"),
    ],
)
def test_noise_that_is_not_as_assumed_gets_a_warning(counts, sign):
    assert sign in " ".join(counted("a", {"a": free(1, 0.01, 100)}, counts).warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "shape", "exposure"),
    [(free(1, 0.01, 100), 5, 4), (free(1, 0, 100), 6, 4)],
    ids=["uniform on the logarithm", "uniform"],
)
def test_the_posterior_of_a_poisson_rate_is_a_gamma_distribution(rate, shape, exposure):
    fit = counted("a", {"a": rate}, [1, 0, 3, 1], draws=4000)
    exact, found = stats.gamma(shape, scale=1 / exposure), fit.posterior["a"]
    assert fit.converged
    # The two priors differ by 0.17 in the share below the median.
    assert exact.cdf([found.low, found.median, found.high]) == pytest.approx([0.025, 0.5, 0.975], abs=0.02)
    assert fit.draws["a"].mean() == pytest.approx(exact.mean(), rel=0.04)


@pytest.mark.slow
def test_a_distribution_replaces_the_prior():
    prior = stats.gamma(20, scale=1 / 10)
    rate = free(2, 0.01, 100, distribution="gamma", interval=list(prior.ppf([0.025, 0.975])))
    fit = counted("a", {"a": rate}, [1, 0, 3, 1], draws=2000)
    assert fit.posterior["a"].median == pytest.approx(stats.gamma(25, scale=1 / 14).median(), rel=0.025)
