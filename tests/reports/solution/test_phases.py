import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ocp
from ocp.model.schedule import Schedule
from ocp.reports.solution.phases import MOST_PHASES, phases

MODEL = ocp.Model.from_dict({"horizon": 100, "states": {"x": 0}, "controls": {"u": [0, 1]}, "equations": {"x": "u"}})


def test_a_plan_of_a_few_steps_is_its_own_calendar():
    edges, levels = np.array([0, 12.5, 60, 100]), np.array([[0, 1, 0.3]])
    found = phases(MODEL, Schedule.from_pieces(edges, levels, levels), ["u"])
    assert (found[0].tolist(), found[1].tolist(), found[2]) == (edges.tolist(), levels.tolist(), True)


@settings(max_examples=25)
@given(st.lists(st.floats(0, 1), min_size=2, max_size=30))
def test_a_calendar_covers_the_horizon_within_the_bounds_and_keeps_the_dose(values):
    times = np.linspace(0, 100, len(values))
    edges, levels, _ = phases(MODEL, Schedule(times, np.array([values])), ["u"])
    assert (edges[0], edges[-1]) == (0, 100)
    assert len(edges) <= MOST_PHASES + 1
    assert 0 <= levels.min() <= levels.max() <= 1
    assert levels[0] @ np.diff(edges) == pytest.approx(np.trapezoid(values, times), abs=2.0)
