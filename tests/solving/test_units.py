import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import ocp


def vaccination(people=1.0, day=1.0, money=1.0):
    return ocp.Model.from_dict(
        {
            "horizon": 100 * day,
            "parameters": {"beta": 0.5 / day, "gamma": 0.25 / day, "N": 1000 * people},
            "states": {"S": "0.99*N", "I": "0.01*N", "R": 0},
            "controls": {"u": [0, 0.1 / day]},
            "equations": {"S": "-beta*S*I/N - u*S", "I": "beta*S*I/N - gamma*I", "R": "gamma*I + u*S"},
            "cost": {"burden": f"{money / people / day}*I", "spending": f"{money * day}*2e4*u^2"},
        }
    )


@pytest.fixture(scope="module")
def plain():
    return ocp.solve(vaccination())


@settings(max_examples=8)
@given(st.integers(-9, 9), st.sampled_from([1, 1 / 365, 24, 86400]), st.integers(-9, 9))
@example(-6, 1 / 365, 6)
@example(6, 1, -6)
def test_units_change_nothing(plain, people, day, money):
    solution = ocp.solve(vaccination(10.0**people, day, 10.0**money))
    times = np.linspace(0, 100, 201)
    assert solution.verdict == "verified"
    assert solution.cost == pytest.approx(plain.cost * 10.0**money, rel=1e-7)
    assert solution.course.schedule.at(times * day) * day == pytest.approx(plain.course.schedule.at(times), abs=1e-5)
