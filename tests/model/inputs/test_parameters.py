import contextlib
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ocp

SAMPLES = Path(__file__).parents[3] / "data" / "samples"
MODEL = ocp.Model.from_dict(
    {
        "horizon": 10,
        "parameters": {"beta1": 0.5, "mu_v": {"value": 0.1, "range": [0, 1]}, "a": 1, "kk": 1, "KK": 2},
        "states": {"S": 99, "A": 1},
        "controls": {"u": [0, 1]},
        "equations": {"S": "-beta1*S*A", "A": "beta1*S*A - u*A"},
        "epidemic": {"infected": ["A"], "new_infections": {"A": "beta1*S*A"}},
    }
)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "p.csv").write_bytes(text.encode(encoding))
        return ocp.read_parameters(tmp_path / "p.csv", MODEL)

    return read


@pytest.mark.parametrize("name", ["parameters.csv", "parameters_semicolons.csv", "parameters.xlsx"])
def test_the_samples_hold_the_same_values(name):
    expected = {"beta1": 0.3, "mu": 4.25e-5, "gamma": 0.125, "Lambda_v": 1500, "S": 12500, "horizon": 90}
    assert ocp.read_parameters(SAMPLES / name, "dengue_information") == expected


@pytest.mark.parametrize(
    "text",
    [
        "beta1,0.3\nmu_v,0.25",
        "beta1 = 0.3\nmu_v = 1/4\n",
        "beta1   0.3\nmu_v 0.25\n",
        "Table 1, values for 2024\n\nname,value\n beta1 , 0.3 \n\n,\nmu_v,0.25\n",
        "sep=;\nname;value\nbeta1;0,3\nmu_v;0,25\n",
        'Parameter,Value\nβ1,"0,3"\nμv,"0,25"\n',
        "no\tsymbol\tlow\tvalue\thigh\n1\tβ₁\t0.1\t0.3\t0.5\n2\t$\\mu_{v}$\t0.1\t0.25\t0.5\n",
        "Parámetro;Cifra;Unidad\nBETA1;0,3;1/día\nMu_V;25%;1/día\n",
        "value,name\n0.3,beta1\n0.25,mu_v\n",
        ",name,value\n0,beta1,0.3\n1,mu_v,0.25\n",
        "beta1,mu_v\n0.3,0.25\n",
        "| name | value |\n|---|---|\n| beta1 | 0.3 |\n| mu_v | 0.25 |\n",
        '# by "me\nname,value,note\nPeople\nbeta1,0.3,"two\nlines"\nname,value,note\nmu_v,0.25\nSource: a survey\n',
    ],
)
def test_layouts(read, text):
    assert read(text) == {"beta1": 0.3, "mu_v": 0.25}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1253"])
def test_encodings(read, encoding):
    assert read("name;value\r\nβ1;0,3\r\nμ_v;0,25\r\n", encoding) == {"beta1": 0.3, "mu_v": 0.25}


def test_western_code_page(read):
    assert read("name;value\r\nµ_v;2,5 × 10^-1\r\n", "cp1252") == {"mu_v": 0.25}


def test_an_exact_name_beats_another_case_and_formulas_stay_formulas(read):
    assert read("a,2\nA,3\ns(0),4\nbeta1,2*a") == {"a": 2, "A": 3, "S": 4, "beta1": "2*a"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,value\nbeta1,1\nbetta,2", "row 3.*betta.*Did you mean 'beta1'"),
        ("betta,2\nbeta1,1", "row 1.*betta"),
        ("name,value\nbeta1,1\n\nβ1,1", "row 4.*again, after row 2"),
        ("name,value\nKk,1", "row 2.*could be 'kk' or 'KK'"),
        ("name,value\nu,1", "row 2.*control"),
        ("name,value\nbeta1,0,3", "row 2.*split over two columns"),
        ("name,value,unit\nS,10,000\nbeta1,0.3,1/day", "row 2.*split over two columns"),
        ("beta1,0,3\nmu_v,0,25", "decimal comma"),
        ("name,low,high\nbeta1,1,2", "'low' and 'high' could each"),
        ("name,value,value\nbeta1,1,2", "could each"),
        ("name,value (%)\nbeta1,30", "percent"),
        ("name,value\nbeta1,1\nmu_v;2\na,3", "row 3.*not split"),
        ("mu_v;2\nbeta1,1\na,3", "row 1.*no value"),
        ("name,value\nbeta1,\nmu_v,1", "row 2.*missing"),
        ("name,value\nbeta1,1\nS,-5", "row 3.*negative"),
        ("name,value\nhorizon,0", "row 2.*positive"),
        ('name,value,note\nbeta1,1,"open\nmu_v,2,shut\n', "row 2.*quotation mark"),
        ("beta1,mu_v\n1,2\n3,4", "several rows"),
        ("beta1 4.2 × 10^-5", "spaces|no value|could each"),
        ("name,value\n", "no row"),
        ("\n\n", "empty"),
    ],
)
def test_faults_are_named_with_their_row(read, text, message):
    with pytest.raises(ocp.InputError, match=message):
        read(text)


def test_a_value_outside_its_range_is_pointed_out(read, caplog):
    assert read("mu_v,3") == {"mu_v": 3}
    assert "row 1: mu_v = 3 is outside" in caplog.text


def test_a_workbook_with_two_tables_needs_the_sheet_named(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    book.create_sheet("low").append(["beta1", 0.1])
    book.create_sheet("high").append(["beta1", "=9/10"])
    book.save(tmp_path / "p.xlsx")
    with pytest.raises(ocp.InputError, match="'low', 'high'"):
        ocp.read_parameters(tmp_path / "p.xlsx", MODEL)
    assert ocp.read_parameters(f"{tmp_path}/p.xlsx#high", MODEL) == {"beta1": 0.9}


def test_a_damaged_workbook_is_named(tmp_path):
    (tmp_path / "p.xlsx").write_bytes((SAMPLES / "parameters.xlsx").read_bytes()[:900])
    with pytest.raises(ocp.InputError, match="not a readable xlsx"):
        ocp.read_parameters(tmp_path / "p.xlsx", MODEL)


def test_a_data_frame():
    frame = pd.DataFrame({"name": ["beta1", "S"], "value": [0.3, 5]})
    assert ocp.read_parameters(frame, MODEL) == ocp.read_parameters(frame.set_index("name"), MODEL)
    assert ocp.read_parameters(frame, MODEL) == {"beta1": 0.3, "S": 5}


@given(st.lists(st.sampled_from([*',;\t\n\n" =', "beta1", "S", "name", "value", "1", "0.5", "000", "x"]), max_size=14))
def test_any_table_gives_values_or_a_message(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("".join(pieces))
    with contextlib.suppress(ocp.InputError):
        assert ocp.read_parameters(path, MODEL).keys() <= {"beta1", "S"}
