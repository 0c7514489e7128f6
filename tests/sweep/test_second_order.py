import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ocp
from ocp.sweep.second_order.riccati import best_inputs

MASS = {"states": {"x": 0, "v": 1}, "equations": {"x": "v", "v": "u"}}
CLOSED_FORMS = {
    # Bryson and Denham's problem costs 4/(9 l) for a limit l below 1/6.
    "cap": (
        MASS
        | {
            "horizon": 1,
            "controls": {"u": [-20, 20]},
            "cost": {"spending": "u^2/2"},
            "constraints": {"l": {"always": "x <= 1/9"}, "a": {"final": "x == 0"}, "b": {"final": "v == -1"}},
        },
        4.0,
    ),
    # Brake for 1 + 1/sqrt(2), and then speed up for 1/sqrt(2).
    "free horizon": (
        MASS
        | {
            "horizon": {"bounds": [0.5, 10]},
            "controls": {"u": [-1, 1]},
            "cost": {"burden": "1"},
            "constraints": {"a": {"final": "x == 0"}, "b": {"final": "v == 0"}},
        },
        1 + math.sqrt(2),
    ),
    # A constant u leaves a peak of 1 - u, and u = 1/2 is best.
    "peak": (
        {"horizon": 1, "states": {"x": 0}, "controls": {"u": [0, 1]}, "equations": {"x": "1 - u"}}
        | {"cost": {"spending": "u^2", "peak": "x"}},
        0.75,
    ),
    # On the limit x^2 = 1 + 2t.
    "mixed limit": (
        {"horizon": 1, "states": {"x": 1}, "controls": {"u": [0, 2]}, "equations": {"x": "u"}}
        | {"cost": {"final": "-x"}, "constraints": {"a": {"always": "u*x <= 1"}}},
        -math.sqrt(3),
    ),
    # Full speed to x = 0, and then the singular arc u = 0.
    "singular arc": (
        {"horizon": 2, "states": {"x": 1}, "controls": {"u": [-1, 1]}, "equations": {"x": "u"}}
        | {"cost": {"burden": "x^2"}},
        1 / 3,
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
@pytest.mark.parametrize("local", [False, True])
def test_sweep_alone_reaches_the_closed_form(name, local):
    tables, cost = CLOSED_FORMS[name]
    assert ocp.solve(ocp.Model.from_dict(tables), method="sweep", local=local).cost == pytest.approx(cost, rel=5e-5)


@settings(max_examples=20)
@given(st.integers(0, 1000))
def test_two_sweeps_give_the_minimum_of_the_quadratic(seed):
    # Each element has two states, one choice and the constant 1.
    rng, count = np.random.default_rng(seed), 5
    roots = rng.normal(size=(count, 4, 4))
    costs = roots @ roots.swapaxes(1, 2) + np.eye(4)
    transitions = np.zeros((count, 4, 4))
    transitions[:, :2], transitions[:, 3, 3] = rng.normal(size=(count, 2, 4)), 1

    def total(choices):
        y, value = np.array([0.0, 0, 0, 1]), 0.0
        for cost, transition, choice in zip(costs, transitions, choices, strict=True):
            y[2] = choice
            value, y = value + y @ cost @ y, transition @ y
        return value

    best = best_inputs(costs, transitions, [np.array([2])] * count)[:, 2]
    for direction in np.eye(count):
        assert total(best + direction) == pytest.approx(total(best - direction), rel=1e-9)
    assert best_inputs(-costs, transitions, [np.array([2])] * count) is None
