import json
import pickle
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import ocp
from ocp.studies.sensitivity import responses

ROOT = Path(__file__).parents[3]
REFERENCE = json.loads((ROOT / "data/analysis.json").read_text())["dengue_information"]["prcc"]
CHAIN = {
    "horizon": 4,
    "parameters": {"a": 1, "half": 1.5, "b": "2*half", "w": 1, "zero": 0},
    "states": {"x": 1, "y": 0},
    "controls": {"u": [0, 1]},
    "definitions": {"both": "x + y"},
    "equations": {"x": "-(a + u)*x", "y": "a*x - b*y + zero"},
    "cost": {"burden": "x", "spending": "w*u^2"},
    "outcomes": {"moved": "a*x"},
    "policies": {"steady": {"u": "a/2"}},
}


def chain(**tables):
    return ocp.Model.from_dict({**CHAIN, **tables})


def study(**options):
    return ocp.sensitivity("dengue_information", list(REFERENCE["E"]), list(REFERENCE), spread=0.25, at=1000, **options)


def test_prcc_matches_the_reference():
    found = study(samples=4000)
    for output, known in REFERENCE.items():
        assert {name: c.value for name, c in found.prcc[output].items()} == pytest.approx(known, abs=0.06)
    assert (found.failed, found.warnings) == (0, ())


def test_every_kind_of_output_matches_its_closed_form():
    found = ocp.sensitivity(chain(), outputs=["x", "y", "both", "peak:y", "moved"], at=2, samples=50)
    assert found.ranges == {"a": (0.75, 1.25), "half": (1.125, 1.875)}
    a, b = found.inputs["a"], 2 * found.inputs["half"]
    x, y = np.exp(-2 * a), a / (b - a) * (np.exp(-2 * a) - np.exp(-2 * b))
    known = {"x": x, "y": y, "both": x + y, "peak:y": (a / b) ** (b / (b - a)), "moved": 1 - x}
    for label, values in known.items():
        assert found.outputs[label] == pytest.approx(values, rel=2e-5)
    assert found.prcc["x"]["a"].value < -0.999


def test_a_fixed_policy_and_the_horizon_follow_the_sampled_parameters():
    found = ocp.sensitivity(chain(horizon="2/a"), ["a", "x"], ["x"], policy="steady", samples=20)
    assert found.outputs["x"] == pytest.approx(found.inputs["x"] * np.exp(-3), rel=2e-5)


def test_r0_follows_the_printed_formula():
    found = ocp.sensitivity("malaria_awareness", outputs=["R0", "printed_R0"], samples=60)
    assert found.outputs["R0"] == pytest.approx(found.outputs["printed_R0"], rel=1e-9)


def test_the_optimal_cost_follows_the_riccati_solution():
    tables = {"parameters": {"w": 1}, "states": {"x": 1}, "controls": {"u": [-9, 9]}, "equations": {"x": "u"}}
    model = ocp.Model.from_dict({"horizon": 1, **tables, "cost": {"burden": "x^2", "spending": "w*u^2"}})
    found = ocp.sensitivity(model, outputs=["cost:all", "x"], policy="all", samples=5, verify=False)
    root = np.sqrt(found.inputs["w"])
    assert found.outputs["cost:all"] == pytest.approx(root * np.tanh(1 / root), rel=1e-5)
    assert found.outputs["x"] == pytest.approx(1 / np.cosh(1 / root), rel=2e-3)


def test_the_files_ranges_are_used_unless_a_spread_is_given():
    model = chain(parameters={**CHAIN["parameters"], "a": {"value": 1, "range": [0.1, 2]}})
    assert ocp.sensitivity(model, samples=10).ranges == {"a": (0.1, 2)}
    assert ocp.sensitivity(model, "a,zero=0:1", spread=0.5, samples=10).ranges == {"a": (0.5, 1.5), "zero": (0, 1)}


def test_the_result_depends_on_the_seed_and_not_on_the_jobs():
    one, two, other = (ocp.sensitivity(chain(), samples=1100, jobs=j, seed=s) for j, s in ((1, 3), (2, 3), (1, 4)))
    assert one.to_dict() == pickle.loads(pickle.dumps(two)).to_dict()
    assert one.prcc != other.prcc


def test_runs_that_blow_up_are_counted_and_left_out():
    found = ocp.sensitivity(chain(horizon=1, equations={"x": "a*x^2", "y": "0"}), "a=0.5:1.1", ["x"], samples=24)
    a = found.inputs["a"]
    assert found.failed == (a > 1).sum() == 4
    assert np.isnan(found.outputs["x"][a > 1]).all()
    assert found.outputs["x"][a < 0.97] == pytest.approx(1 / (1 - a[a < 0.97]), rel=1e-3)
    assert "4 of 24 runs failed" in found.warnings[0]


def test_samples_that_the_ensemble_loses_are_run_one_by_one(monkeypatch):
    monkeypatch.setattr(responses, "integrate", partial(responses.integrate, steps=3))
    found = ocp.sensitivity(chain(), outputs=["x", "peak:y"], samples=6)
    a, b = found.inputs["a"], 2 * found.inputs["half"]
    assert found.outputs["x"] == pytest.approx(np.exp(-4 * a), rel=1e-5)
    assert found.outputs["peak:y"] == pytest.approx((a / b) ** (b / (b - a)), rel=1e-4)


def test_a_short_pulse_is_not_stepped_over():
    model = chain(horizon=100, equations={"x": "0", "y": "a*max(0, 1 - 4*abs(t - 70))"})
    found = ocp.sensitivity(model, ["a"], ["y"], samples=10)
    assert found.outputs["y"] == pytest.approx(found.inputs["a"] / 4, rel=1e-3)


def test_an_output_that_turns_or_never_moves_is_warned_of():
    model = chain(equations={"x": "(a - 1)^2", "y": "0"})
    found = ocp.sensitivity(model, ["a", "half"], ["x", "y"], samples=200)
    assert ["not monotone in a," in found.warnings[0], "y has no PRCC" in found.warnings[1]] == [True, True]
    assert found.prcc["y"] == {}


def test_what_has_died_out_below_the_error_control_is_not_ranked():
    assert ocp.sensitivity(chain(), outputs=["x"], at=500, samples=20).prcc == {"x": {}}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": ["hlf"]}, "Did you mean 'half'"),
        ({"parameters": ["zero"]}, "Give it a range"),
        ({"parameters": ["a=2:1"]}, "LOW below HIGH"),
        ({"outputs": ["peak:z"]}, "unknown output"),
        ({"outputs": ["cost:nothing"]}, "unknown policy"),
        ({"outputs": ["R0"]}, r"no \[epidemic\]"),
        ({"outputs": []}, "at least one"),
        ({"spread": 25}, "such as 0.25"),
        ({"at": -1}, "positive"),
        ({"at": 1, "policy": "all"}, "set `horizon`"),
        ({"samples": 3}, "samples"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ocp.InputError, match=message):
        ocp.sensitivity(chain(), **options)


@pytest.mark.slow
def test_the_plain_loop_of_the_benchmark_gives_the_same_prcc():
    command = [sys.executable, ROOT / "benchmarks/sensitivity_loop.py", "--samples", "100", "--json"]
    loop = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["prcc"]
    for output, found in study(samples=100).prcc.items():
        known = {name: entry["value"] for name, entry in loop[output].items()}
        assert {name: c.value for name, c in found.items()} == pytest.approx(known, abs=1e-3)


CLUSTER = """
import asyncio, distributed
async def main():
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with distributed.Scheduler(port=0, **local) as scheduler, distributed.Worker(scheduler.address, **local):
        print(scheduler.address, flush=True)
        await scheduler.finished()
asyncio.run(main())
"""


@pytest.mark.slow
def test_a_cluster_gives_the_same_result(tmp_path):
    with subprocess.Popen([sys.executable, "-c", CLUSTER], cwd=tmp_path, stdout=subprocess.PIPE, text=True) as cluster:
        try:
            remote = ocp.sensitivity(chain(), samples=2100, scheduler=cluster.stdout.readline().strip())
        finally:
            cluster.kill()
    assert remote.to_dict() == ocp.sensitivity(chain(), samples=2100).to_dict()


def test_no_sample_steps_over_a_short_pulse():
    # The pulse brings k in all, whenever it comes.
    pulse = "k*exp(-((t - t0)/0.01)^2)/0.01/sqrt(pi)"
    tables = {"horizon": 1000, "parameters": {"k": 1, "t0": 500}, "states": {"x": 0}, "equations": {"x": pulse}}
    found = ocp.sensitivity(ocp.Model.from_dict(tables | {"cost": {"final": "x"}}), ["k", "t0"], ["x"], samples=30)
    assert found.prcc["x"]["k"].value > 0.999


def test_a_distribution_is_sampled_over_its_interval():
    uncertain = {
        "a": {"value": 1, "distribution": "lognormal", "interval": [0.5, 3]},
        "half": {"value": 1.5, "range": [1, 2]},
    }
    found = ocp.sensitivity(chain(parameters=CHAIN["parameters"] | uncertain), outputs=["y"], samples=50)
    assert found.ranges == {"a": (0.5, 3), "half": (1, 2)}
