import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ocp
from ocp.model.schedule import Schedule
from ocp.optimality.refinement.mesh import remeshed


def model(equation, initial=1, horizon=2, **tables):
    base = {"horizon": horizon, "states": {"x": initial}, "controls": {"u": [0, 1]}, "equations": {"x": equation}}
    return ocp.Model.from_dict(base | tables)


@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 40), st.floats(0, 1)), max_size=8), st.floats(0, 1), st.floats(0, 1))
def test_decay_follows_the_area_under_any_schedule(rows, first, last):
    times = np.array([0, *sorted(time / 20 for time, _ in rows), 2])
    levels = np.array([first, *(level for _, level in rows), last])
    area = np.trapezoid(levels, times)
    solution = ocp.simulate(
        model("-u*x", cost={"burden": "u*x", "spending": "u"}), schedule=Schedule(times, levels[None])
    )
    assert (solution.burden, solution.spending) == pytest.approx((1 - math.exp(-area), area), abs=1e-8)
    assert np.trapezoid(solution.trajectory.u, solution.trajectory.t) == pytest.approx(area, abs=1e-12)


def test_jump_is_two_rows_with_one_time():
    schedule = pd.DataFrame({"t": [0, 0.7, 0.7, 2], "u": [0, 0, 1, 1]})
    table = ocp.simulate(model("u"), schedule=schedule).trajectory
    assert table.u[table.t == 0.7].tolist() == [0, 1]
    assert table.x.iloc[-1] == pytest.approx(2.3)


def test_infection_that_all_but_dies_out_returns_on_time():
    # x = exp(t^2 - 12 t) falls to 2e-16 and is back at 1 at t = 12.
    assert ocp.simulate(model("(2*t - 12)*x", horizon=12, cost={"final": "x"})).cost == pytest.approx(1, rel=1e-5)


def test_peak_between_rows_is_found():
    solution = ocp.simulate(
        model("7*cos(7*t)", 0, 0.9, cost={"peak": "x"}, constraints={"cap": {"always": "x <= 0.999"}})
    )
    assert (solution.cost, solution.peaks["x"]) == pytest.approx((1, 1), abs=1e-8)
    assert solution.constraints["cap"].time == pytest.approx(math.pi / 14, abs=1e-4)
    assert not solution.feasible


def test_policy_follows_its_formula_in_time():
    seasons = model(
        "u",
        0,
        policies={"p": {"u": "sin(5*t)^2"}, "late": {"u": "max(0, abs(t - 1.5)/(t - 1.5))"}},
        cost={"final": "x"},
    )
    assert ocp.simulate(seasons, "p").cost == pytest.approx(1 - math.sin(20) / 20, rel=1e-6)
    assert ocp.simulate(seasons, "late").cost == pytest.approx(0.5, rel=1e-9)


def test_formula_that_leaves_the_bounds_is_refused():
    with pytest.raises(ocp.InputError, match=r"\[policies\] p.u: .*outside the bounds"):
        ocp.simulate(model("u", policies={"p": {"u": "t"}}), "p")


def test_spending_is_split_by_control_where_its_terms_separate():
    def split(spending):
        two = model(
            "u", controls={"u": [0, 1], "v": [0, 1]}, cost={"spending": spending}, policies={"p": {"u": 1, "v": 0.5}}
        )
        return ocp.simulate(two, "p").spending_by_control

    assert split("(3*u^2 + 8*v^2)/2") == pytest.approx({"u": 3, "v": 2})
    assert split("u*v") == {}


@pytest.mark.parametrize("run", [ocp.simulate, ocp.solve])
@pytest.mark.parametrize(
    ("equation", "message"),
    [
        ("x^2 + u", r"\[equations\] x: (x blows up|overflows) at t = (1|0\.9999)"),
        ("u + 1/(x - 1)", r"\[equations\] x: divides by zero at t = 0, where x = 1"),
        ("u + sqrt(1 - t)", r"\[equations\] x: takes the sqrt of -.* at t = 1"),
        ("-1/x", r"\[equations\] x: x changes too fast to follow at t = (0\.5|0\.4999)"),
    ],
)
def test_failure_says_where_and_when(run, equation, message):
    with pytest.raises(ocp.SolveError, match=message):
        run(model(equation))


@given(
    st.lists(st.floats(0.4, 8), min_size=1, max_size=40), st.sets(st.integers(1, 99), max_size=6), st.integers(8, 200)
)
def test_new_mesh_keeps_fixed_times_and_has_the_count_asked_for(pieces, marks, count):
    fixed = np.array([0, *sorted(marks), 100.0])
    edges = remeshed(np.linspace(0, 100, len(pieces) + 1), np.array(pieces), fixed, count)
    assert len(edges) == count + 1
    assert set(fixed) <= set(edges)
    assert np.diff(edges).min() > 0
