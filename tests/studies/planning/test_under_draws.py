"""x' = u from 0, at a cost of u^2 and (x(1) - a)^2. A constant u then costs u^2 + (u - a)^2, which is least at a/2."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ocp


def aiming(line, a=1, **tables):
    return line(parameters={"a": a}, cost={"spending": "u^2", "final": "(x - a)^2"}, **tables)


def reaching(line, confidence, top=10):
    """x' = g u must reach 1. The cheapest plan that does so at some g is u = 1/g, and it does so at any higher g."""
    return line(
        parameters={"g": {"value": 1.5, "range": [1, 2]}},
        controls={"u": [0, top]},
        equations={"x": "g*u"},
        constraints={"goal": {"final": "x >= 1", "confidence": confidence}},
    )


@settings(max_examples=4)
@given(targets=st.lists(st.floats(0.5, 4), min_size=2, max_size=5))
def test_robust_nominal_and_informed_costs(targets):
    model = ocp.Model.from_dict(
        {"horizon": 1, "parameters": {"a": 1}, "states": {"x": 0}, "controls": {"u": [-10, 10]},
         "equations": {"x": "u"}, "cost": {"spending": "u^2", "final": "(x - a)^2"}}
    )  # fmt: skip
    a = np.array(targets)
    best = ocp.solve(model, draws=pd.DataFrame({"a": a}), value_of_information=True)
    spread = best.uncertainty
    assert (best.verdict, spread.draws, spread.scenarios) == ("verified", len(a), len(a))
    assert best.cost == pytest.approx(a.mean() ** 2 / 2 + a.var(), rel=1e-6)
    assert spread.nominal_plan_cost == pytest.approx(0.25 + np.mean((0.5 - a) ** 2), rel=1e-5)
    assert spread.perfect_information_cost == pytest.approx(np.mean(a**2) / 2, rel=1e-5)
    assert spread.table["cost"].to_numpy() == pytest.approx(a.mean() ** 2 / 4 + (a.mean() / 2 - a) ** 2, rel=1e-4)


def test_one_draw_gives_the_plain_solve(line):
    best = ocp.solve(aiming(line), draws=pd.DataFrame({"a": [3.0]}))
    assert (best.verdict, best.cost) == ("verified", pytest.approx(4.5, rel=1e-7))
    assert best.trajectory["u"].to_numpy() == pytest.approx(1.5, abs=1e-4)


def test_a_subset_stands_for_many_draws(line):
    a = np.random.default_rng(1).lognormal(0, 0.5, 2000)
    best = ocp.solve(aiming(line), draws=pd.DataFrame({"a": a}))
    assert best.verdict == "verified"
    assert best.uncertainty.scenarios <= 128
    assert best.cost == pytest.approx(a.mean() ** 2 / 2 + a.var(), rel=1e-5)
    costs = a.mean() ** 2 / 4 + (a.mean() / 2 - a) ** 2
    interval = best.uncertainty.cost
    assert [interval.low, interval.high] == pytest.approx(np.quantile(costs, [0.025, 0.975]), rel=1e-2)


@pytest.mark.slow
def test_copies_do_not_count_towards_the_limit_on_states(line):
    states = {"x": 0, **{f"y{n}": 1 for n in range(39)}}
    equations = {"x": "u", **{f"y{n}": f"-a*y{n} + x" for n in range(39)}}
    a = np.linspace(1, 2, 30)
    best = ocp.solve(aiming(line, states=states, equations=equations), draws=pd.DataFrame({"a": a}))
    assert (best.verdict, best.cost) == ("verified", pytest.approx(1.5**2 / 2 + a.var(), rel=1e-6))


@pytest.mark.slow
def test_knowing_one_of_two_independent_values_saves_half_its_variance(line):
    parameters = {"a": {"value": 2, "range": [0, 4]}, "b": {"value": 1, "range": [0, 2]}}
    model = line(parameters=parameters, cost={"spending": "u^2", "final": "(x - a - b)^2"})
    information = ocp.solve(model, draws=1000, value_of_information=True).uncertainty.information
    assert information.value == pytest.approx((16 + 4) / 24, rel=0.05)
    assert list(information.by_parameter) == ["a", "b"]
    assert dict(information.by_parameter) == pytest.approx({"a": 16 / 24, "b": 4 / 24}, abs=0.04)


@pytest.mark.parametrize(("confidence", "deciding"), [(0.9, 1.1), (0.5, 1.5), (1, 1.0)])
def test_a_constraint_holds_in_its_share_without_slack(line, confidence, deciding):
    best = ocp.solve(reaching(line, confidence), draws=1000)
    assert best.verdict == "verified"
    assert confidence <= best.uncertainty.kept["goal"] <= confidence + 0.01
    assert best.cost == pytest.approx(1 / deciding**2, rel=0.01)
    assert best.uncertainty.nominal.replays.limits["goal"].share == pytest.approx(0.5, abs=0.002)


def test_knowing_the_only_uncertain_value_is_knowing_everything(line):
    g = np.array([1, 1.5, 2])
    best = ocp.solve(reaching(line, 1), draws=pd.DataFrame({"g": g}), value_of_information=True)
    assert dict(best.uncertainty.information.by_parameter) == {"g": pytest.approx(1 - np.mean(1 / g**2), rel=1e-5)}


def test_an_impossible_share_is_told_with_the_share_that_can_be_had(line):
    with pytest.raises(ocp.SolveError, match=r"cannot hold in 90 % of the draws.* keeps it in 40"):
        ocp.solve(reaching(line, 0.9, top=1 / 1.6), draws=1000)


def test_an_uncertain_equality_is_refused(line):
    model = line(parameters={"g": 1}, equations={"x": "g*u"}, constraints={"goal": {"final": "x == 1"}})
    with pytest.raises(ocp.InputError, match="cannot meet an equality"):
        ocp.solve(model, draws=pd.DataFrame({"g": [1, 2]}))


def test_a_simulation_gives_means_and_follows_formulas(line):
    model = line(parameters={"k": 1, "twice": "2*k"}, states={"x": "k"}, equations={"x": "u - twice*x"},
                 cost={"burden": "x"})  # fmt: skip
    k = np.array([0.1, 1, 30, 2000])
    played = ocp.simulate(model, draws=pd.DataFrame({"k": k}))
    assert played.uncertainty.table["cost"].to_numpy() == pytest.approx((1 - np.exp(-2 * k)) / 2, rel=1e-6)
    assert played.cost == pytest.approx(np.mean(1 - np.exp(-2 * k)) / 2, rel=1e-6)


def test_a_draw_that_blows_up_is_named(line):
    model = line(parameters={"k": 0}, states={"x": 1}, equations={"x": "k*x^2 + u"})
    with pytest.raises(ocp.SolveError, match="draw 3"):
        ocp.simulate(model, draws=pd.DataFrame({"k": [0.1, 0.2, 5, 0.3]}))


def test_policies_meet_the_same_draws(line):
    """u = 1 beats u = 0 where 1 + (1 - a)^2 < a^2, that is, where a > 1."""
    model = aiming(line, policies={"push": {"u": 1}})
    comparison = ocp.compare(model, draws=pd.DataFrame({"a": [0.2, 0.6, 1.5, 2, 4]}), jobs=1)
    assert comparison.uncertainty.cheapest == pytest.approx({"none": 0.4, "push": 0.6})
    assert comparison.uncertainty.gains["push"].saving.mean == pytest.approx(2 * 1.66 - 2, rel=1e-6)


def test_acceptability_is_the_chance_of_the_highest_net_benefit(line):
    """The policy spends 1 and averts g, so it pays at the price p where p g > 1."""
    model = line(parameters={"g": 1}, outcomes={"cases": "5 - g*u"}, policies={"act": {"u": 1}})
    g = np.array([0.11, 0.23, 0.47, 0.91])
    comparison = ocp.compare(model, draws=pd.DataFrame({"g": g}), effect="cases", willingness_to_pay=3, jobs=1)
    assert comparison.uncertainty.gains["act"].net_benefit.mean == pytest.approx(3 * g.mean() - 1, rel=1e-6)
    assert len(comparison.uncertainty.acceptability) > 10
    for point in comparison.uncertainty.acceptability:
        gain = point.willingness_to_pay * g - 1
        assert point.probability["act"] == pytest.approx(np.mean(gain > 0))
        assert point.value_of_information == pytest.approx(gain.clip(0).mean() - max(gain.mean(), 0), abs=1e-6)


@pytest.mark.parametrize("option", [{"scenarios": 4}, {"seed": 1}, {"value_of_information": True}])
def test_options_for_draws_need_draws(line, option):
    with pytest.raises(ocp.InputError, match="applies to draws"):
        ocp.solve(line(), **option)


@pytest.mark.slow
def test_a_cap_holds_about_as_often_in_fresh_draws():
    model = ocp.Model.from_dict(
        {"horizon": 150, "parameters": {"beta": {"value": 0.4, "range": [0.3, 0.5]},
                                        "gamma": {"value": 0.2, "range": [0.17, 0.23]}},
         "states": {"S": 0.999, "I": 0.001}, "controls": {"u": {"bounds": [0, 0.8], "hold": 10}},
         "equations": {"S": "-(1 - u)*beta*S*I", "I": "(1 - u)*beta*S*I - gamma*I"}, "cost": {"spending": "u^2"},
         "constraints": {"beds": {"always": "I <= 0.05", "confidence": 0.9}}}
    )  # fmt: skip
    best = ocp.solve(model, draws=1000)
    rng = np.random.default_rng(7)
    fresh = pd.DataFrame({"beta": rng.uniform(0.3, 0.5, 5000), "gamma": rng.uniform(0.17, 0.23, 5000)})
    assert 0.87 <= ocp.simulate(model, schedule=best.trajectory, draws=fresh).uncertainty.kept["beds"] <= 0.95
