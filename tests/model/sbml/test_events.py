"""Each model integrates k, which is 1 until an event changes it, from 0 to 10."""

import pytest


@pytest.fixture
def steps(draft):
    draft.parameter("k", 1)
    draft.parameter("T", 4)
    draft.parameter("on", 1)
    draft.integral("k")
    return draft


@pytest.mark.parametrize(
    ("event", "area"),
    [
        ({"trigger": "time >= T", "k": "3"}, 4 + 6 * 3),
        ({"trigger": "T < time - 1", "k": "3"}, 5 + 5 * 3),
        ({"trigger": "time == T", "k": "3"}, 4 + 6 * 3),
        ({"trigger": "time > T && time < 6", "k": "time"}, 4 + 6 * 4),
        ({"trigger": "time > T && time > 6", "k": "3"}, 6 + 4 * 3),
        ({"trigger": "time > T && time <= T", "k": "3"}, 10),
        ({"trigger": "time > T && on == 0", "k": "3"}, 10),
        ({"trigger": "time > 0", "k": "3"}, 30),
        ({"trigger": "time >= 0", "k": "3"}, 10),
        ({"trigger": "time >= 0", "initially": False, "k": "3"}, 30),
        ({"trigger": "time > T", "delay": "2", "k": "time"}, 6 + 4 * 4),
        ({"trigger": "time > T", "delay": "2", "at_trigger": False, "k": "time"}, 6 + 4 * 6),
    ],
)
def test_an_event_steps_a_parameter(steps, event, area):
    steps.event(**event)
    assert steps.at(10)["x"] == pytest.approx(area)


def test_events_build_on_each_other_in_the_order_of_time(steps):
    steps.event("time > 7", k="k + 1")
    steps.event("time > T && on == 1", k="3*k")
    assert steps.at(10)["x"] == pytest.approx(4 + 3 * 3 + 3 * 4)
    assert steps.at(10, T=2, k_0=2)["x"] == pytest.approx(2 * 2 + 5 * 6 + 3 * 7)
    assert steps.at(10, on=0)["x"] == pytest.approx(7 + 3 * 2)


def test_the_assignments_of_one_event_all_read_the_old_values(steps):
    steps.parameter("other", 5)
    steps.event("time > 2", other="k", k="other")
    steps.event("time > 6", k="other")
    assert steps.at(10)["x"] == pytest.approx(2 + 4 * 5 + 4)


def test_a_copy_of_the_initial_value_ignores_the_event(steps):
    steps.parameter("before")
    steps.initial("before", "k")
    steps.event("time > 2", k="0")
    steps.event("time > 5", k="before")
    assert steps.at(10)["x"] == pytest.approx(2 + 5)


def test_an_event_that_only_records_is_left_out_with_a_warning(steps, caplog):
    steps.parameter("reached", 0)
    steps.event("x > 2", reached="time")
    assert set(steps.load().parameters) == {"k", "T", "on"}
    assert "left out with reached" in caplog.text
    assert steps.text().startswith("# In the source, line")


def test_the_horizon_reaches_past_the_last_event(steps):
    steps.event("time > 250", k="0")
    assert steps.load().horizon.high > 250
