"""The sentences that open a report, on models whose totals are plain arithmetic."""

import pytest

import ocp
from ocp.reports.exports import document_of
from ocp.reports.model import opening

# Over 10 days, doing nothing leaves 1,000 cases. Nets at level u avert 800 u of them, for $20,000 u.
TOWN = {
    "horizon": 10,
    "time_unit": "day",
    "cost_unit": "USD",
    "states": {"x": 0},
    "controls": {"u1": {"bounds": [0, 1], "description": "bed nets"}},
    "definitions": {"falling_ill": "100 - 80*u1"},
    "equations": {"x": "falling_ill"},
    "cost": {"burden": "100*falling_ill", "spending": "2000*u1"},
    "outcomes": {"cases": "falling_ill"},
    "policies": {"half": {"u1": 0.5}, "full": {"u1": 1}},
}


def town(**tables):
    return ocp.Model.from_dict(TOWN | tables)


def summary(result):
    return "\n".join(text.whole for text in opening(document_of(result)))


def test_the_summary_says_what_to_do_what_it_costs_and_what_it_averts():
    text = summary(ocp.solve(town()))
    assert "$40,000, which is $60,000 (60 %) less than doing nothing" in text
    assert "bed nets throughout, at full strength" in text
    assert "$20,000 is spent" in text
    assert "800 of the 1,000 cases" in text
    assert "u1" not in text


def test_without_descriptions_the_summary_uses_the_symbols():
    text = summary(ocp.solve(town(controls={"u1": [0, 1]}, cost_unit="", time_unit="")))
    assert "What to do: u1 throughout" in text
    assert "40,000" in text
    assert "$" not in text


def test_a_tie_is_called_a_tie():
    text = summary(ocp.compare(town(policies={"one": {"u1": 1}, "other": {"u1": 1}})))
    assert "The best option is “one”" in text
    assert "It ties with “other”" in text


def test_a_failure_is_not_passed_over():
    blows_up = town(equations={"x": "u1^8*(1 + x^2)"})
    text = summary(ocp.compare(blows_up))
    assert "The best option is “half”" in text
    assert "no trustworthy answer was found for “full”" in text


def test_icers_are_given_though_doing_nothing_breaks_a_cap():
    found = ocp.compare(town(constraints={"cap": {"always": "x <= 700", "description": "beds"}}))
    assert (found.assessments["half"].icer, found.assessments["half"].comparator) == (pytest.approx(25), "none")
    assert "against the limit of 700 on beds, doing nothing comes to 1,000" in summary(found)
    assert "$25 for each case averted" in summary(found)


def test_a_cap_that_cannot_be_kept_is_a_finding():
    found = ocp.compare(town(constraints={"cap": {"always": "x <= 150", "description": "beds"}}), ["all"])
    assert found.solutions["all"].unreachable["cap"].nearest == pytest.approx(200, rel=1e-3)
    assert "needs at least 200" in summary(found)


def test_a_binding_budget_says_what_more_money_is_worth():
    text = summary(ocp.solve(town().with_budget(5000)))
    assert "spends all of the budget of $5,000. Each $1 more would lower the total cost by $3" in text


def test_care_offsets_spending_in_the_icer_and_is_outside_the_budget():
    model = town(cost=TOWN["cost"] | {"care": "10*falling_ill"})
    found = ocp.compare(model, willingness_to_pay=100)
    assert found.solutions["full"].care == pytest.approx(2000)
    assert found.assessments["full"].acer == pytest.approx((20_000 - 8000) / 800)
    # At the model's own price of a case, the net benefit is the saving in total cost.
    assert found.assessments["full"].net_benefit == pytest.approx(found.assessments["full"].saving)
    assert ocp.solve(model.with_budget(5000)).spending == pytest.approx(5000, rel=1e-5)


def test_a_status_quo_takes_the_place_of_doing_nothing():
    found = ocp.compare(town(), against="half")
    assert (found.assessments["full"].saving, found.assessments["full"].averted) == pytest.approx((30_000, 400))
    assert "less than “half”" in summary(found)


@pytest.mark.parametrize(("discount", "warned"), [(0.03, True), ("0.03/365", False)])
def test_a_discount_of_three_per_cent_a_day_is_queried(discount, warned):
    text = summary(ocp.simulate(town(cost=TOWN["cost"] | {"discount": discount})))
    assert ("3 % a day" in text) == warned


@pytest.mark.parametrize(("policy", "warned"), [(None, True), ("full", False)])
def test_a_sensitivity_analysis_warns_of_a_parameter_that_acts_only_through_controls_that_are_off(policy, warned):
    model = town(
        parameters={"efficacy": 0.7, "rate": 0.1},
        states={"S": 1, "V": 0, "x": 0},
        equations={"S": "-u1*S", "V": "u1*S", "x": "rate*(S + (1 - efficacy)*V)"},
    )
    found = ocp.sensitivity(model, ["efficacy", "rate"], ["x"], samples=20, policy=policy)
    assert any("efficacy cannot change" in warning for warning in found.warnings) == warned


def test_any_quantity_can_be_plotted_without_the_stamp():
    solution = ocp.simulate(town(parameters={"a": {"value": 1, "assumed": "a guess"}}), "half")
    for stamp in (True, False):
        figure = ocp.plot(solution, "falling_ill", stamp=stamp)
        assert sorted(line.get_ydata()[0] for line in figure.axes[0].lines) == pytest.approx([60, 100])
        assert any("assumed" in text.get_text() for text in figure.findobj(lambda x: hasattr(x, "get_text"))) == stamp


def test_a_notebook_shows_the_equations_with_dots_between_long_names_and_keeps_text_as_text():
    model = town(title="<b>x", parameters={"rate": 2, "beta": 0.25}, equations={"x": "rate*falling_ill - beta*x"})
    page = model._repr_html_()
    assert "<mi>rate</mi><mo>·</mo>" in page
    assert "<mi>β</mi><mspace" in page
    assert ">0.25<" in page
    assert "&lt;b&gt;x" in page


def test_a_plan_that_only_postpones_the_harm_says_so_in_its_headline():
    """Halving transmission holds R at 1. Afterwards the whole outbreak follows."""
    model = town(
        horizon=120,
        states={"S": 9999, "I": 1},
        definitions={"falling_ill": "(1 - u1)*0.5*S*I/10000"},
        equations={"S": "-falling_ill", "I": "falling_ill - 0.25*I"},
        cost={"burden": "100*falling_ill", "spending": "u1"},
    )
    postponing = summary(ocp.simulate(model, "half"))
    assert "But its gains may not last beyond day 120" in postponing.splitlines()[0]
    assert "The catch: the plan only postpones the harm" in postponing
    lasting = summary(ocp.solve(town()))
    assert "catch" not in lasting
    assert "of what was averted stays averted" in lasting
