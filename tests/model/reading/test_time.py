import datetime
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ocp
from ocp.formulas.expression import TIME
from ocp.formulas.lookup import tabulated
from ocp.formulas.numeric import compiled, evaluate


def integral(formula, horizon=10, **tables):
    base = {"horizon": horizon, "states": {"x": 0}, "equations": {"x": formula}, "cost": {"final": "x"}}
    return ocp.simulate(ocp.Model.from_dict(base | tables)).cost


@pytest.mark.parametrize(
    ("formula", "area"),
    [
        ("if(t < 3, 1, 2)", 17), ("(t >= 3)", 7), ("step(t - 3)", 7), ("(2 <= t < 2.0001)*1e4", 1),
        ("(k >= 1) + (k > 1)", 10), ("if(sin(pi*t) > 0, 1, 0)", 5),
    ],
)  # fmt: skip
def test_conditions_switch_exactly(formula, area):
    assert integral(formula, parameters={"k": 1}) == pytest.approx(area, rel=1e-9)


@pytest.mark.parametrize(
    ("formula", "more", "area"),
    [
        ("r", {"between": "steps"}, 3 + 3 * 7),
        ("r", {"between": "linear"}, 1 + 4 + 3 * 7),
        ("r", {"between": "steps", "repeat": 5}, 2 * (2 + 3 * 3)),
        ("r(t - 2)", {"between": "steps"}, 5 + 3 * 5),
    ],
)
def test_series_has_its_area(formula, more, area):
    assert integral(formula, series={"r": {"times": [1, 3], "values": [1, 3], **more}}) == pytest.approx(area, rel=1e-9)


@settings(max_examples=30)
@given(st.integers(0, 1000), st.sampled_from([0.0, 7.0]))
def test_linear_series_is_numpys_interpolation(seed, period):
    rng = np.random.default_rng(seed)
    times, values, at = np.sort(rng.uniform(0, 6, 4)), rng.normal(size=4), rng.uniform(-10, 30, 20)
    formula = tabulated(times.tolist(), values.tolist(), True, period, TIME)
    expected = np.interp(at, times, values, period=period or None)
    assert evaluate([formula], {"t": at})[0] == pytest.approx(expected, abs=1e-9)
    assert [compiled((formula,), (("t",),), scalar=True)([t])[0] for t in at] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("horizon", [1, {"bounds": [0.8, 1]}])
@pytest.mark.parametrize("price", ["if(t < 0.3, 1, 2)", "price"])
def test_control_jumps_with_a_step_in_both_methods(line, price, horizon):
    # u is half the price.
    series = {"price": {"times": [0, 0.3], "values": [1, 2], "between": "steps"}}
    solution = ocp.solve(line(horizon=horizon, series=series, cost={"spending": "u^2", "benefit": f"{price}*u"}))
    assert (solution.verdict, solution.cost) == ("verified", pytest.approx(-0.3 / 4 - 0.7, rel=1e-7))
    assert solution.trajectory.query("abs(t - 0.3) < 1e-9").u.tolist() == pytest.approx([0.5, 1])


@pytest.mark.parametrize("hold", [{}, {"hold": 0.25}])
def test_control_is_off_outside_its_window_under_every_policy(line, hold):
    model = line(
        controls={"u": {"bounds": [0, 5], "from": 0.3, "until": 0.9, **hold}},
        cost={"spending": "u^2", "benefit": "2*u"},
        policies={"fixed": {"u": 1}},
    )
    for solution in (ocp.solve(model), ocp.simulate(model, "fixed")):
        assert (solution.cost, solution.notes) == (pytest.approx(-0.6), ())
        assert solution.trajectory.query("t < 0.299 or t > 0.901").u.max() == 0
    assert "`from` or `until`" in ocp.simulate(model, schedule=solution.trajectory.assign(u=1)).notes[0]


def test_limit_holds_from_the_instant_that_a_window_opens(line):
    # x grows as exp(t) and u/x is highest at the opening, so the best constant is exp(1/2).
    model = line(
        states={"x": 1},
        equations={"x": "x"},
        controls={"u": {"bounds": [0, 5], "from": 0.5}},
        cost={"benefit": "u"},
        constraints={"a": {"always": "u/x <= 1"}},
        policies={"flat": {"u": "constant"}},
    )
    solution = ocp.solve(model, "flat")
    assert (solution.verdict, solution.cost) == ("verified", pytest.approx(-math.exp(0.5) / 2, rel=1e-7))


def test_dates_stand_for_times_and_survive_json(tmp_path):
    (tmp_path / "rain.csv").write_text("date,mm\n05/01/2026,1\n19/01/2026,3\n")
    tables = {
        "start": datetime.date(2026, 1, 5),
        "horizon": datetime.date(2026, 2, 2),
        "time_unit": "week",
        "series": {"rain": {"file": "rain.csv", "between": "steps"}},
        "states": {"x": 0},
        "equations": {"x": "rain*(t >= 2026-01-12)"},
        "cost": {"final": "x"},
    }
    model = ocp.Model.from_dict(tables, folder=tmp_path)
    ocp.save(ocp.simulate(model), tmp_path / "out")
    again = ocp.Model.from_dict(json.loads((tmp_path / "out/run.json").read_text())["definition"])
    assert [ocp.simulate(m).cost for m in (again, model.with_values(horizon="2026-01-26"))] == pytest.approx([7, 4])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("if(x > 1, 0, 1)", r"depends on the state 'x'.*max\(0, x - c\)"),
        ("step(u)", "depends on the control 'u'"),
        ("-x(t-5)", r"is a delay.*D\[stage - 1\]"),
        ("x(0)", "initial value"),
        ("(t > 2026-03-01)", "needs `start`"),
        ("if(t > 1 and t < 2, 1, 0)", "30 <= t < 60"),
    ],
)
def test_refusal_says_what_to_write_and_never_suggests_a_product(line, formula, message):
    with pytest.raises(ocp.InputError, match=message) as caught:
        line(equations={"x": formula})
    assert "for a product" not in str(caught.value)


def test_textbook_forms(line):
    model = line(
        parameters={"pi": 2}, equations={"x": "pi*u(t) - 0*x(t)"}, cost={"final": "x^½"}, policies={"p": {"u": 2}}
    )
    assert ocp.simulate(model, "p").cost == pytest.approx(2)


def test_latex_in_a_description_stays_text_and_a_greek_heading_loads(tmp_path):
    text = (
        'horizon = 1\nstates.x = 1\nequations.x = "-β*x"\n[parameters.β]\nvalue = 1\ndescription = "$\\beta$, \\alpha"'
    )
    (tmp_path / "m.toml").write_text(text, encoding="utf-8")
    assert ocp.load(tmp_path / "m.toml").parameters["β"].description == r"$\beta$, \alpha"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('title = """\n[equations]\nx = 1\n"""\nhorizon = 1\n[states]\nx = 1\n[equations]\nx = "y"', "line 9"),
        ("[states]\nx = 1\n[equations]\nx = 0\n[cost]\nhorizon = 1", r"line 6.*under \[cost\]"),
    ],
)
def test_error_blames_the_right_line(tmp_path, text, message):
    (tmp_path / "m.toml").write_text(text)
    with pytest.raises(ocp.InputError, match=message):
        ocp.load(tmp_path / "m.toml")
