import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ocp
from ocp import clock
from ocp.optimality.problem import formulate
from ocp.optimality.start import survey
from ocp.solving.sweeping import sweep_on_printed
from ocp.sweep.first_order.iterate import Penalty, Sweeper
from ocp.sweep.first_order.meshes import by_laws
from ocp.sweep.laws import laws


def regulator(rate=0, weight=1, **tables):
    return ocp.Model.from_dict(
        {
            "horizon": 1,
            "states": {"x": 1},
            "controls": {"u": [-200, 200]},
            "equations": {"x": f"u - {rate}*x"},
            "cost": {"burden": "x^2", "spending": f"{weight}*u^2"},
        }
        | tables
    )


@pytest.mark.parametrize(("rate", "weight"), [(0, 1e-3), (1e5, 1e-3), (-3, 1)], ids=["cheap", "stiff", "unstable"])
def test_sweep_reaches_the_riccati_cost(rate, weight):
    root = np.sqrt(rate**2 + 1 / weight)
    assert ocp.solve(regulator(rate, weight), method="sweep").cost == pytest.approx(
        1 / (rate + root / np.tanh(root)), rel=3e-6
    )


def test_sweep_fills_an_empty_state_from_inside_an_element():
    # lambda_y = t - 1, so u = max(0, t - 0.37), and y is zero until then.
    model = regulator(
        states={"y": 0},
        controls={"u": [0, 1]},
        equations={"y": "u"},
        cost={"burden": "-y + (1.37 - 2*t)*u", "spending": "u^2/2"},
    )
    assert ocp.solve(model, method="sweep").cost == pytest.approx(-(0.63**3) / 6, rel=3e-6)


def test_sweep_runs_on_the_stated_formulas():
    # Halving the law is the optimum for twice the weight, u = -sinh(k(1 - t))/cosh(k) times k, with k^2 = 1/2.
    solution = sweep_on_printed(regulator(printed={"controls": {"u": "-lambda_x/4"}}), "all")
    assert solution.trajectory.u[0] == pytest.approx(-np.tanh(0.5**0.5) * 0.5**0.5, rel=1e-3)


def test_sweep_that_runs_out_of_time_says_so():
    problem = formulate(regulator(0, 1e-3), regulator().policy("all"))
    surveyed = survey(problem)
    with clock.limit(1e3), clock.phase(0):
        *_, trouble = by_laws(problem, laws(problem, ()), surveyed.runs[0], surveyed.cost_scale, patient=True)
    assert "still change" in trouble


@settings(max_examples=15)
@given(st.integers(0, 1000))
def test_backward_pass_gives_the_exact_gradient_of_the_forward_one(seed):
    model = regulator(
        states={"x": 1, "y": 0.5},
        equations={"x": "-x*y*u", "y": "x*y - sin(t)*y + u"},
        cost={"burden": "x*y", "spending": "u^2", "final": "x*y^2"},
    )
    problem, rng = formulate(model, model.policy("all")), np.random.default_rng(seed)
    sweeper = Sweeper(problem, laws(problem, ()), np.array([0, 0.1, 0.45, 0.6, 1]), Penalty(np.zeros(0), np.zeros(0)))
    u, direction = rng.uniform(0.1, 1, (2, 1, 4, 3))
    here = sweeper.at(u, np.ones((2, 4, 3)), np.zeros((2, 4, 3)))
    difference = (here.moved(u + 1e-5 * direction).cost - here.moved(u - 1e-5 * direction).cost) / 2e-5
    assert (here.gradient * direction * sweeper.weights).sum() == pytest.approx(difference, rel=1e-6)
