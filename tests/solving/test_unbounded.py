import math

import pytest

import ocp


@pytest.mark.parametrize("unit", [1e-4, 1, 1e5])
def test_regulator_without_bounds_in_any_unit(line, unit, tmp_path):
    model = line(
        states={"x": 1},
        controls={"u": [-math.inf, math.inf]},
        equations={"x": f"u/{unit}"},
        cost={"burden": "x^2", "spending": f"(u/{unit})^2"},
    )
    solution = ocp.solve(model)
    assert (solution.verdict, solution.cost) == ("verified", pytest.approx(math.tanh(1), rel=1e-6))


def test_short_burst_far_above_the_best_constant(line, tmp_path):
    # The regulator with a cheap control starts at u = 100, and costs 0.01.
    model = line(
        states={"x": 1}, controls={"u": [0, math.inf]}, equations={"x": "-u"}, cost={"burden": "x^2 + 1e-4*u^2"}
    )
    solution = ocp.solve(model)
    assert (solution.cost, solution.trajectory.u.max()) == (pytest.approx(0.01, rel=1e-5), pytest.approx(100, rel=0.02))
    assert ocp.save(solution, tmp_path).exists()


def test_cost_without_a_floor_fails_and_says_why(line):
    with pytest.raises(ocp.SolveError, match="no optimum"):
        ocp.solve(line(controls={"u": [0, math.inf]}, cost={"benefit": "x"}), verify=False)


def test_best_constant_level(line):
    # With x = 1 + u t, the cost is 1 + u + 4 u^2/3.
    model = line(states={"x": 1}, cost={"burden": "x^2", "spending": "u^2"}, policies={"flat": {"u": "constant"}})
    solution = ocp.solve(model, "flat")
    assert (solution.verdict, solution.cost) == ("verified", pytest.approx(13 / 16))
    assert solution.trajectory.u.to_numpy() == pytest.approx(-3 / 8)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["vaccine_by_age", "dengue_rainfall"])
def test_shipped_example_is_verified_and_says_that_it_is_invented(name):
    comparison = ocp.compare(name)
    assert {solution.verdict for solution in comparison.solutions.values()} == {"verified", "simulated"}
    assert "invented" in comparison.model.title


def test_a_free_control_that_tends_to_an_instant_pulse_has_no_optimum(line):
    """Each rise in u empties S sooner, and so saves a little more."""
    model = line(
        horizon=60,
        states={"S": 990, "I": 10},
        controls={"u": [0, float("inf")], "v": [0, 0.2]},
        equations={"S": "-0.5*S*I/1000 - u*S", "I": "0.5*S*I/1000 - (0.25 + v)*I"},
        cost={"burden": "I", "spending": "200*v^2"},
    )
    with pytest.raises(ocp.SolveError, match="no optimum: u grows"):
        ocp.solve(model)
