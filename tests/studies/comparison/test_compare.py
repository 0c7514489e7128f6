"""The model is x' = -u - v with cost x + u^2 + 2 v^2 over one unit of time, so u = (1 - t)/2 and v = (1 - t)/4.

Then u saves 1/12 and v saves 1/24, whatever the other does, and each spends as much as it saves.
"""

import json
import pickle
from dataclasses import replace

import pytest

import ocp
from ocp.solving import solve as solving


def linear(**more):
    return ocp.Model.from_dict(
        {
            "horizon": 1,
            "states": {"x": 1},
            "controls": {"u": [0, 1], "v": [0, 1]},
            "equations": {"x": "-u - v"},
            "cost": {"burden": "x", "spending": "u^2 + 2*v^2"},
            "outcomes": {"cases": "x", "doubled": "2*x"},
            **more,
        }
    )


@pytest.fixture(scope="module")
def combined():
    return ocp.compare(linear(), all_combinations=True, willingness_to_pay=1)


def test_policies_are_ranked_with_their_savings(combined):
    assert list(combined.solutions) == ["u+v", "u", "v", "none"]
    assert list(combined.table["saving"]) == pytest.approx([1 / 8, 1 / 12, 1 / 24, 0], abs=1e-6)
    assert list(combined.table["averted"]) == pytest.approx([1 / 4, 1 / 6, 1 / 12, 0], abs=1e-4)
    assert combined.assessments["u"].acer == pytest.approx(0.5, rel=1e-3)
    assert combined.shapley == pytest.approx({"u": 1 / 12, "v": 1 / 24}, rel=1e-5)


def test_a_winner_by_cost_effectiveness_needs_a_price(combined):
    assert combined.most_cost_effective == "u+v"
    assert replace(combined, willingness_to_pay=0.4).most_cost_effective == "none"
    assert replace(combined, willingness_to_pay=0.4, effect="doubled").most_cost_effective == "u+v"
    assert replace(combined, willingness_to_pay=None).most_cost_effective is None


def test_a_comparison_pickles_prints_and_is_strict_json(combined):
    assert pickle.loads(pickle.dumps(combined)).to_dict() == json.loads(json.dumps(combined.to_dict(), allow_nan=False))
    assert "lowest total cost is that of u+v" in repr(combined)


def test_a_ratio_from_nearly_equal_effects_is_called_rough(combined):
    assert combined.to_dict()["notes"] == []
    (note,) = ocp.compare(linear().with_values(x=1000), "u", verify=False).to_dict()["notes"]
    assert "ICER of u is rough" in note


def test_equal_costs_tie():
    found = ocp.compare(linear(policies={"one": ["u"], "other": ["u"]}), verify=False).assessments
    assert (found["one"].rank, found["other"].rank, found["none"].rank) == (1, 1, 3)
    assert found["one"].tied_with == ("other",)


def test_a_fixed_policy_that_breaks_a_constraint_cannot_win():
    model = linear(policies={"steady": {"u": 0.25}, "best": ["u"]}).with_budget(0.001)
    comparison = ocp.compare(model, verify=False)
    assert comparison.solutions["steady"].cost < comparison.solutions["best"].cost
    assert list(comparison.solutions) == ["best", "none", "steady"]
    assert (comparison.assessments["steady"].status, comparison.frontier) == (None, ["none", "best"])


def test_none_may_break_a_constraint_and_is_still_the_baseline():
    comparison = ocp.compare(linear(constraints={"end": {"final": "x <= 0.9"}}), all_combinations=True, verify=False)
    assert "none" not in comparison.frontier
    assert comparison.assessments["u"].saving == pytest.approx(1 / 12, rel=1e-5)
    assert comparison.shapley is None
    assert "none" in comparison.notes[0]


def test_a_failed_policy_loses_no_other_even_if_it_is_none():
    model = linear(equations={"x": "2*(1 - u)*x^2"}, policies={"held": {"u": 1}})
    comparison = ocp.compare(model)
    assert [solution.verdict for solution in comparison.solutions.values()] == ["simulated", "failed"]
    assert (comparison.cheapest, comparison.solutions["held"].cost) == ("held", pytest.approx(2))
    assert (comparison.assessments["held"].averted, comparison.frontier) == (None, ["held"])


@pytest.mark.parametrize(("obstinate", "verdict"), [(False, "verified"), (True, "unverified")])
def test_a_policy_never_costs_more_than_one_that_it_contains(monkeypatch, obstinate, verdict):
    attempt = solving.attempt

    def stuck(model, policy, *, start, **options):
        if policy == "all" and (start is None or obstinate):
            return replace(attempt(model, "v", **options), policy="all")
        return attempt(model, policy, start=start, **options)

    monkeypatch.setattr(solving, "attempt", stuck)
    found = ocp.compare(linear(), ["u", "all"]).solutions["all"]
    assert (found.cost, found.verdict) == (pytest.approx(11 / 12 if obstinate else 7 / 8), verdict)
    assert "policy u" in found.notes[-1]
    assert ("takes over the controls and totals of u" in found.notes[-1]) == obstinate


def test_a_scan_marks_a_policy_that_costs_more_than_one_that_it_contains(monkeypatch):
    attempt = solving.attempt

    def stuck(model, policy, **options):
        return replace(attempt(model, "v" if policy == "all" else policy, **options), policy=policy)

    monkeypatch.setattr(solving, "attempt", stuck)
    rows = ocp.scan(linear(), {"horizon": [1]}, ["u", "all"]).rows
    assert [row.verdict for row in rows] == ["simulated", "verified", "unverified"]
    assert "more than policy u" in rows[-1].notes[-1]


def test_a_policy_named_like_a_control_does_not_stand_for_it():
    comparison = ocp.compare(linear(policies={"u": {"u": 1}}), all_combinations=True, verify=False)
    assert comparison.shapley == pytest.approx({"u": 1 / 12, "v": 1 / 24}, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policies": ["w"]}, "unknown policy"),
        ({"policies": ["u"], "all_combinations": True}, "not both"),
        ({"effect": "case"}, "Did you mean 'cases'"),
        ({"willingness_to_pay": float("nan")}, "at least 0"),
        ({"jobs": 0}, "jobs"),
        ({"elements": 10**9}, "limit"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ocp.InputError, match=message):
        ocp.compare(linear(), **options)


@pytest.mark.slow
def test_the_flagship_ranking_and_frontier():
    comparison = ocp.compare("dengue_information", jobs=2)
    assert list(comparison.solutions) == [*"DCBGAFE", "none"]
    assert not any(row.tied_with for row in comparison.assessments.values())
    assert comparison.frontier == ["none", "F", "C"]
    assert [f"{comparison.assessments[name].icer:.3g}" for name in "FC"] == ["0.103", "2.46"]
    assert [comparison.assessments[name].status for name in "ABDEG"] == ["extended-dominated", *["dominated"] * 4]
