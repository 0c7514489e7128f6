"""The model is x' = -u - v with cost x + B u^2 + 2 v^2. Over a horizon T, u saves T^3/(12 B) and v saves T^3/24."""

from dataclasses import replace

import pytest

import ocp
from ocp.solving import solve as solving
from ocp.studies.scan.grid import read_axes

MODEL = ocp.Model.from_dict(
    {
        "horizon": 1,
        "parameters": {"B": 1},
        "states": {"x": 1},
        "controls": {"u": [0, 1], "v": [0, 1]},
        "equations": {"x": "-u - v"},
        "cost": {"burden": "x", "spending": "B*u^2 + 2*v^2"},
    }
)
WEIGHTS = {"B": "1.1:2.9:7"}


@pytest.fixture(scope="module")
def weights():
    return ocp.scan(MODEL, WEIGHTS, ["u", "v"], verify=False)


@pytest.fixture
def calls(monkeypatch):
    made, attempt = [], solving.attempt

    def recorded(model, policy, **options):
        made.append((model.values["B"], policy, options["start"] is not None))
        return attempt(model, policy, **options)

    monkeypatch.setattr(solving, "attempt", recorded)
    return made


def test_each_point_has_its_closed_form(weights):
    for (weight,), rows in weights.points.items():
        assert [row.cost for row in rows.values()] == pytest.approx([1, 1 - 1 / (12 * weight), 23 / 24], rel=1e-6)
        assert rows["u"].peaks == {"x": pytest.approx(1)}


def test_the_best_policy_changes_where_the_weights_are_equal(weights):
    assert weights.cheapest[2.0,] == ("u", "v")
    (change,) = weights.changes
    assert (change.before, change.after, change.low, change.high) == ("u", "v", 2.0, 2.3)
    assert change.near == pytest.approx(2, abs=1e-3)


def test_neither_order_nor_jobs_change_the_table(weights):
    again = ocp.scan(MODEL, {"B": weights.axes["B"][::-1]}, ["u", "v"], verify=False, jobs=2)
    assert [row.cost for row in again.rows] == pytest.approx([row.cost for row in weights.rows], rel=1e-9)


def test_points_between_anchors_start_warm(calls):
    ocp.scan(MODEL, WEIGHTS, "u", verify=False)
    assert [weight for weight, policy, warm in calls if policy == "u" and not warm] == [1.1, 2.9]


def test_warm_starts_that_lead_to_another_optimum_are_not_used(monkeypatch):
    attempt = solving.attempt

    def astray(model, policy, *, start, **options):
        found = attempt(model, policy, **options)
        return found if start is None else replace(found, cost=found.cost + 0.01)

    monkeypatch.setattr(solving, "attempt", astray)
    for row in ocp.scan(MODEL, WEIGHTS, "u", verify=False).rows[1::2]:
        assert row.cost == pytest.approx(1 - 1 / (12 * row.values["B"]), rel=1e-6)


def test_two_names_and_a_point_that_cannot_be_posed():
    scan = ocp.scan(MODEL, {"horizon": [-1, 0.5, 1], "x": [1, 2]}, "u", verify=False)
    for (end, start), rows in scan.points.items():
        assert rows["u"].cost == (pytest.approx(start * end - end**3 / 12, rel=1e-6) if end > 0 else None)
    assert "horizon must be positive" in scan.rows[0].notes[0]
    assert list(scan.table["horizon"][::4]) == [-1, 0.5, 1]


def test_more_money_buys_less_and_less():
    """Spending b buys 2 sqrt(b/12), up to b = 1/12."""
    for row in ocp.scan(MODEL, {"budget": [0.01, 0.04, 1]}, "u", verify=False).rows[1::2]:
        spent = min(row.values["budget"], 1 / 12)
        assert row.cost == pytest.approx(1 + spent - 2 * (spent / 12) ** 0.5, rel=1e-5)


def test_r0_is_reached_through_a_parameter():
    sir = ocp.Model.from_dict(
        {
            "horizon": 5,
            "parameters": {"beta": 0.5, "gamma": 0.25},
            "states": {"S": 0.99, "I": 0.01, "R": 0},
            "definitions": {"new": "beta*S*I/(S + I + R)"},
            "equations": {"S": "-new", "I": "new - gamma*I", "R": "gamma*I"},
            "cost": {"burden": "I"},
            "epidemic": {"infected": ["I"], "new_infections": {"I": "new"}},
        }
    )
    for row in ocp.scan(sir, {"R0": "1:3:3", "gamma": [0.1, 0.2]}, via="beta").rows:
        assert row.values["beta"] == pytest.approx(row.values["R0"] * row.values["gamma"])


def test_an_interrupted_scan_resumes_to_the_same_table(weights, tmp_path, calls):
    def interrupt(done, total):
        if done == total - 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ocp.scan(MODEL, WEIGHTS, ["u", "v"], verify=False, resume=tmp_path, progress=interrupt)
    (journal,) = tmp_path.iterdir()
    journal.write_bytes(journal.read_bytes()[:-20])
    first = len(calls)
    resumed = ocp.scan(MODEL, WEIGHTS, ["u", "v"], verify=False, resume=tmp_path)
    # Four rows are left. Their two stretches need their anchors again, and the check between them.
    assert len(calls) - first == 4 + 2 * 3
    assert [row.cost for row in resumed.rows] == pytest.approx([row.cost for row in weights.rows], rel=1e-9)
    other = ocp.scan(MODEL.with_values(x=2), WEIGHTS, ["u", "v"], verify=False, resume=tmp_path)
    assert other.rows[0].cost == pytest.approx(2)


def test_ranges():
    assert read_axes(MODEL, {"B": "0.5:0.1:5"}, None) == {"B": (0.1, 0.2, 0.3, 0.4, 0.5)}
    assert read_axes(MODEL, {"B": "1:100:3:log", "x": "5, 1/4"}, None) == {"B": (1, 10, 100), "x": (0.25, 5)}


@pytest.mark.parametrize(
    ("vary", "via", "message"),
    [
        ({"b": "1,2"}, None, "Did you mean 'B'"),
        ({"B": "1:2"}, None, "LOW:HIGH:COUNT"),
        ({"B": "1:2:0.1"}, None, "number of points"),
        ({"B": "1:2:1"}, None, "from 2"),
        ({"B": "1,nan"}, None, "not a finite number"),
        ({"B": "0:1:3:log"}, None, "positive"),
        ({"B": "1:2:1000", "x": "1:2:1000"}, None, "limit"),
        ({"B": [1], "x": [1], "horizon": [1]}, None, "one or two"),
        ({"horizon": [-1, 0]}, None, "positive"),
        ({"R0": [1]}, None, "--via"),
        ({"R0": [1]}, "B", "epidemic"),
        ({"x": [1]}, "B", "R0 is not varied"),
    ],
)
def test_bad_grids(vary, via, message):
    with pytest.raises(ocp.InputError, match=message):
        ocp.scan(MODEL, vary, via=via)


@pytest.mark.slow
def test_points_equal_separate_solves():
    model = ocp.load("malaria_awareness")
    for row in ocp.scan(model, {"beta1": "0.01:0.2:9"}, "all", jobs=2).rows[1::2]:
        assert row.verdict == "verified"
        assert row.cost == pytest.approx(ocp.solve(model.with_values(row.values), verify=False).cost, rel=1e-5)


def test_a_row_says_how_near_to_an_impossible_limit_one_can_get():
    tables = MODEL.to_dict() | {"constraints": {"end": {"final": "x <= B - 2"}}}
    rows = ocp.scan(ocp.Model.from_dict(tables), {"B": [0.5, 2.5]}, ["all"]).to_dict()["rows"]
    impossible, possible = (row for row in rows if row["policy"] == "all")
    assert impossible["unreachable"]["end"]["nearest"] == pytest.approx(-1, abs=1e-3)
    assert possible["unreachable"] == {}
