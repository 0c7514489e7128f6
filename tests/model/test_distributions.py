import pytest
from hypothesis import given
from hypothesis import strategies as st

import ocp
from ocp.model.distributions import Distribution


def model(**keys):
    return ocp.Model.from_dict(
        {"horizon": 1, "parameters": {"p": {"value": 0.5, **keys}}, "states": {"x": 1}, "equations": {"x": "-p*x"}}
    )


@given(st.sampled_from(["normal", "lognormal", "gamma", "beta"]), st.floats(1e-5, 0.9), st.floats(0.001, 0.99))
def test_the_interval_holds_the_middle_95_percent(family, low, share):
    high = low + share * (1 - low)
    assert Distribution(family, low, high).frozen().cdf([low, high]) == pytest.approx([0.025, 0.975], abs=1e-8)


def test_the_beta_distribution_with_a_flat_interval_is_uniform():
    assert Distribution("beta", 0.025, 0.975).frozen().args == pytest.approx((1, 1))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"distribution": "beta"}, "go together"),
        ({"interval": [0.1, 0.2]}, "go together"),
        ({"distribution": "lognorml", "interval": [0.1, 0.2]}, "Did you mean 'lognormal'"),
        ({"distribution": "beta", "interval": [0.1, 2]}, "between 0 and 1"),
        ({"distribution": "gamma", "interval": [0, 2]}, "above 0"),
        ({"distribution": "uniform", "interval": [0, 2]}, "range"),
        ({"fit": [1, 1]}, "both ends"),
    ],
)
def test_a_belief_that_cannot_hold_is_refused(keys, cause):
    with pytest.raises(ocp.InputError, match=cause):
        model(**keys)
