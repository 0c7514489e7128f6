import pytest

import ocp
from ocp.model.inputs.schedules import read_schedule

MODEL = ocp.Model.from_dict(
    {
        "horizon": 1,
        "groups": {"age": ["0-4", "adult"], "stage": 2},
        "parameters": {"C[age, age]": 1, "K[stage, stage]": 1, "a": 1},
        "states": {"S[age]": 1},
        "controls": {"v[age]": {"bounds": [0, 1], "unit": "1/day"}},
        "equations": {"S[age]": "-v[age]*S[age]"},
    }
)


@pytest.fixture
def table(tmp_path):
    def table(text):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return tmp_path / "t.csv"

    return table


@pytest.mark.parametrize(
    "text",
    [
        "C[0-4,adult],2\nS[adult],3",
        "name,value\n\"C['0-4', adult]\",2\nS[ adult ](0),3",
        'C["0–4", "adult"];2\ns[Adult];3',
        "C[0-4, adult] 2\nS[adult] 3",
        "C[0-4,adult],S[adult]\n2,3",
    ],
)
def test_members_in_a_table_of_parameters(table, text):
    assert ocp.read_parameters(table(text), MODEL) == {"C[0-4,adult]": 2, "S[adult]": 3}


def test_a_formula_keeps_the_comma_between_numbered_members(table):
    values = ocp.read_parameters(table("K[1,2];0,5\na;4*K[1,2]"), MODEL)
    assert MODEL.with_values(values).values["a"] == 2


def test_members_in_a_schedule(table):
    schedule = read_schedule(table("t,v[ '0-4' ],v[adult] (1/week),S[adult]\n0,1,3.5,9\n1,1,3.5,9"), MODEL)
    assert schedule.values.tolist() == [[1, 1], [0.5, 0.5]]


@pytest.mark.parametrize("heading", ["v", "v[old]"])
def test_a_column_that_names_no_member_is_refused(table, heading):
    with pytest.raises(ocp.InputError, match="is not a control"):
        read_schedule(table(f"t,v[0-4],{heading}\n0,1,1\n1,1,1"), MODEL)
