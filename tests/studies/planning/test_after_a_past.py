import re

import numpy as np
import pandas as pd
import pytest

import ocp
from ocp.reports.exports import document_of
from ocp.reports.model import opening

AIMING = {"spending": "u^2", "final": "(x - 3)^2"}


def held(level, until):
    return pd.DataFrame({"t": [0, until], "u": [level, level]})


def epidemic(control, **tables):
    return ocp.Model.from_dict(
        {"horizon": 100, "states": {"S": 0.99, "I": 0.01}, "controls": {"u": control},
         "equations": {"S": "-(1 - u)*0.4*S*I", "I": "(1 - u)*0.4*S*I - 0.2*I"},
         "cost": {"burden": "I", "spending": "u^2"}} | tables
    )  # fmt: skip


def test_the_past_is_kept_and_paid_for(line):
    """After u = -1 for half the time, a constant u costs u^2/2 + (u/2 - 3.5)^2, which is least at 7/3."""
    best = ocp.solve(line(cost=AIMING), after=held(-1, 0.5))
    table = best.trajectory
    assert (best.verdict, best.cost) == ("verified", pytest.approx(0.5 + 3.5**2 / 1.5, rel=1e-7))
    assert table["u"][table["t"] < 0.49].to_numpy() == pytest.approx(-1)
    assert table["u"][table["t"] > 0.51].to_numpy() == pytest.approx(7 / 3, abs=1e-4)


def test_time_and_discounting_run_on(line):
    """The integrand exp(-t) (u^2 - 2 t u) is least at u = t, where it is -t^2 exp(-t)."""
    best = ocp.solve(line(cost={"spending": "u^2", "burden": "-2*t*u", "discount": 1}), after=held(0, 0.5))
    assert best.cost == pytest.approx(5 * np.exp(-1) - 3.25 * np.exp(-0.5), rel=1e-6)


@pytest.mark.parametrize(("past", "later"), [(0, 2), (1, 3**0.5), (2, 0), (3, 0)])
def test_a_budget_counts_what_is_spent(line, past, later):
    model = line(controls={"u": [0, 10]}, cost={"spending": "u^2", "final": "-100*x"},
                 constraints={"budget": {"total": "u^2 <= 2"}})  # fmt: skip
    best = ocp.solve(model, after=held(past, 0.5))
    assert best.trajectory["x"].iloc[-1] == pytest.approx((past + later) / 2, abs=2e-3)
    assert best.after.broken_before == (("budget",) if past == 3 else ())


@pytest.mark.parametrize(
    ("control", "tables"),
    [
        ([0, 0.8], {}),
        ([0, 0.8], {"constraints": {"cap": {"always": "I <= 0.05"}}}),
        ({"bounds": [0, 0.8], "hold": 7}, {"constraints": {"budget": {"total": "u^2 <= 0.3"}}}),
        ([0, 0.8], {"cost": {"spending": "u^2", "peak": "50*I"}}),
    ],
    ids=["free", "capped", "weekly with a budget", "peak"],
)
def test_the_rest_of_an_optimal_plan_is_optimal(control, tables):
    model = epidemic(control, **tables)
    whole = ocp.solve(model)
    again = ocp.solve(model, after=whole.trajectory, replan_at=30)
    assert (again.verdict, again.cost) == ("verified", pytest.approx(whole.cost, rel=1e-5))


def test_a_held_level_lasts_to_the_end_of_its_period(line):
    """x is 0 until 0.5, and then as in the first test."""
    best = ocp.solve(line(controls={"u": {"bounds": [-10, 10], "hold": 0.5}}, cost=AIMING), after=held(0, 0.2))
    assert best.cost == pytest.approx(9 / 1.5, rel=1e-6)


def test_a_broken_cap_is_regained_soon(line):
    """The past takes x to 2. At the quickest it is back at 1 at t = 0.3."""
    model = line(constraints={"cap": {"always": "x <= 1"}})
    best = ocp.solve(model, after=held(10, 0.2))
    table, regained = best.trajectory, best.after.resumed["cap"]
    assert (best.verdict, best.after.broken_before) == ("verified", ("cap",))
    assert 0.3 <= regained <= 0.32
    assert table["x"][table["t"] >= regained].max() <= 1 + 1e-4
    assert best.cost == pytest.approx(20 + 1 / (regained - 0.2), rel=1e-4)


def test_each_draw_goes_on_from_where_the_past_has_led_it(line):
    """With x = g/2 so far, a constant u costs u^2/2 + mean((g/2 + g u/2 - 3)^2)."""
    g = np.array([1.0, 2, 4])
    model = line(parameters={"g": 1}, equations={"x": "g*u"}, cost=AIMING)
    best = ocp.solve(model, after=held(1, 0.5), draws=pd.DataFrame({"g": g}))
    u = np.mean(g * (3 - g / 2)) / (1 + np.mean(g**2) / 2)
    expected = 0.5 + u**2 / 2 + np.mean((g / 2 + g * u / 2 - 3) ** 2)
    assert (best.verdict, best.cost) == ("verified", pytest.approx(expected, rel=1e-6))


def test_doing_nothing_means_stopping(line):
    comparison = ocp.compare(line(cost=AIMING, policies={"go_on": ["u"]}), after=held(2, 0.5), jobs=1)
    assert comparison.solutions["none"].cost == pytest.approx(2 + 4, rel=1e-7)
    assert comparison.solutions["go_on"].cost == pytest.approx(2 + 4 / 1.5, rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"after": held(0, 1)}, "nothing is left to plan"),
        ({"after": held(0, 0.5), "replan_at": 0.7}, "before the time to replan at"),
        ({"after": held(0, 0.5), "replan_at": 2}, "between 0 and the horizon"),
        ({"replan_at": 0.5}, "none was given"),
    ],
)
def test_bad_pasts(line, arguments, message):
    with pytest.raises(ocp.InputError, match=message):
        ocp.solve(line(), **arguments)


def test_the_summary_gives_the_overshoot_and_when_the_cap_counts_again(line):
    best = ocp.solve(line(constraints={"cap": {"always": "x <= 1"}}), after=held(10, 0.2))
    text = " ".join(text.whole for text in opening(document_of(best)))
    assert "is broken whatever is done, and reaches 2." in text
    assert re.search(r"Limits: .* from t = 0\.3\d* on", text)


def test_a_peak_that_is_past_in_some_draws_is_not_fought_there(line):
    """x = g t so far, and then x' = g - u. Only g = 1 can set a new peak, so u^2/2 + (1 - u/2)/2 is least at 1/4."""
    model = line(parameters={"g": 0}, equations={"x": "g - u"}, cost={"spending": "u^2", "peak": "x"})
    best = ocp.solve(model, after=held(0, 0.5), draws=pd.DataFrame({"g": [-1.0, 1.0]}))
    assert (best.verdict, best.cost) == ("verified", pytest.approx(1 / 32 + 7 / 16, rel=1e-5))


def test_with_the_budget_gone_the_headline_does_not_speak_of_using_measures(line):
    model = line(controls={"u": [0, 10]}, cost={"spending": "u^2", "final": "-100*x"},
                 constraints={"budget": {"total": "u^2 <= 2"}})  # fmt: skip
    headline = opening(document_of(ocp.solve(model, after=held(3, 0.5))))[0].whole
    assert headline.startswith("The only plan that is left has a total cost")
