import pytest

import ocp
from ocp.model.conditions import stated_conditions


def verdicts(cost, adjoint, law, bounds=(0, 1)):
    model = ocp.Model.from_dict(
        {
            "horizon": 1,
            "parameters": {"a": 2, "b": 2, "r": 0.1},
            "states": {"x": 1},
            "controls": {"u": bounds},
            "equations": {"x": "-a*u*x"},
            "cost": cost,
            "pontryagin": {"adjoints": {"x": adjoint}, "controls": {"u": law}},
        }
    )
    return [condition.correct for condition in stated_conditions(model)]


@pytest.mark.parametrize(
    ("spending", "law", "correct"),
    [
        ("b*u^2", "a*x*lambda_x/(2*b)", True),
        ("b*u^2", "x*lambda_x/2", False),
        ("b*u^2", "min(1, max(0, a*x*lambda_x/(2*b)))", True),
        ("b*u^2", "min(0.9, max(0, a*x*lambda_x/(2*b)))", False),
        ("b*u^2", "u", False),
        ("b*u^2", "0", False),
        ("b*u^3", "sqrt(a*x*lambda_x/(3*b))", True),
        ("b*u^3", "-sqrt(a*x*lambda_x/(3*b))", False),
        ("b*u^4", "cbrt(a*x*lambda_x/(4*b))", True),
        ("b*u^2 + u^4", "a*x*lambda_x/(2*b + 4*u^2)", True),
        ("b*u^2 + u^4", "a*x*lambda_x/(2*b + 3*u^2)", False),
    ],
)
def test_control_law_is_checked_as_algebra(spending, law, correct):
    assert verdicts({"burden": "x", "spending": spending}, "a*u*lambda_x - 1", law) == [True, correct]


@pytest.mark.parametrize(("bound", "factor", "correct"), [("r", 2, True), ("1e-6", 2, True), ("1e-6", 3, False)])
def test_clipped_law_is_judged_by_what_it_clips(bound, factor, correct):
    law = f"min({bound}, max(0, a*x*lambda_x/{factor}))"
    assert verdicts({"burden": "x", "spending": "u^2"}, "a*u*lambda_x - 1", law, (0, bound)) == [True, correct]


def test_term_beyond_a_distant_kink_is_not_overlooked():
    cost, law = {"burden": "max(0, x - 5e6)^2", "spending": "u^2"}, "a*x*lambda_x/2"
    assert verdicts(cost, "a*u*lambda_x", law) == [False, True]
    assert verdicts(cost, "a*u*lambda_x - 2*max(0, x - 5e6)", law) == [True, True]


@pytest.mark.parametrize(
    ("adjoint", "law", "expected"),
    [
        ("a*u*lambda_x - exp(-r*t)", "exp(r*t)*a*x*lambda_x/2", [True, True]),
        ("(r + a*u)*lambda_x - 1", "a*x*lambda_x/2", [True, True]),
        ("a*u*lambda_x - 1", "a*x*lambda_x/2", [False, True]),
    ],
    ids=["present value", "current value", "discount forgotten"],
)
def test_discounted_conditions_may_use_either_convention(adjoint, law, expected):
    assert verdicts({"burden": "x", "spending": "u^2", "discount": "r"}, adjoint, law) == expected
