"""What ocp writes, it reads again."""

import datetime

import numpy as np
import pytest

import ocp
from ocp.model.inputs.schedules import read_schedule

TABLES = {
    "horizon": 4,
    "time_unit": "day",
    "start": datetime.date(2027, 1, 4),
    "states": {"x": 1},
    "controls": {"u": {"bounds": [0, 1], "hold": 2}},
    "definitions": {"T": "2*t", "U": "5 + u", "time": "3*t", "u_": "7*u", "day": "t/2", "date": "x"},
    "equations": {"x": "-u"},
    "cost": {"spending": "(u - if(t < 2, 0.25, 0.5))^2"},
    "outcomes": {"u": "u", "Time": "1"},
}
TIMES = np.array([0.5, 1.9, 2.1, 3.9])


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    model, folder = ocp.Model.from_dict(TABLES), tmp_path_factory.mktemp("plan")
    ocp.save(ocp.solve(model), folder)
    return model, folder


@pytest.mark.parametrize(
    ("name", "between"), [("trajectory.csv", None), ("tables.xlsx", None), ("plan.csv", "steps")], ids=str
)
def test_an_export_gives_the_plan_that_it_was_made_from(exported, name, between, caplog):
    model, folder = exported
    schedule = read_schedule(folder / name, model, between)
    assert schedule.at(TIMES)[0] == pytest.approx([0.25, 0.25, 0.5, 0.5], abs=1e-5)
    assert (schedule.end, caplog.messages) == (4, [])


def test_without_an_exact_t_a_heading_is_read_loosely(tmp_path):
    (tmp_path / "s.csv").write_text("time,U\n0,0.5\n4,0.5\n")
    assert read_schedule(tmp_path / "s.csv", ocp.Model.from_dict(TABLES)).values.tolist() == [[0.5, 0.5]]


def test_under_a_free_horizon_a_plan_ends_with_its_last_phase(line, tmp_path):
    (tmp_path / "plan.csv").write_text("t,until,u\n0,2,1\n2,3.5,4\n")
    schedule = read_schedule(tmp_path / "plan.csv", line(horizon={"bounds": [1, 5]}), "steps")
    assert schedule.end == 3.5
    assert schedule.at(np.array([1.0, 3.0])).tolist() == [[1, 4]]
