import re

import pytest

import ocp


@pytest.mark.parametrize(
    ("constraint", "limit", "verdict"),
    [
        ({"always": "I <= 60"}, 60, "verified"),
        ({"total": "incidence <= 500"}, 500, "verified"),
        ({"total": "spending <= 8"}, 8, "verified"),
        ({"final": "S >= 450"}, 450, "verified"),
    ],
)
def test_shadow_price_is_the_slope_of_the_optimal_cost(sir, constraint, limit, verdict):
    model = sir(constraints={"cap": constraint})
    solution = ocp.solve(model)
    above, below = (ocp.solve(model.with_values(cap=limit * share), verify=False).cost for share in (1.01, 0.99))
    assert solution.verdict == verdict
    assert solution.constraints["cap"].active
    assert solution.constraints["cap"].shadow_price == pytest.approx((above - below) / (0.02 * limit), rel=1e-2)


def test_cap_that_never_binds_is_free_and_leaves_the_answer_verified(sir):
    solution = ocp.solve(sir(constraints={"beds": {"always": "I <= 900"}}))
    assert solution.verdict == "verified"
    assert solution.cost == pytest.approx(ocp.solve(sir()).cost, rel=1e-6)
    assert (solution.constraints["beds"].active, solution.constraints["beds"].shadow_price) == (False, 0)


def test_budget_of_zero_buys_nothing(sir):
    assert ocp.solve(sir().with_budget(0)).cost == pytest.approx(ocp.simulate(sir()).cost, rel=1e-9)


def test_fixed_policy_that_breaks_a_cap_is_marked(sir):
    solution = ocp.solve(sir(constraints={"beds": {"always": "I <= 60"}}), "none")
    assert (solution.verdict, solution.feasible) == ("simulated", False)
    assert "'beds' is broken" in solution.notes[0]


def test_cap_below_the_initial_state_is_caught(sir):
    with pytest.raises(ocp.SolveError, match=r"initial state already breaks the constraint 'beds'"):
        ocp.solve(sir(constraints={"beds": {"always": "I <= 5"}}))


def test_unreachable_cap_reports_the_lowest_peak(sir):
    # Under the strongest control R0 is 1.6, and the peak is N - (N/R0)(1 + log(S0 R0/N)) = 87.5.
    with pytest.raises(ocp.SolveError, match=r"'beds'.*lowest peak") as caught:
        ocp.solve(sir(controls={"u": [0, 0.2]}, constraints={"beds": {"always": "I <= 40"}}))
    assert float(re.search(r"possible is ([\d.]+\d)", str(caught.value))[1]) == pytest.approx(87.53, rel=1e-3)
    assert caught.value.solution.cost is None


def test_conflicting_constraints_are_both_named(line):
    model = line(constraints={"reach": {"final": "x >= 3"}, "fuel": {"total": "spending <= 4"}})
    with pytest.raises(ocp.SolveError, match=r"'reach'.*highest final value.* is 2\..*'fuel'.*lowest total.* is 9\."):
        ocp.solve(model)


def test_epidemic_whose_equations_go_negative_is_refused(sir):
    model = sir(equations={"S": "-incidence - 1000*u", "I": "0.5*S*I/1000 - gamma*I", "R": "gamma*I"},
                definitions={"incidence": "0.5*S*I/1000"}, cost={"burden": "I + S", "spending": "u^2"})  # fmt: skip
    with pytest.raises(ocp.SolveError, match="S turns negative"):
        ocp.solve(model)
