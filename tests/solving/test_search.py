"""Problems on which the nearest optimum is not the best. Costs without a closed form are upper bounds from an
independent multi-start shooting, so a lower cost passes too."""

import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ocp
from ocp.optimality.problem import formulate
from ocp.optimality.start import survey
from ocp.solving.search.alone import searched_plan
from ocp.solving.search.explore import Search
from ocp.solving.solve import attempt

SUPPRESS_OR_NOT = {
    "horizon": 200,
    "parameters": {"B": 0.07},
    "states": {"S": 0.9999, "I": 0.0001},
    "controls": {"u": [0, 0.9]},
    "equations": {"S": "-(1 - u)*0.4*S*I", "I": "(1 - u)*0.4*S*I - 0.2*I"},
    "cost": {"burden": "I", "spending": "B*u^2"},
}


def seir(horizon, seed, infections, incubation, recovery, control, **tables):
    equations = {"S": f"-{infections}", "E": f"{infections} - E/{incubation}", "I": f"E/{incubation} - I*{recovery}"}
    base = {"horizon": horizon, "states": {"S": 1 - seed, "E": seed, "I": 0}, "controls": {"u": control}}
    return ocp.Model.from_dict(base | {"equations": equations} | tables)


def swings(solution, control):
    return np.abs(np.diff(solution.trajectory[control])).sum() / solution.model.controls[control].high


def test_best_strategy_is_found_and_the_other_is_reported():
    solution = ocp.solve(ocp.Model.from_dict(SUPPRESS_OR_NOT))
    assert (solution.verdict, solution.cost) == ("verified", pytest.approx(2.8903047, rel=1e-5))
    (other,) = solution.to_dict()["alternatives"]
    assert other["cost"] == pytest.approx(3.1456, rel=1e-3)
    assert other["cost"] == pytest.approx(other["burden"] + other["spending"])
    assert other["burden"] > 5 * solution.burden
    assert other["summary"].startswith("u is on from t = ")


def test_local_skips_the_search():
    solution = ocp.solve(ocp.Model.from_dict(SUPPRESS_OR_NOT), local=True)
    assert (solution.checks.starts, solution.alternatives) == (None, ())


def test_start_in_the_wrong_valley_does_not_hold_the_answer_there():
    model = ocp.Model.from_dict(SUPPRESS_OR_NOT)
    let_it_run = ocp.solve(model.with_values({"B": 0.2}))
    assert ocp.solve(model, start=let_it_run, local=True).cost == pytest.approx(3.1456, rel=1e-4)
    assert ocp.solve(model, start=let_it_run).cost == pytest.approx(2.8903047, rel=1e-5)


def test_scan_finds_where_the_strategy_flips():
    model = ocp.Model.from_dict(SUPPRESS_OR_NOT)
    rows = [row for row in ocp.scan(model, {"B": "0.06:0.12:7"}, "all", verify=False).rows if row.policy == "all"]
    assert rows[1].cost == pytest.approx(2.8903047, rel=1e-5)
    assert rows[0].burden < 1 < rows[-1].burden
    # The least of costs that are each linear in B is concave. A valley that is followed too far would break that.
    assert (np.diff([row.cost for row in rows], 2) < 1e-5).all()
    assert (np.diff([row.cost for row in rows]) > 0).all()


def test_saddle_is_left_and_is_no_alternative(line):
    model = line(controls={"u": [-1, 1]}, cost={"burden": "1 - 100*x^2", "spending": "u^2", "final": "100*x^2"})
    solution = ocp.solve(model)
    assert solution.cost == pytest.approx(-8.325058, rel=1e-5)
    assert all(other.cost < 0.9 for other in solution.alternatives)


def test_like_towns_do_not_split_their_stock_evenly():
    towns = {
        "horizon": 150,
        "states": {"S1": 0.9999, "I1": 1e-4, "S2": 0.9999, "I2": 1e-4},
        "controls": {"u1": [0, 0.1], "u2": [0, 0.1]},
        "equations": {
            name: rate
            for n in "12"
            for name, rate in ((f"S{n}", f"-0.4*S{n}*I{n} - u{n}*S{n}"), (f"I{n}", f"0.4*S{n}*I{n} - 0.2*I{n}"))
        },
        "cost": {"burden": "I1 + I2", "spending": "0.1*(u1^2 + u2^2)"},
        "constraints": {"stock": {"total": "u1*S1 + u2*S2 <= 0.4"}},
    }
    solution = ocp.solve(ocp.Model.from_dict(towns))
    assert (solution.verdict, solution.cost) == ("verified", pytest.approx(4.54488, rel=1e-5))


def test_spell_that_can_move_at_little_gain_is_put_in_its_place():
    model = seir(182, 0.000681, "0.7182*(1 - u)*S*I", 4, 0.285, [0, 0.9], cost={"burden": "I", "spending": "0.02957*u"})
    solution = ocp.solve(model)
    assert solution.verdict == "verified"
    # No shift of all the switches together lowers the replayed cost.
    for shift in (-1, -0.3, 0.3, 1):
        table = solution.trajectory[["t", "u"]].copy()
        near = np.abs(table.t.to_numpy()[:, None] - solution.switches["u"]).min(axis=1) < 1e-9
        table = table[near | table.t.isin([0, 182])]
        table.loc[(table.t > 0) & (table.t < 182), "t"] += shift
        assert ocp.simulate(model, schedule=table).cost > solution.cost * (1 - 2e-6)


def test_optimum_that_chatters_under_a_cap_gets_a_clean_plan():
    # After the COVID-19 example of GEKKO (Beal and others, 2018).
    limits = {"cap": {"always": "I <= 0.02"}}
    model = seir(200, 1e-5, "2.4/3.3*(1 - u)*S*I", 5.1, "(1/3.3)", [0, 0.8], cost={"spending": "u"}, constraints=limits)
    solution = ocp.solve(model)
    assert solution.verdict in ("verified", "checked")
    assert solution.cost == pytest.approx(27.67, rel=1e-3)
    assert solution.peaks["I"] <= 0.02 * (1 + 1e-4)
    assert swings(solution, "u") < 9


DAILY_SUPPLY = {
    # Maurer and de Pinho (2016), with a linear cost and a limit on doses.
    "horizon": 20,
    "states": {"S": 1000, "E": 100, "I": 50, "N": 1165},
    "controls": {"u": [0, 1]},
    "equations": {
        "S": "0.525*N - 0.5*S - 0.001*S*I - u*S",
        "E": "0.001*S*I - E",
        "I": "0.5*E - 0.8*I",
        "N": "0.025*N - 0.2*I",
    },
    "cost": {"burden": "I", "spending": "10*u"},
    "constraints": {"supply": {"always": "u*S <= 125"}},
}


def test_control_rides_a_limit_on_doses_as_a_curve():
    solution = ocp.solve(ocp.Model.from_dict(DAILY_SUPPLY))
    assert (solution.verdict, solution.cost) == ("verified", pytest.approx(353.35931, rel=1e-5))
    assert solution.checks.tolerance == 1e-4
    assert "must agree to 1e-04" in solution.notes[0]
    assert solution.switches["u"] == pytest.approx([15.234], abs=0.02)
    riding = solution.trajectory.query("t < 15")
    assert (riding.u * riding.S).to_numpy() == pytest.approx(125, rel=2e-4)


def test_minimum_gap_sees_a_limit_that_is_ridden_only_roughly():
    solution = ocp.solve(ocp.Model.from_dict(DAILY_SUPPLY), elements=40, verify=False)
    assert solution.checks.minimum_gap > 0.5 * (solution.cost / 353.35931 - 1) > 5e-6


@pytest.mark.parametrize("t0", [700.123, 2000, 3333.3])
def test_half_a_day_in_ten_years_is_not_stepped_over(t0):
    pulse = {
        "horizon": 3650,
        "states": {"I": 10},
        "controls": {"u": [0, 1]},
        "equations": {"I": f"0.01 - (0.1 + u)*I + 200*exp(-((t - {t0})/0.25)^2)"},
        "cost": {"burden": "I", "spending": "100*u^2"},
    }
    solution = ocp.solve(ocp.Model.from_dict(pulse))
    assert (solution.verdict, solution.cost) == ("verified", pytest.approx(695.04456, rel=1e-5))


def test_constant_in_the_cost_does_not_hide_the_plan(line):
    # The regulator x' = u from x = 1 costs tanh(1).
    solution = ocp.solve(line(states={"x": 1}, cost={"burden": "1e6 + x^2", "spending": "u^2"}))
    assert solution.cost - 1e6 == pytest.approx(np.tanh(1), rel=1e-4)


def test_limit_is_judged_against_what_the_controls_can_change(sir):
    model = sir(
        states={"S": 1e7 - 10, "I": 10, "R": 0},
        horizon=14,
        cost={"spending": "u^2"},
        constraints={"cases": {"always": "S >= 1e7 - 500"}},
    )
    unchecked = ocp.simulate(model)
    assert 500 < 1e7 - unchecked.trajectory.S.min() < 1000
    assert not unchecked.feasible
    assert 1e7 - ocp.solve(model).trajectory.S.min() == pytest.approx(500, abs=0.1)


@pytest.mark.parametrize("hold", [{}, {"hold": 10}])
def test_vaccination_is_off_before_there_is_a_vaccine(sir, hold):
    doses = "min(1, max(0, t - 20))*u*S"
    model = sir(
        controls={"u": {"bounds": [0, 0.1], **hold}},
        equations={"S": f"-beta*S*I/1000 - {doses}", "I": "beta*S*I/1000 - gamma*I", "R": f"gamma*I + {doses}"},
        definitions={"incidence": "beta*S*I/1000"},
        cost={"burden": "I", "spending": f"0.1*{doses}"},
    )
    table = ocp.solve(model).trajectory
    assert table.query("t < 20").u.max() == 0
    assert table.query("t > 20").u.max() > 0.09


@pytest.mark.slow
def test_tumour_that_collapses_past_a_pole():
    # Kirschner and Panetta (1998). A full dose from day 109.08 to 344.78 costs 9.49993e10.
    tumour = {
        "horizon": 350,
        "states": {"X": 1, "Y": 1, "Z": 1},
        "controls": {"v": [0, 1]},
        "equations": {
            "X": "0.000085*Y - 0.03*X + 0.1245*X*Z/(2e7 + Z)",
            "Y": "0.18*Y*(1 - 1e-9*Y) - X*Y/(1e5 + Y)",
            "Z": "5*X*Y/(1e3 + Y) - 10*Z + 1e8*v",
        },
        "cost": {"burden": "-(X - Y + Z)", "spending": "1e8*v"},
    }
    assert ocp.solve(ocp.Model.from_dict(tumour)).cost <= 9.49993e10 * (1 + 1e-4)


def test_time_limit_ends_every_phase_and_says_so(monkeypatch):
    # A clock that ticks at each look, so the test does not depend on the machine's speed.
    outcomes = set()
    for ticks in (5, 60, 400, 1500):
        now = iter(range(10**9))
        monkeypatch.setattr(time, "monotonic", lambda now=now: next(now) / 100)
        solution = attempt(ocp.Model.from_dict(SUPPRESS_OR_NOT), time_limit=ticks / 100)
        assert next(now) < ticks + 100
        assert "time limit" in " ".join(solution.notes) or solution.cost == pytest.approx(2.8903047, rel=1e-5)
        outcomes.add(solution.verdict)
    assert "failed" in outcomes


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_jacobian_of_the_search_is_that_of_its_values(seed):
    limits = {"a": {"always": "I <= 0.05"}, "b": {"always": "u*S <= 0.5"}, "c": {"total": "u*I <= 1"}}
    tables = SUPPRESS_OR_NOT | {
        "horizon": {"bounds": [50, 100]},
        "constraints": limits,
        "cost": {"peak": "I", "spending": "u^2"},
    }
    model = ocp.Model.from_dict(tables)
    problem = formulate(model, model.policy("all"))
    shooting, rng = Search(problem, survey(problem)).shooting, np.random.default_rng(seed)
    plan, direction = rng.uniform(0.1, 0.6, (2, shooting.grid.count))
    before, after = (np.append(*shooting.values(plan + step * direction)) for step in (-1e-6, 1e-6))
    assert shooting.jacobian(plan) @ direction == pytest.approx((after - before) / 2e-6, rel=1e-5, abs=1e-7)
    weights = rng.uniform(size=len(before))
    assert shooting.gradient(plan, weights[0], weights[1:])[1] == pytest.approx(weights @ shooting.jacobian(plan))


def test_the_search_keeps_a_cap_from_the_moment_that_it_drops(line):
    """x must fall from 1 to 0.5 by t = 0.103, which lies between the search's steps. It goes on falling after that."""
    model = line(
        states={"x": 1},
        equations={"x": "-u - 2*step(t - 0.103)"},
        constraints={"cap": {"always": "x + 0.5*step(t - 0.103) <= 1"}},
    )
    plan = searched_plan(model, "all", 60)
    assert ocp.simulate(model, schedule=plan).constraints["cap"].value <= 1.002


# Each of these bounds is the cost of a plan that benchmarks/bounds.py finds, without ocp.
def test_starts_do_not_all_leap_into_one_valley():
    cost = {"burden": "I", "spending": "0.0665*u"}
    model = seir(196, 0.000112, "0.5189*(1 - u)^2*S*I", 4, 0.277, [0, 0.9], cost=cost)
    assert ocp.solve(model, verify=False).cost <= 2.546307


def test_a_held_control_may_do_best_in_pulses():
    model = seir(168, 0.00051, "0.5489*(1 - u)*S*I", 4, 0.205, {"bounds": [0, 0.8], "hold": 14},
                 cost={"spending": "u"}, constraints={"cap": {"always": "I <= 0.0152"}})  # fmt: skip
    assert ocp.solve(model, verify=False).cost <= 66.001482


def test_the_better_of_two_optima_that_lie_close_together():
    cost = {"burden": "I", "spending": "0.0213*u^2"}
    model = seir(140, 0.000524, "0.5876*(1 - u)*S*I", 4, 0.193, {"bounds": [0, 0.9], "hold": 7}, cost=cost)
    assert ocp.solve(model, verify=False).cost <= 1.136905
