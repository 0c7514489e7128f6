import math

import numpy as np
import pytest
from scipy.optimize import brentq

import ocp


@pytest.mark.parametrize("method", ["collocation", "sweep"])
def test_scalar_regulator_follows_the_riccati_solution(line, method):
    solution = ocp.solve(line(states={"x": 1}, cost={"burden": "x^2", "spending": "u^2"}), method=method)
    table = solution.trajectory
    assert solution.verdict == ("verified" if method == "collocation" else "unverified")
    assert solution.cost == pytest.approx(math.tanh(1), rel=1e-7)
    assert table.x.to_numpy() == pytest.approx(np.cosh(1 - table.t) / math.cosh(1), abs=1e-4)
    assert table.u.to_numpy() == pytest.approx(-np.sinh(1 - table.t) / math.cosh(1), abs=3e-4)
    assert table.lambda_x.to_numpy() == pytest.approx(2 * np.sinh(1 - table.t) / math.cosh(1), abs=1e-5)


def test_a_bound_clips_the_control(line):
    # lambda = 4(t - 1), so u = min(1, 2(1 - t)).
    solution = ocp.solve(line(controls={"u": [0, 1]}, cost={"burden": "-4*x", "spending": "u^2"}))
    table = solution.trajectory
    assert solution.verdict == "verified"
    assert solution.cost == pytest.approx(-7 / 6, rel=1e-6)
    assert table.u.to_numpy() == pytest.approx(np.minimum(1, 2 * (1 - table.t)), abs=1e-2)
    assert table.lambda_x.to_numpy() == pytest.approx(4 * (table.t - 1), abs=1e-6)


def test_final_cost_is_verified(line):
    solution = ocp.solve(line(states={"x": 1}, cost={"spending": "u^2", "final": "3*x^2"}))
    assert solution.verdict == "verified"
    assert (solution.cost, solution.final) == pytest.approx((3 / 4, 3 / 16), rel=1e-6)
    assert solution.trajectory.lambda_x.to_numpy() == pytest.approx(1.5, rel=1e-6)


def test_discount_weights_running_and_final_costs(line):
    # lambda = -2 exp(-1), so u = exp(t - 1).
    solution = ocp.solve(line(cost={"spending": "u^2", "final": "-2*x", "discount": 1}))
    assert solution.verdict == "verified"
    assert solution.cost == pytest.approx(-(math.e - 1) / math.e**2, rel=1e-6)


def test_final_constraint_and_its_price(line):
    solution = ocp.solve(line(constraints={"reach": {"final": "x >= 2"}}))
    assert solution.verdict == "verified"
    assert solution.cost == pytest.approx(4, rel=1e-6)
    assert solution.constraints["reach"].shadow_price == pytest.approx(4, rel=1e-5)


@pytest.mark.parametrize("method", ["collocation", "sweep"])
def test_budget_and_its_price(line, method):
    # The best u is proportional to 1 - t, which buys sqrt(budget / 3).
    solution = ocp.solve(line(cost={"burden": "-30*x", "spending": "u^2"}).with_budget(3), method=method)
    assert solution.cost == pytest.approx(3 - 30, rel=2e-6)
    assert solution.constraints["budget"].active
    assert solution.constraints["budget"].shadow_price == pytest.approx(1 - 5, rel=1e-4)


def test_bryson_and_denham_state_constraint(line):
    model = line(
        states={"x": 0, "v": 1},
        controls={"u": [-20, 20]},
        equations={"x": "v", "v": "u"},
        cost={"spending": "u^2/2"},
        constraints={"wall": {"always": "x <= 1/9"}, "home": {"final": "x == 0"}, "back": {"final": "v == -1"}},
    )
    solution = ocp.solve(model)
    assert solution.verdict == "verified"
    assert solution.cost == pytest.approx(4, rel=1e-5)
    assert solution.constraints["wall"].shadow_price == pytest.approx(-36, rel=1e-3)


def test_minimum_time_is_bang_bang(line):
    model = line(
        horizon={"bounds": [0.1, 10]},
        states={"x": 1, "v": 0},
        controls={"u": [-1, 1]},
        equations={"x": "v", "v": "u"},
        cost={"burden": 1},
        constraints={"home": {"final": "x == 0"}, "still": {"final": "v == 0"}},
    )
    solution = ocp.solve(model)
    assert solution.verdict == "verified"
    assert (solution.cost, solution.horizon) == pytest.approx((2, 2), rel=1e-6)
    assert solution.switches["u"] == pytest.approx((1,), abs=1e-4)
    assert set(solution.trajectory.u) == {-1, 1}


def test_singular_arc_has_no_chatter(line):
    solution = ocp.solve(line(horizon=3, states={"x": 1}, controls={"u": [-1, 1]}, cost={"burden": "x^2"}))
    assert solution.cost == pytest.approx(1 / 3, rel=1e-6)
    assert solution.switches["u"] == pytest.approx((1,), abs=0.02)
    assert np.abs(np.diff(solution.trajectory.u)).sum() < 1.1


def test_singular_arc_that_fades_towards_a_bound_is_no_switch(line):
    # x = 1 - exp(-t) needs u = exp(-t), which never reaches zero.
    solution = ocp.solve(line(horizon=10, controls={"u": [0, 2]}, cost={"burden": "(x - 1 + exp(-t))^2 + 1e-3"}))
    assert solution.switches["u"] == ()


def test_investment_switches_once(line):
    model = line(
        horizon=3, states={"x": 1}, controls={"u": [0, 1]}, equations={"x": "u*x"}, cost={"burden": "(u - 1)*x"}
    )
    solution = ocp.solve(model)
    assert solution.cost == pytest.approx(-math.exp(2), rel=1e-7)
    assert solution.switches["u"] == pytest.approx((2,), abs=1e-3)


def test_held_control_takes_the_mean_of_its_target(line):
    solution = ocp.solve(line(controls={"u": {"bounds": [-5, 5], "hold": 0.4}}, cost={"burden": "(u - t)^2"}))
    assert solution.verdict == "verified"
    assert solution.cost == pytest.approx((2 * 0.4**3 + 0.2**3) / 12, rel=1e-6)
    assert sorted(set(solution.trajectory.u)) == pytest.approx([0.2, 0.6, 0.9], abs=1e-6)


@pytest.mark.parametrize("hold", [None, 0.3])
def test_free_horizon(line, hold):
    # The cost is T + 4/T.
    control = {"bounds": [0, 10]} | ({"hold": hold} if hold else {})
    model = line(
        horizon={"bounds": [0.5, 8]},
        controls={"u": control},
        cost={"burden": 1, "spending": "u^2"},
        constraints={"reach": {"final": "x == 2"}},
    )
    solution = ocp.solve(model)
    assert solution.cost == pytest.approx(4, rel=1e-6)
    assert solution.horizon == pytest.approx(2, rel=1e-4)


def test_horizon_is_optimised_even_with_every_control_off(line):
    solution = ocp.solve(line(horizon={"bounds": [0, 9]}, cost={"burden": "t - 2"}), "none")
    assert (solution.cost, solution.horizon) == pytest.approx((-2, 2), rel=1e-5)


def test_peak_cost(line):
    # With x' = 1 - u the peak is 1 - u at the end, and u^2 + (1 - u) is least at one half.
    solution = ocp.solve(line(equations={"x": "1 - u"}, cost={"spending": "u^2", "peak": "x"}))
    assert (solution.cost, solution.peak) == pytest.approx((0.75, 0.5), rel=1e-5)


def test_limit_shared_by_two_controls(line):
    model = line(
        controls={"u": [0, 2], "v": [0, 2]},
        cost={"burden": "(u - 2*t)^2 + (v - 2*t)^2"},
        constraints={"staff": {"always": "u + v <= 2"}},
    )
    solution = ocp.solve(model)
    assert solution.cost == pytest.approx(1 / 3, rel=1e-5)
    assert solution.constraints["staff"].shadow_price == pytest.approx(-0.5, rel=1e-2)


def test_equality_that_holds_at_all_times(line):
    model = line(
        controls={"u": [-2, 2], "v": [-2, 2]},
        cost={"burden": "(u - t)^2 + v^2"},
        constraints={"split": {"always": "u + v == 1"}},
    )
    assert ocp.solve(model).cost == pytest.approx(1 / 6, rel=1e-6)


@pytest.mark.parametrize(
    ("burden", "cost"),
    [
        ("abs(u) + (u - t)^2", 1 / 24 + 1 / 4),
        ("max(0, u - 0.5)*10 + (u - t)^2", 1 / 24),
        ("abs(u - t) + 1", 1),
        ("(u - min(t, 0.3))^2 + 1", 1),
        ("(u - abs(t - 0.3)/(t - 0.3))^2 + 1", 1),
    ],
)
def test_kinks_and_steps(line, burden, cost):
    assert ocp.solve(line(cost={"burden": burden})).cost == pytest.approx(cost, rel=1e-5)


def test_kink_in_a_state(line):
    # x falls on a parabola and rests at zero from t = 1.
    solution = ocp.solve(line(horizon=2, states={"x": 0.25}, cost={"burden": "abs(x)", "spending": "u^2"}))
    assert solution.cost == pytest.approx(1 / 6, rel=1e-5)


def test_short_pulse_is_not_stepped_over(line):
    model = line(horizon=100, equations={"x": "u + exp(-((t - 61.3)/0.1)^2)"}, cost={"spending": "u^2", "final": "x^2"})
    assert ocp.solve(model).cost == pytest.approx(0.01 * math.pi / 101, rel=1e-5)


def test_optimum_of_zero(line):
    solution = ocp.solve(line(cost={"burden": "(u - sin(3*t))^2"}))
    assert solution.verdict == "verified"
    assert solution.cost == pytest.approx(0, abs=1e-9)


def test_root_of_a_control(line):
    # Cake eating: u is constant, and the whole of x is used.
    model = line(
        states={"x": 4}, controls={"u": [0, 10]}, equations={"x": "-u"}, cost={"burden": "-sqrt(u)"},
        constraints={"left": {"final": "x >= 0"}},
    )  # fmt: skip
    assert ocp.solve(model).cost == pytest.approx(-2, rel=1e-6)


def test_state_that_constant_controls_keep_positive_may_turn_negative(line):
    model = line(states={"x": 1}, controls={"u": [-3, 4]}, cost={"spending": "u^2", "final": "4*x"})
    assert ocp.solve(model).cost == pytest.approx(0, abs=1e-6)


def test_more_starts_find_the_deeper_of_two_wells(line):
    model = line(controls={"u": [0, 1]}, cost={"spending": "u^2", "final": "-2*exp(-((x - 0.65)/0.1)^2)"})
    x = brentq(lambda x: 2 * x + 400 * (x - 0.65) * math.exp(-100 * (x - 0.65) ** 2), 0.6, 0.65)
    solution = ocp.solve(model, starts=8, verify=False)
    assert solution.checks.starts >= ocp.solve(model, verify=False).checks.starts + 7
    assert solution.cost == pytest.approx(x * x - 2 * math.exp(-100 * (x - 0.65) ** 2), rel=1e-6)
