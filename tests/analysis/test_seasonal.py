"""R0 by Floquet multipliers, against closed forms."""

import math

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import ocp


def sir(transmission, **more):
    tables = {
        "horizon": 100,
        "parameters": {"b": 0.3, "g": 0.2},
        "states": {"S": 0.99, "I": 0.01},
        "equations": {"S": f"0.001*(1 - S) - ({transmission})*S*I", "I": f"({transmission})*S*I - g*I"},
        "epidemic": {"infected": ["I"], "new_infections": {"I": f"({transmission})*S*I"}},
    }
    return ocp.Model.from_dict(tables | more)


@pytest.mark.parametrize(
    ("transmission", "mean", "period"),
    [
        ("b*(1 + 0.9*cos(2*pi*t/365))", 1.0, 365),
        ("b*(1 + 0.5*sin(2*pi*t/10))*(1 + 0.3*cos(2*pi*t/15))", 1.0, 30),
        ("b*max(0, sin(t))", 1 / math.pi, 2 * math.pi),
    ],
)
def test_with_one_infected_state_r0_is_the_ratio_of_the_mean_rates(transmission, mean, period):
    found = ocp.analyze(sir(transmission))
    assert (found.R0, found.period) == pytest.approx((1.5 * mean, period), rel=1e-6)


def test_a_series_that_repeats_has_an_r0():
    term = {"times": [0, 45.3], "values": [1, 0.4], "between": "steps", "repeat": 60}
    found = ocp.analyze(sir("b*term", series={"term": term}))
    assert pytest.approx(1.5 * (45.3 + 0.4 * 14.7) / 60, rel=1e-6) == found.R0


@pytest.mark.parametrize("transmission", ["b*exp(-t/50)", "b*(1 + 0.5*sin(t))*if(t < 70, 1, 0.5)", "b*(1 + sin(t^2))"])
def test_equations_that_do_not_repeat_have_no_r0(transmission):
    found = ocp.analyze(sir(transmission))
    assert found.R0 is None
    assert "do not repeat" in found.notes[0]


def test_the_disease_free_state_is_the_cycle_that_seasonal_births_settle_into():
    # S' = m (1 + a cos t - S) has the cycle S = 1 + a m (m cos t + sin t)/(m^2 + 1), and settles over 300 periods.
    m, a = 5e-4, 1500.0
    incidence = "b*(1 + 0.8*sin(t))*S*I"
    model = sir(
        "0",
        states={"S": 3, "I": 0.01},
        equations={"S": f"{m}*(1 + {a}*cos(t) - S) - {incidence}", "I": f"{incidence} - g*I"},
        epidemic={"infected": ["I"], "new_infections": {"I": incidence}},
    )

    def transmission(t):
        return 0.3 * (1 + 0.8 * math.sin(t)) * (1 + a * m * (m * math.cos(t) + math.sin(t)) / (m**2 + 1))

    assert pytest.approx(quad(transmission, 0, 2 * math.pi)[0] / (2 * math.pi * 0.2), rel=1e-5) == ocp.analyze(model).R0


def test_transmission_divided_by_r0_leaves_the_largest_multiplier_at_one():
    incidence = "b*(1 + 0.9*cos(2*pi*t/20))*S*I"
    model = sir(
        "0",
        states={"S": 1, "E": 0, "I": 1e-3},
        equations={"S": f"0.001*(1 - S) - {incidence}", "E": f"{incidence} - 0.15*E", "I": "0.15*E - g*I"},
        epidemic={"infected": ["E", "I"], "new_infections": {"E": incidence}},
    )
    r0 = ocp.analyze(model).R0

    def slope(t, y):
        return (
            np.array([[-0.15, 0.3 * (1 + 0.9 * math.cos(math.pi * t / 10)) / r0], [0.15, -0.2]]) @ y.reshape(2, 2)
        ).ravel()

    monodromy = solve_ivp(slope, (0, 20), np.eye(2).ravel(), rtol=1e-11, atol=1e-13).y[:, -1].reshape(2, 2)
    assert np.abs(np.linalg.eigvals(monodromy)).max() == pytest.approx(1, abs=1e-6)
    assert r0 < 0.97 * 1.5


def test_a_seasonal_r0_can_be_an_output_of_a_sensitivity_analysis():
    found = ocp.sensitivity(sir("b*(1 + 0.9*cos(t))"), ["b", "g"], ["R0"], samples=8)
    assert found.outputs["R0"] == pytest.approx(found.inputs["b"] / found.inputs["g"], rel=1e-6)
