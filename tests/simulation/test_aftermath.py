"""What follows the horizon, and the quantities along a run, against the closed forms of the SIR model."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import ocp


def sir(horizon, births=0.0, **more):
    tables = {
        "horizon": horizon,
        "states": {"S": 1 - 1e-4, "I": 1e-4, "R": 0},
        "controls": {"u": [0, 1], "v": [0, 1]},
        "definitions": {"N": "S + I + R", "incidence": "(1 - u)*0.5*S*I/N"},
        "equations": {
            "S": f"{births}*(1 - S) - incidence - v*S",
            "I": f"incidence - (0.25 + {births})*I",
            "R": f"0.25*I + v*S - {births}*R",
        },
        "cost": {"burden": "I", "spending": "u + v"},
        "outcomes": {"infections": "incidence"},
        "epidemic": {"infected": ["I"], "new_infections": {"I": "incidence"}},
        "constraints": {"beds": {"always": "I <= 0.1"}},
        "policies": {"hold": {"u": 0.5}, "soften": {"u": 0.15}, "vaccinate": {"v": 0.1}},
    }
    return ocp.Model.from_dict(tables | more)


def test_holding_an_outbreak_down_until_the_horizon_only_postpones_it():
    after = ocp.simulate(sir(120), "hold").aftermath
    final_size = brentq(lambda z: z - 1 + math.exp(-2 * z), 0.1, 1)
    assert after.postponed
    assert after.averted["infections"].by_horizon == pytest.approx(final_size, rel=1e-2)
    assert abs(after.averted["infections"].in_the_end) < 1e-2
    assert after.breaks == ["beds"]
    assert after.limits["beds"].value == pytest.approx((1 - math.log(2)) / 2, rel=2e-2)


@pytest.mark.parametrize("policy", ["vaccinate", "soften", "none"])
def test_an_outbreak_that_is_over_gets_no_warning(policy):
    after = ocp.simulate(sir(300), policy).aftermath
    assert (after.postponed, after.breaks) == (False, [])


def test_an_endemic_disease_that_returns_to_its_level_gets_no_warning():
    level = {"S": 0.35 / 0.5, "I": 0.1 * 0.3 / 0.35, "R": 0.25 * 0.3 / 0.35}
    after = ocp.simulate(sir(100, 0.1, states=level, constraints={}), "soften").aftermath
    assert not after.postponed
    assert after.averted["infections"].lasts


def test_the_trajectory_has_definitions_running_totals_and_the_effective_reproduction_number():
    table = ocp.simulate(sir(150), "soften").trajectory
    assert list(table) == ["t", "S", "I", "R", "u", "v", "N", "incidence", "infections", "R_effective"]
    assert table.R_effective.to_numpy() == pytest.approx(0.85 * 2 * table.S.to_numpy(), rel=1e-8)
    assert table.infections.to_numpy() == pytest.approx(table.S[0] - table.S.to_numpy(), abs=1e-8)


@pytest.mark.parametrize("hold", [None, 7])
def test_the_peak_of_a_definition_or_of_an_outcomes_rate_is_an_output(hold):
    # x = 1 - exp(-t), so x (1 - x) peaks at 1/4. A held formula in t is replayed one sample at a time.
    tables = {
        "horizon": 5,
        "parameters": {"a": 2},
        "states": {"x": 0},
        "controls": {"u": {"bounds": [0, 1]} | ({"hold": hold} if hold else {})},
        "definitions": {"flow": "a*x*(1 - x)"},
        "equations": {"x": "1 - x"},
        "outcomes": {"total": "3*flow"},
        "policies": {"fixed": {"u": "0*t"}},
    }
    found = ocp.sensitivity(ocp.Model.from_dict(tables), ["a"], ["peak:flow", "peak:total"], samples=6, policy="fixed")
    assert np.array(list(found.outputs.values())) == pytest.approx(np.outer([1, 3], found.inputs["a"] / 4), rel=1e-4)
