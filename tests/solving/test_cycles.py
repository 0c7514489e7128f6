"""A cap that the control reaches only through other compartments is best ridden in cycles. The numbers are invented."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import ocp
from ocp.solving.search.cycles import in_cycles, riding
from ocp.solving.search.spells import Spells

BEDS = {
    "horizon": 196,
    "states": {"S": 0.9999631, "E": 3.69e-5, "I": 0, "H": 0},
    "controls": {"u": [0, 0.8]},
    "equations": {
        "S": "-0.6873*(1 - u)*S*I",
        "E": "0.6873*(1 - u)*S*I - E/4",
        "I": "E/4 - 0.271*I",
        "H": "0.0114*I - H/10",
    },
    "cost": {"burden": "2.99*H", "spending": "u"},
    "constraints": {"beds": {"always": "H <= 0.00202"}},
}
# Off and on in turn, as benchmarks/bounds.py finds them with none of ocp's code.
SWITCHES = (
    0, 50.725, 61.364, 64.993, 71.491, 75.935, 82.385, 87.468, 93.662, 99.705, 105.338, 112.145, 117.091, 125.112,
    129.009, 137.841, 141.351, 196,
)  # fmt: skip

# On the search's grid the best plan here is a steady level, and cycles come only second.
PREVALENCE = {
    "horizon": 196,
    "states": {"S": 0.9999738, "E": 2.62e-5, "I": 0},
    "controls": {"u": [0, 0.8]},
    "equations": {"S": "-0.4655*(1 - u)*S*I", "E": "0.4655*(1 - u)*S*I - E/4", "I": "E/4 - 0.238*I"},
    "cost": {"spending": "u"},
    "constraints": {"cap": {"always": "I <= 0.0127"}},
}
PREVALENCE_SWITCHES = (
    0, 74.3215, 77.0844, 78.6901, 80.5059, 81.8782, 83.8832, 85.6564, 87.8278, 89.7274, 92.1103, 94.333, 96.8753,
    99.3296, 101.9217, 104.5345, 107.108, 109.8266, 112.7393, 116.16, 118.8778, 122.112, 125.5713, 130.407, 134.1866,
    139.9231, 143.898, 150.828, 155.8145, 166.568, 173.5959, 196,
)  # fmt: skip


def rates_of_beds(_, y, u):
    s, e, i, h, _ = y
    infections = 0.6873 * (1 - u) * s * i
    return -infections, infections - e / 4, e / 4 - 0.271 * i, 0.0114 * i - h / 10, 2.99 * h + u


def rates_of_prevalence(_, y, u):
    s, e, i, _ = y
    infections = 0.4655 * (1 - u) * s * i
    return -infections, infections - e / 4, e / 4 - 0.238 * i, u


def cost_and_peak_of_last_state(tables, rates, switches):
    y, most = [*tables["states"].values(), 0], 0
    for k, span in enumerate(pairwise(switches)):
        run = solve_ivp(
            rates, span, y, "DOP853", np.linspace(*span, 400), args=(0.8 * (k % 2),), rtol=1e-10, atol=1e-16
        )
        y, most = run.y[:, -1], max(most, run.y[-2].max())
    return y[-1], most


@pytest.mark.slow
@pytest.mark.parametrize("window", [{}, {"from": 20, "until": 170}], ids=["any time", "with breaks in time"])
def test_plan_under_a_cap_on_beds_is_not_beaten_by_another_count_of_spells(window):
    cost, most_beds = cost_and_peak_of_last_state(BEDS, rates_of_beds, SWITCHES)
    assert most_beds <= 0.00202
    solution = ocp.solve(ocp.Model.from_dict(BEDS | {"controls": {"u": {"bounds": [0, 0.8], **window}}}))
    assert solution.verdict == "verified"
    assert solution.cost <= cost
    assert solution.peaks["H"] <= 0.00202 * (1 + 1e-4)


@pytest.mark.slow
def test_cycles_are_tried_where_only_a_runner_up_pulses():
    cost, peak = cost_and_peak_of_last_state(PREVALENCE, rates_of_prevalence, PREVALENCE_SWITCHES)
    assert peak <= 0.0127
    solution = ocp.solve(ocp.Model.from_dict(PREVALENCE))
    assert solution.cost <= cost
    assert solution.peaks["I"] <= 0.0127 * (1 + 1e-4)


@given(
    st.lists(st.tuples(st.floats(0.5, 30), st.floats(0.05, 0.95), st.floats(0, 1)), min_size=1, max_size=12),
    st.integers(1, 60),
)
def test_cycles_give_the_same_dose_at_full_strength_and_only_while_the_control_was_in_use(periods, count):
    lengths, levels, others = np.array([(10, 0, 0), *periods, (10, 0, 1)]).T
    steady = Spells(np.append(0, lengths.cumsum()), np.array([levels, others]))
    cycled = in_cycles(steady, 0, count)
    assert set(cycled.profiles[0]) == {0, 1}
    assert riding(cycled, 0)[0] == pytest.approx(10, abs=1e-3)
    assert cycled.profiles[0, -1] == 0
    assert cycled.profiles[0] @ np.diff(cycled.edges) == pytest.approx(levels @ lengths, abs=1e-4 * lengths.sum())
    assert cycled.profiles[1] @ np.diff(cycled.edges) == pytest.approx(others @ lengths, abs=2e-3 * lengths.sum())
