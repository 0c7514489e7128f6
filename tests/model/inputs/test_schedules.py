import contextlib
import datetime
import math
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


def test_rows_that_look_like_steps_ramp_with_a_warning_or_are_held(line, caplog):
    table = pd.DataFrame({"t": [0, 0.25, 0.5, 1], "u": [0, 2, 0, 0]})
    assert ocp.simulate(line(), schedule=table, between="steps").cost == pytest.approx(4 * 0.25)
    assert ocp.simulate(line(), schedule=table, between="linear").cost == pytest.approx(4 * 0.5 / 3)
    assert not caplog.text
    assert ocp.simulate(line(), schedule=table).cost == pytest.approx(4 * 0.5 / 3)
    assert "row 3: u ramps from 0 to 2" in caplog.text


def test_the_last_step_lasts_to_the_horizon(line):
    table = pd.DataFrame({"t": [0, 0.75], "u": [0, 2]})
    assert ocp.simulate(line(), schedule=table, between="steps").cost == pytest.approx(1)
    assert ocp.simulate(line(), schedule=table[:1].assign(u=3), between="steps").cost == pytest.approx(9)


@pytest.mark.parametrize(
    "rows",
    ["0,0,0\n10,1,0", "0,0,0\n5,0,0\n5,1,0\n7,0,0\n10,0,0", "\n".join(f"{n / 10},{n / 100},0" for n in range(101))],
    ids=["one ramp", "explicit jump", "sampled curve"],
)
def test_plain_ramps_get_no_warning(read, caplog, rows):
    read(f"t,a,phi1\n{rows}")
    assert not caplog.text


def test_between_needs_a_schedule_and_a_known_word(line):
    for between, message in [("steps", "none was given"), ("hold", "linear or steps")]:
        with pytest.raises(ocp.InputError, match=message):
            ocp.simulate(line(), between=between)


def test_rows_numbered_by_r(read):
    assert read('"t"\t"a"\n"1"\t0\t0.5\n"2"\t10\t0.25')[1][0] == [0.5, 0.25]


def test_units_in_a_heading_or_under_it_are_checked(line, tmp_path, read):
    model = line(time_unit="day", controls={"u": {"bounds": [0, 1], "unit": "1/day"}})
    for text in ("t,u (per week)\n0,3.5\n1,3.5", "t,u\nday,1/week\n0,3.5\n1,3.5"):
        (tmp_path / "u.csv").write_text(text)
        assert read_schedule(tmp_path / "u.csv", model).values.tolist() == [[0.5, 0.5]]
    with pytest.raises(ocp.InputError, match=r"row 2.*unit of time"):
        read("t,a\nweeks,share\n0,0\n10,0")


def test_schedules_too_large_to_replay_are_refused(line):
    with pytest.raises(ocp.InputError, match="limit is 200,000"):
        ocp.simulate(line(), schedule=pd.DataFrame({"t": range(210_000), "u": 0}))
    table = pd.DataFrame({"t": [n / 21_000 for n in range(21_000)], "u": [0, 1] * 10_500})
    with pytest.raises(ocp.InputError, match="20,999 jumps"):
        ocp.simulate(line(), schedule=table, between="steps")


@pytest.mark.parametrize(
    "text",
    [
        "date,u\n2026-01-05,0\n2026-01-19,1",
        "Day;u\n05.01.2026;0\n19.01.2026;1",
        "time,u\n5 Jan 2026,0\n19 Jan 2026,1",
        "date,week,u\n1999-01-01,0,0\n1999-01-15,2,1",
    ],
)
def test_dates_count_from_the_models_start(line, tmp_path, text):
    (tmp_path / "s.csv").write_text(text)
    model = line(horizon=2, time_unit="week", start=datetime.date(2026, 1, 5))
    assert read_schedule(tmp_path / "s.csv", model).times.tolist() == [0, 2]


def test_dates_need_a_start_and_must_begin_there(line):
    table = pd.DataFrame({"date": pd.to_datetime(["2026-01-05", "2026-01-06"]), "u": [0, 1]})
    with pytest.raises(ocp.InputError, match=r"row 2.*start"):
        read_schedule(table, line(time_unit="day"))
    with pytest.raises(ocp.InputError, match="`start` is 2026-01-01"):
        read_schedule(table, line(time_unit="day", start=datetime.date(2026, 1, 1)))


def test_an_infinite_upper_bound_does_not_loosen_the_lower_one(line):
    model = line(controls={"u": [0, math.inf]})
    assert read_schedule(pd.DataFrame({"t": [0, 1], "u": [0, 1e6]}), model).values.tolist() == [[0, 1e6]]
    with pytest.raises(ocp.InputError, match="outside its bounds"):
        read_schedule(pd.DataFrame({"t": [0, 1], "u": [-1, 1]}), model)


def test_a_held_control_may_change_where_its_window_opens(line, caplog):
    model = line(controls={"u": {"bounds": [0, 1], "hold": 0.5, "from": 0.2}})
    ocp.simulate(model, schedule=pd.DataFrame({"t": [0, 0.2], "u": [0, 1]}), between="steps")
    assert "holds it for" not in caplog.text
    ocp.simulate(model, schedule=pd.DataFrame({"t": [0, 0.3], "u": [0, 1]}), between="steps")
    assert "holds it for" in caplog.text
