from dataclasses import replace

import numpy as np
import pytest

import ocp
from ocp.collocation.transcription import Transcription
from ocp.model.schedule import Schedule
from ocp.solving.solve import attempt


def spoil(monkeypatch, change):
    read = Transcription.read
    monkeypatch.setattr(Transcription, "read", lambda self: change(read(self)))


@pytest.mark.parametrize(
    ("table", "name", "formula"),
    [("adjoints", "x", "-2.001*x"), ("controls", "u", "-lambda_x/2.001"), ("controls", "u", "lambda_x/2")],
)
def test_wrong_formula_is_named_and_never_verified(line, table, name, formula):
    model = line(states={"x": 1}, cost={"burden": "x^2", "spending": "u^2"}, pontryagin={table: {name: formula}})
    solution = ocp.solve(model)
    assert solution.verdict == "checked"
    assert f"[pontryagin.{table}] {name}" in solution.notes[0]
    with pytest.raises(ocp.SolveError, match=rf"pontryagin.{table}\] {name}"):
        ocp.solve(model, method="sweep")


@pytest.mark.parametrize("verify", [True, False])
def test_spoiled_controls_fail(sir, monkeypatch, verify):
    spoil(
        monkeypatch,
        lambda found: replace(found, schedule=Schedule(found.schedule.times, 0.3 + found.schedule.values / 2)),
    )
    with pytest.raises(ocp.SolveError, match="replayed cost differs") as caught:
        ocp.solve(sir(), verify=verify, elements=48)
    assert caught.value.solution.to_dict()["cost"] is None


def test_spoiled_costates_are_not_checked(line, monkeypatch):
    # Doubled costates leave the switch where it was, so only the adjoint equation can tell.
    model = line(controls={"u": [0, 1]}, cost={"burden": "(t - 0.7)*x"})
    assert ocp.solve(model).verdict == "checked"
    spoil(monkeypatch, lambda found: replace(found, costates=2 * found.costates))
    with pytest.raises(ocp.SolveError, match="costates miss their equations"):
        ocp.solve(model, elements=48)


@pytest.mark.parametrize("spending", ["B*u^2", "B*u/10"])
def test_consistent_answer_to_a_narrower_problem_is_caught(sir, monkeypatch, spending):
    load = Transcription.load
    monkeypatch.setattr(Transcription, "load", lambda self, p, *rest: load(self, replace(p, high=p.high / 100), *rest))
    with pytest.raises(ocp.SolveError, match="minimum condition"):
        ocp.solve(sir(cost={"burden": "5*I", "spending": spending}), elements=48)


def test_ipopt_starts_again_where_the_sweep_finds_a_lower_cost(line):
    # Two wells: the best constant start lies in the shallow one, and the slope at u = 0 leads to the deep one.
    wells = "-exp(-((x - 0.9)/0.05)^2) - 2*exp(-((x - 0.15)/0.07)^2)"
    model = line(controls={"u": [0, 1]}, cost={"spending": "u^2/2", "final": wells})
    alone, both = ocp.solve(model, verify=False), ocp.solve(model)
    assert (alone.trajectory.x.iloc[-1], both.trajectory.x.iloc[-1]) == pytest.approx((0.9, 0.15), abs=0.01)
    assert both.verdict == "verified"
    assert "started again" in both.notes[0]


def test_coarse_mesh_is_not_passed_off_as_an_optimum(sir):
    with pytest.raises(ocp.SolveError, match="mesh may be too coarse"):
        ocp.solve(sir(), elements=2)


def test_exported_schedule_gives_the_reported_cost(sir, tmp_path):
    model = sir(
        controls={"u": [0, 0.6], "v": [0, 1]},
        policies={"p": {"u": "optimal", "v": "sin(t/20)^2"}},
        cost={"burden": "I*(1 + v)", "spending": "B*u^2"},
    )
    solution = ocp.solve(model, "p")
    solution.trajectory.to_csv(tmp_path / "trajectory.csv", index=False)
    assert solution.verdict == "verified"
    assert solution.trajectory.v.to_numpy() == pytest.approx(np.sin(solution.trajectory.t / 20) ** 2, abs=1e-6)
    assert ocp.simulate(solution.model, schedule=tmp_path / "trajectory.csv").cost == pytest.approx(
        solution.cost, rel=1e-8
    )


@pytest.mark.parametrize(
    "options",
    [{"method": "shooting"}, {"elements": 0}, {"elements": 10**7}, {"starts": 0}, {"ipopt": "x"}, {"time_limit": -1}],
)
def test_bad_options_are_refused(line, options):
    with pytest.raises(ocp.InputError, match=next(iter(options))):
        ocp.solve(line(), **options)


@pytest.mark.parametrize("horizon", [10, 30])
def test_runs_that_all_explode_do_not_make_a_poor_answer_look_accurate(line, horizon):
    # The Riccati solution tends to 1 + sqrt(2). Over the longer horizon no schedule can be replayed to that.
    model = line(horizon=horizon, states={"x": 1}, equations={"x": "x + u"}, cost={"burden": "x^2 + u^2"})
    solution = attempt(model, time_limit=5 if horizon == 30 else None)
    assert solution.cost == pytest.approx(1 + 2**0.5, rel=1e-5) or (horizon, solution.verdict) == (30, "failed")


def test_control_that_nothing_depends_on_stays_off(line):
    solution = ocp.solve(line(controls={"u": [-1, 1], "v": [0, 1]}, cost={"burden": "(x - 1)^2 + u^2"}))
    assert (solution.verdict, solution.trajectory.v.max()) == ("verified", 0)
