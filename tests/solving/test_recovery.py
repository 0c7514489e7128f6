import math

import numpy as np
import pytest
from scipy.optimize import brentq

import ocp


def test_infection_that_falls_twelve_decades_and_returns(line):
    # Without control x falls to exp(-30) and is back at 1. x(T) = exp(-60 u) for constant u, and x lambda is constant.
    model = line(
        horizon=60,
        states={"x": 1},
        controls={"u": [0, 1]},
        equations={"x": "((t - 30)/15 - u)*x"},
        cost={"spending": "u^2", "final": "100*x"},
    )
    u = brentq(lambda u: 2 * u - 100 * math.exp(-60 * u), 0, 1)
    solution = ocp.solve(model)
    table = solution.trajectory
    assert solution.cost == pytest.approx(60 * u**2 + 2 * u, rel=1e-6)
    assert (table.x * table.lambda_x).to_numpy() == pytest.approx(2 * u, rel=1e-3)


def test_costate_is_right_where_its_state_is_too_small_to_matter(line):
    # x forces logarithms. y dies away by itself, and its costate is 1 - exp(t - 60) throughout.
    model = line(
        horizon=60,
        states={"x": 1, "y": 1},
        controls={"u": [0, 1]},
        equations={"x": "((t - 30)/15 - u)*x", "y": "-y"},
        cost={"burden": "y", "spending": "u^2", "final": "100*x"},
    )
    table = ocp.solve(model).trajectory
    assert table.lambda_y.to_numpy() == pytest.approx(1 - np.exp(table.t.to_numpy() - 60), abs=2e-3)


def test_suppression_with_a_linear_cost_is_not_mistaken_for_eradication(sir):
    model = sir(
        horizon=600,
        states={"S": 1e7, "I": 100, "R": 0},
        controls={"u": [0, 0.7]},
        cost={"burden": "I/1000", "spending": "u"},
    )
    solution = ocp.solve(model)
    # While S stays near N, I falls at 0.1 a day until the switch, and then grows at 0.25.
    times = np.linspace(400, 500, 100_001)
    left = 0.1 * np.exp(-0.1 * times)
    costs = 0.7 * times + (0.1 - left) / 0.1 + left * np.expm1(0.25 * (600 - times)) / 0.25
    assert solution.cost == pytest.approx(costs.min(), rel=1e-4)


def test_deep_well_is_found_though_no_constant_start_lies_in_it(line):
    # x ends in a shallow well at 0, or in a deep one at 0.7 that no constant start lies in.
    model = line(controls={"u": [0, 1]}, cost={"spending": "u", "final": "-2*exp(-((x - 0.7)/0.12)^2)"})
    x = brentq(lambda x: 1 + 4 * (x - 0.7) / 0.12**2 * math.exp(-(((x - 0.7) / 0.12) ** 2)), 0.65, 0.7)
    solution = ocp.solve(model)
    assert solution.cost == pytest.approx(x - 2 * math.exp(-(((x - 0.7) / 0.12) ** 2)), rel=1e-6)
