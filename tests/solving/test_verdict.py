import math
from dataclasses import replace

import numpy as np
import pytest

import ocp
from ocp.collocation.transcription import Transcription
from ocp.model.schedule import Schedule
from ocp.optimality.start import simulated
from ocp.solving import inquiry
from ocp.solving.evidence import candidates
from ocp.solving.evidence.certificate import Certificate
from ocp.solving.solve import attempt
from ocp.solving.verdict import Evidence, verdict

UNDER_A_BUDGET = {
    "cost": {"burden": "20*I", "spending": "B*u^2"},
    "constraints": {"budget": {"total": "spending <= 100"}},
}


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
    assert ocp.solve(model).verdict == "verified"
    spoil(monkeypatch, lambda found: replace(found, costates=2 * found.costates))
    with pytest.raises(ocp.SolveError, match="costates miss their equations"):
        ocp.solve(model, elements=48)


@pytest.mark.parametrize("spending", ["B*u^2", "B*u/10"])
def test_consistent_answer_to_a_narrower_problem_is_caught(sir, monkeypatch, spending):
    load = Transcription.load
    monkeypatch.setattr(Transcription, "load", lambda self, p, *rest: load(self, replace(p, high=p.high / 100), *rest))
    with pytest.raises(ocp.SolveError, match="minimum condition"):
        ocp.solve(sir(cost={"burden": "5*I", "spending": spending}), elements=48)


def test_doubled_duals_are_not_verified_though_the_sweep_agrees(sir, monkeypatch):
    model = sir(**UNDER_A_BUDGET)
    assert ocp.solve(model).verdict == "verified"
    spoil(monkeypatch, lambda found: replace(found, costates=2 * found.costates, multipliers=2 * found.multipliers))
    assert attempt(model, elements=64).verdict == "failed"


def test_shadow_price_alone_cannot_be_wrong(sir, monkeypatch):
    spoil(monkeypatch, lambda found: replace(found, multipliers=2 * found.multipliers))
    assert attempt(sir(**UNDER_A_BUDGET), elements=64).verdict == "failed"


def test_sweep_that_ends_elsewhere_leaves_the_answer_checked(sir, monkeypatch):
    sweep = inquiry.sweep
    monkeypatch.setattr(inquiry, "sweep", lambda problem, *rest: sweep(replace(problem, high=problem.high / 20), *rest))
    solution = ocp.solve(sir(cost=UNDER_A_BUDGET["cost"]))
    assert solution.verdict == "checked"
    assert "higher cost" in solution.notes[0]


TWO_WELLS = {
    "controls": {"u": [0, 1]},
    "cost": {"spending": "u^2/2", "final": "-exp(-((x - 0.9)/0.05)^2) - 2*exp(-((x - 0.15)/0.07)^2)"},
}


def test_cheaper_plan_of_the_search_fails_an_answer_that_both_methods_agree_on(line, monkeypatch):
    # Both methods are kept out of the deep well at x = 0.15, which only the search then sees.
    def shallow(problem):
        return simulated(problem, Schedule.constant(np.array([0.9]), 1.0))

    collocate, sweep = candidates.collocate, inquiry.sweep
    monkeypatch.setattr(candidates, "collocate", lambda p, s, _, *rest, **k: collocate(p, s, shallow(p), *rest, **k))
    monkeypatch.setattr(inquiry, "sweep", lambda p, stated, _, *rest: sweep(p, stated, shallow(p), *rest))
    solution = attempt(line(**TWO_WELLS))
    assert solution.verdict == "failed"
    assert "other controls cost less" in solution.notes[0]
    assert solution.best_found.cost == pytest.approx(0.15**2 / 2 - 2, abs=1e-3)
    assert solution.to_dict()["best_found"]["shown_optimal"] is False


def test_ipopt_that_starts_from_the_sweep_is_not_confirmed_by_it(line):
    # Without the search, the best constant start lies in the shallow well. The slope at u = 0 leads to the deep one.
    model = line(**TWO_WELLS)
    sweep_starts = inquiry.Inquiry._sweep_starts
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(inquiry.Inquiry, "_sweep_starts", lambda self: sweep_starts(self)[1:])
        solution = ocp.solve(model, local=True)
    assert solution.trajectory.x.iloc[-1] == pytest.approx(0.15, abs=0.01)
    assert (solution.verdict, solution.checks.sweep_cost) == ("checked", None)
    assert "started again" in solution.notes[0]


SOUND = Certificate(replay_gap=1e-8, minimum_gap=1e-8, adjoint_gap=1e-8, violated=(), negative=())
COMPLETE = Evidence(SOUND, cost=100.0, size=100.0, tolerance=1e-5, lowest_seen=100.0, sweep_cost=100.0005)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, "verified"),
        ({"sweep_cost": 100.002}, "checked"),
        ({"sweep_cost": 100.002, "tolerance": 1e-4}, "verified"),
        ({"sweep_cost": None}, "checked"),
        ({"sweep_cost": math.nan}, "checked"),
        ({"independent": False}, "checked"),
        ({"lowest_seen": 99.998}, "failed"),
        ({"certificate": None}, "failed"),
        ({"certificate": replace(SOUND, replay_gap=2e-5)}, "failed"),
        ({"certificate": replace(SOUND, minimum_gap=2e-5)}, "failed"),
        ({"certificate": replace(SOUND, minimum_gap=math.nan)}, "failed"),
        ({"certificate": replace(SOUND, adjoint_gap=2e-4)}, "failed"),
        ({"certificate": replace(SOUND, violated=("cap",))}, "failed"),
        ({"certificate": replace(SOUND, negative=("I",))}, "failed"),
    ],
)
def test_each_piece_of_evidence_counts(change, expected):
    assert verdict(replace(COMPLETE, **change)) == expected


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
    [
        {"method": "shooting"},
        {"elements": 0},
        {"elements": 10**7},
        {"starts": 0},
        {"ipopt": "x"},
        {"time_limit": -1},
        {"local": True, "starts": 2},
    ],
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
