import contextlib
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ocp
from ocp.model.inputs.schedules import read_schedule

SAMPLES = Path(__file__).parents[3] / "data" / "samples"
MODEL = ocp.Model.from_dict(
    {
        "horizon": 10,
        "time_unit": "day",
        "states": {"A": 1},
        "controls": {"a": [0, 1], "phi1": {"bounds": [0, 2], "off": 1}},
        "equations": {"A": "-a - phi1"},
    }
)


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "s.csv").write_text(text, encoding="utf-8")
        schedule = read_schedule(tmp_path / "s.csv", MODEL)
        return schedule.times.tolist(), schedule.values.tolist()

    return read


def test_the_samples_hold_the_same_controls():
    for name in ("schedule.csv", "schedule_utf16.tsv"):
        schedule = read_schedule(SAMPLES / name, ocp.load("dengue_information"))
        assert schedule.times.tolist() == [0, 30, 30, 90.5, 120]
        assert schedule.values[2].tolist() == [0.5, 0.5, 0.125, 0, 0]


@pytest.mark.parametrize(
    "text",
    [
        "t,A,a,phi1,lambda_A\n0,7,0.5,2,9\n10,7,0.25,0,9\n",
        "Plan\n\nφ1;Time (days);a;note\n2;0;0,5;start\n;;;\n0;10;1/4;\n",
        ",day,a,PHI1\n0,0,50%,2\n1,10,25%,0\n",
        "t,a,phi1\nday,share,1/day\n0,0.5,2\n10.000000000001,0.25,-1e-15\n",
        "t a phi1\n0 0.5 2\n20 0 -0\n".replace("20 0 -0", "10 0.25 0\n20 0 0"),
    ],
)
def test_layouts(read, text):
    assert read(text) == ([0, 10], [[0.5, 0.25], [2, 0]])


def test_a_missing_control_is_off_and_a_long_schedule_is_cut_with_warnings(read, caplog):
    assert read("t,a\n0,0\n20,1") == ([0, 10], [[0, 0.5], [1, 1]])
    assert "no column for phi1" in caplog.text
    assert "up to the horizon" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,a\n0,0\n10,1.5", r"row 3: a = 1.5 is outside its bounds \[0, 1\]"),
        ("t,a\n0,0\n6,0\n5,0\n10,0", "row 4: t falls"),
        ("t,a\n0,0\n5,0\n5,1\n5,0\n10,0", "row 5.*three times"),
        ("t,a\n1,0\n10,0", "row 2.*start at 0"),
        ("t,a\n0,0\n9,0", "row 3.*horizon is 10"),
        ("t,a\n0,0\n5,\n10,0", "row 3, a.*missing"),
        ("t,a\n0,0,5\n10,0,5", "row 2.*decimal comma"),
        ("t,a,a\n0,0,1\n10,0,1", "both 'a'"),
        ("t,a,phi2\n0,0,1\n10,0,1", "'phi2' is not a control"),
        ("week,a\n0,0\n10,0", "unit of time"),
        ("t,a (%)\n0,1\n10,1", "percent"),
        ("a,phi1\n0,0\n1,1", "no column is the time"),
        ("0,0\n10,1", "expected a header"),
    ],
)
def test_faults_are_named_with_their_row(read, text, message):
    with pytest.raises(ocp.InputError, match=message):
        read(text)


def test_a_data_frame_may_have_time_as_its_index():
    frame = pd.DataFrame({"t": [0, 10], "a": [0.1, 0.2], "phi1": [0, 0]})
    assert read_schedule(frame.set_index("t"), MODEL).values[0].tolist() == [0.1, 0.2]


@given(st.lists(st.sampled_from([*',,;\n\n" ', "t,a\n", "0,1\n", "10,0\n", "t", "a", "0", "10", "x"]), max_size=10))
def test_any_table_gives_a_whole_schedule_or_a_message(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any_schedule.csv"
    path.write_text("".join(pieces))
    with contextlib.suppress(ocp.InputError):
        assert read_schedule(path, MODEL).times[[0, -1]].tolist() == [0, 10]
