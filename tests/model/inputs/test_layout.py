import contextlib

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

import ocp

MODEL = ocp.Model.from_dict(
    {
        "horizon": 10,
        "time_unit": "day",
        "parameters": {
            "b": {"value": 0.5, "unit": "1/day"},
            "g": {"value": 0.1, "unit": "1/day"},
            "cover": {"value": 50, "unit": "%"},
            "life": 70,
            "p": 0.1,
            "d": 0.1,
        },
        "states": {"S": {"initial": 99, "unit": "people"}, "I": 1},
        "controls": {"u": [0, 1]},
        "equations": {"S": "-b*S*I", "I": "b*S*I - (g + u)*I"},
    }
)


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "p.csv").write_text(text, encoding="utf-8")
        return ocp.read_parameters(tmp_path / "p.csv", MODEL)

    return read


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (",mean,se,p value\nb,0.4,0.02,0.001", "mean"),
        (",Estimate,Std. Error,t value,Pr(>|t|)\nb,0.4,0.02,20,0.001", "Estimate"),
        ("name,median,p\nb,0.4,0.001", "median"),
        ("name,Lower value,Mean,Value (max)\nb,0.1,0.4,0.9", "Mean"),
        (",mean,sd,2.5%,97.5%\nb,0.4,0.1,0.2,0.6", "mean"),
        ("name,Rate,Foo\nb,fitted,0.4", "Foo"),
        ("name,Rate,Ref.\nb,0.4,17", "Rate"),
        ("name,Estimate (95% CI),Year\nb,0.4 (0.2-0.6),2019", "Estimate (95% CI)"),
        ('"low"\t"value"\t"high"\n"b"\t0.1\t0.4\t0.9', "value"),
        ('"value" "sd"\n"b" 0.4 0.1', "value"),
        ('"name" "value"\n"1" "b" 0.4', "value"),
        ("name\tvalue\nb\t0.4\t17", "value"),
    ],
)
def test_the_column_of_values_is_named_where_others_hold_numbers(read, caplog, text, column):
    assert read(text) == {"b": 0.4}
    assert f"taken from column '{column}'" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "name,High season\nb,0.4",
        "b,0.4,10 days of illness",
        "name,value,unit,source\nb,0.4,1/day,[2]",
        "b,0.4,per day",
        "name,value\nb,0.4 (0.2, 0.6)",
        "b,0.4,1st wave",
    ],
)
def test_a_plain_table_gets_no_warning(read, caplog, text):
    assert read(text) == {"b": 0.4}
    assert not caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "Parameter,Value,State,Initial value\nb,0.4,S,80\ng,0.2",
        "name,value,unit,,name,value,unit\nb,0.4,1/day,,S,80,people\n,,,,g,1.4,1/week",
        "value,name,value,name\n0.4,b,80,S\n0.2,g",
        "b;0.4;g;0.2;S(0);80",
        "name,value,compartment,n\nb,0.4,S,3\ng,0.2,I,4\nS,80",
        "b,0.4,S\ng,0.2,I\nS,80",
        "name,value,affects\nb,0.4,S\ng,0.2,I\nS,80",
    ],
)
def test_tables_side_by_side_are_all_read(read, text):
    assert read(text) == {"b": 0.4, "g": 0.2, "S": 80}


@pytest.mark.parametrize(
    ("text", "values", "warning"),
    [
        ("name,value,unit\nb,73,1/year", {"b": 0.2}, "divided by 365"),
        ("name,value,units\nb,7,% per week", {"b": 0.01}, "divided by 700"),
        ("name,value (per week)\nb,1.4", {"b": 0.2}, "divided by 7"),
        ("b,1.4,week⁻¹", {"b": 0.2}, "divided by 7"),
        ("name,value,unit\nhorizon,2,weeks", {"horizon": 14}, "multiplied by 7"),
        ("name,value,unit\nS,2,million people", {"S": 2e6}, "converted"),
        ("name,value,unit\np,57,%", {"p": 0.57}, "divided by 100"),
        ("name,value,unit\np,57%,%", {"p": 0.57}, ""),
        ("name,value,unit\ncover,57,%", {"cover": 57}, ""),
        ("name,value\ncover,57%", {"cover": 57}, "multiplied by 100"),
        ("name,value,unit\nlife,60,years", {"life": 60}, "no unit to convert to"),
        ("name,value,unit\nS,5,mosquitoes", {"S": 5}, "where the model has 'people'"),
        ("name,value,unit\nS,5,persons\nb,1,-", {"S": 5, "b": 1}, ""),
        ("b,0.4,annual deaths,[10]", {"b": 0.4}, ""),
        ("name,value (Table 10)\nb,0.4", {"b": 0.4}, ""),
        ("name,value (year 1)\nb,0.4", {"b": 0.4}, ""),
        ("name,value (per day)\nb,0.4\nhorizon,5", {"b": 0.4, "horizon": 5}, ""),
        ("b,0.4/d", {"b": "0.4/d"}, "If it means day"),
    ],
)
def test_units_are_checked_against_the_models(read, caplog, text, values, warning):
    assert read(text) == values
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,Rate,Ref\nb,0.4 per day,17", "row 2, b.*units"),
        ("name,Rate,Bron\nb,0.4 per day,17", "'Rate' and 'Bron' could each"),
        ("name,p-value\nb,0.01", "'p-value' does not seem to hold values"),
        ("name,mean,median\nb,0.4,0.3", "could each"),
        ("guess\tvalue\nb\t0.1\t0.4", "one cell more than the header"),
        ("name Lower bound value upper\nb 0.1 0.4 0.9", "more headings than columns"),
        ("name,value,unit\ng,5,days", "row 2, g.*'days' cannot be converted.*1/day"),
        ("name,value,unit\nb,2*g,1/year", "formula cannot be converted"),
        ("name,value,unit\nS,90,%", "share of some total"),
        ("name,value,unit\nS,90,per 1000 people", "share of some total"),
        ("name,value (×10^3)\nb,4", "scaled"),
        ("name,value,name,value\nb,0.4,SS,80\ng,0.2,I,2", "row 2.*SS"),
    ],
)
def test_doubtful_tables_are_refused(read, text, message):
    with pytest.raises(ocp.InputError, match=message):
        read(text)


def test_a_workbooks_raised_digits_and_percentages_keep_their_meaning(tmp_path):
    def raised(base, exponent):
        return CellRichText(base, TextBlock(InlineFont(vertAlign="superscript"), exponent))

    book = openpyxl.Workbook()
    rows = [["name", "value", "unit"], ["S", raised("10", "5")], ["g", raised("2 × 10", "−3")], ["p", 0.3, "%"]]
    for row in [*rows, ["b", 1.4, raised("week", "-1")]]:
        book.active.append(row)
    book.active["B4"].number_format = "0%"
    book.save(tmp_path / "p.xlsx")
    assert ocp.read_parameters(tmp_path / "p.xlsx", MODEL) == {"S": 1e5, "g": 0.002, "p": 0.3, "b": 0.2}


CELLS = ["", "b", "g", "S", "name", "value", "mean", "min", "unit", "ref", "1", "0.5", "%", "1/year", "2 (1-3)", "x["]


@given(st.lists(st.lists(st.sampled_from(CELLS), max_size=5), max_size=4), st.sampled_from(",\t "))
def test_any_grid_gives_values_or_a_message(tmp_path_factory, rows, delimiter):
    path = tmp_path_factory.getbasetemp() / "grid.csv"
    path.write_text("\n".join(map(delimiter.join, rows)))
    with contextlib.suppress(ocp.InputError):
        assert ocp.read_parameters(path, MODEL).keys() <= {"b", "g", "S"}
