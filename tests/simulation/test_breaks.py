import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ocp

# Each has the integral 1.
PULSES = [
    "exp(-((t - t0)/w)^2)/w/sqrt(pi)",
    "max(0, 1 - abs(t - t0)/w)/w",
    "(tanh((t - t0)/w) - tanh((t - t0)/w - 3))/(6*w)",
]


def collecting(pulse, t0, width):
    tables = {"horizon": 1000, "parameters": {"t0": t0, "w": width, "k": 1}, "states": {"x": 0}}
    return ocp.Model.from_dict(tables | {"equations": {"x": f"k*{pulse}"}, "cost": {"final": "x"}})


@settings(max_examples=25)
@given(st.sampled_from(PULSES), st.floats(100, 900), st.floats(-3, 0.5))
def test_pulse_is_found_wherever_and_however_short_it_is(pulse, t0, decades):
    assert ocp.simulate(collecting(pulse, t0, math.pow(10, decades))).cost == pytest.approx(1, rel=1e-5)
