"""Invented tables in the forms that surveillance systems export. The model starts on Monday, 21 December 2020."""

import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ocp
from ocp.model.inputs.surveillance.reader import Selection, read_surveillance

START = datetime.date(2020, 12, 21)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """The (start, end, value) of each series' rows, and all that was said. A `|` ends a line."""
    path = tmp_path_factory.mktemp("tables") / "d.csv"

    def read(text, entry=None, name="cases", **options):
        path.write_text(text.replace("|", "\n"), encoding="utf-8")
        observations = {name: {"noise": "poisson", **(entry or {"new": "1"})}}
        tables = {"groups": {"age": ["child", "old"]}, "states": {"x": 1}, "equations": {"x": "0"}}
        model = ocp.Model.from_dict({"horizon": 9, "start": START, "observations": observations, **tables})
        found = read_surveillance(path, model, Selection(**options))
        rows = [row for one in found.series for row in zip(one.starts, one.ends, one.values, strict=True)]
        return rows, " ".join([*found.notes, *found.warnings])

    return read


@settings(max_examples=30)
@given(
    days=st.sets(st.integers(0, 900), max_size=6),
    form=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%Y-%m-%dT00:00:00", "%Y%m%d"]),
)
def test_a_date_is_the_same_day_in_any_form_and_order(read, days, form):
    # Day 1 is the 22nd, which shows the order of day and month.
    lines = [f"{START + datetime.timedelta(day):{form}},{day}" for day in days | {1}]
    assert read("|".join(["date,cases", *lines]), {"level": "x"})[0] == [(day, day, day) for day in sorted(days | {1})]


@pytest.mark.parametrize(
    ("text", "options", "rows", "said"),
    [
        ("week,cases|2020-W53,1|2021-W01,2", {}, [(7, 14, 1), (14, 21, 2)], "ISO weeks"),
        ("week,cases|2020-W53,1|2021-W01,2", {"weeks": "cdc"}, [(6, 13, 1), (13, 20, 2)], "CDC weeks"),
        ("year,MMWR week,cases|2021,1,1|2021,2,2", {}, [(13, 20, 1), (20, 27, 2)], "CDC weeks"),
        ("month,cases|Jan 2021,1|Feb 2021,2", {}, [(11, 42, 1), (42, 70, 2)], "months"),
        ("start,end,cases|2021-01-01,2021-01-31,1|2021-02-01,2021-02-07,2", {}, [(11, 42, 1), (42, 49, 2)], "covers"),
        ("date,cases|01/02/2021,1|02/02/2021,2", {"dates": "day-first"}, [(41, 42, 1), (42, 43, 2)], "01 February"),
        ("week_start,cases|2021-01-04,1|2021-01-11,2", {}, [(7, 14, 1), (14, 21, 2)], "give --dated start"),
        ("week_start,cases|2021-01-04,1|2021-01-11,2", {"dated": "start"}, [(14, 21, 1), (21, 28, 2)], "time begins"),
        ("t,cases|1,4|2,NA|3,|4,6|Grand Total,10", {}, [(0, 1, 4), (3, 4, 6)], "row 6, with a total"),
        ("t,cases|1,4|2,5|5,6", {}, [(0, 1, 4), (1, 2, 5), (2, 5, 6)], "--absent zero"),
        ("t,cases|1,4|2,5|4,6", {"absent": "zero"}, [(0, 1, 4), (1, 2, 5), (2, 3, 0), (3, 4, 6)], "count as zero"),
        ("t,town,cases|1,a,1|1,b,2|2,a,3|2,b,4", {"where": {"town": "B"}}, [(0, 1, 2), (1, 2, 4)], "'t'"),
        (
            "week,cases|2020-W52,1|2021-W01,2|2021-W02,3",
            {"rows_from": "2020-W53"},
            [(14, 21, 2), (21, 28, 3)],
            "lacks 1 row",
        ),
    ],
)
def test_each_row_covers_its_period(read, text, options, rows, said):
    found, words = read(text, **options)
    assert found == rows
    assert said in words


@settings(max_examples=30)
@given(st.lists(st.integers(0, 50), min_size=4, max_size=12), st.data())
def test_a_total_that_falls_loses_no_case(read, counts, data):
    totals = [sum(counts[:index]) for index in range(len(counts) + 1)]
    totals[data.draw(st.integers(1, len(counts) - 2))] += 1000
    rows, said = read("|".join(["t,cases", *(f"{t},{total}" for t, total in enumerate(totals))]), {"cumulative": "1"})
    assert all(value == sum(counts[int(start) : int(end)]) for start, end, value in rows)
    assert sum(value for *_, value in rows) == sum(counts)
    assert "falls in row" in said


@pytest.mark.parametrize(
    "text",
    [
        "t,cases[child],cases[old]|1,1,3|2,2,4",
        "t,Cases (old),Cases (child)|1,3,1|2,4,2",
        "t,child,old|1,1,3|2,2,4",
        "t,age,cases|1,old,3|1,child,1|2,child,2|2,old,4",
    ],
)
def test_groups_come_in_wide_or_long_form(read, text):
    assert read(text, name="cases[age]")[0] == [(0, 1, 1), (1, 2, 2), (0, 1, 3), (1, 2, 4)]


def test_the_option_dated_replaces_that_of_the_model(read):
    assert read("t,cases|1,4|2,5", {"new": "1", "dated": "start"}, dated="end")[0] == [(0, 1, 4), (1, 2, 5)]


@pytest.mark.parametrize("kind", ["new", "level"])
@pytest.mark.parametrize(("value", "is_count"), [(-99, True), (-0.4, False)])
def test_a_negative_count_under_normal_noise_is_kept_with_a_warning(read, kind, value, is_count):
    rows, said = read(f"t,cases|1,4|2,{value}|3,6", {kind: "1", "noise": "normal", "sd": 1})
    assert [value for *_, value in rows] == [4, value, 6]
    assert ("negative in row 3" in said) == is_count


@pytest.mark.parametrize("label", ["São\u00a0João", "São  João", "Sa\u0303o Joa\u0303o"])
def test_labels_that_look_the_same_are_the_same(read, label):
    rows, _ = read(f"t,town,cases|1,{label},4|2,São João,5|2,Faro,9", where={"town": "São João"})
    assert rows == [(0, 1, 4), (1, 2, 5)]


@pytest.mark.parametrize(
    ("chosen", "other", "is_near"),
    [
        ("São João", "SÃO JOÃO", True),
        ("São João", "Sao-Joao", True),
        ("4", "04", True),
        ("1-4", "14", False),
        ("São João", "Faro", False),
    ],
)
def test_rows_left_out_for_their_spelling_get_a_warning(read, chosen, other, is_near):
    rows, said = read(f"t,kind,cases|1,{other},4|2,{chosen},5|3,{chosen},6", where={"kind": chosen})
    assert rows == [(1, 2, 5), (2, 3, 6)]
    assert (f'Rows with "{other}"' in said) == is_near


def test_one_member_does_not_take_the_column_of_another(read):
    with pytest.raises(ocp.InputError, match=r"no column 'cases\[old\]'"):
        read("t,cases[child]|1,1|2,2", name="cases[age]")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,cases|01/02/2021,1|02/02/2021,2", "row 2, column 'date'.*--dates day-first"),
        ("date,nr,cases|01/02/2021,1,1|02/02/2021,2,2|03/02/2021,3,5", r"has the time \('nr'\), choose"),
        ("date,cases|44200,1|44201,2", "row 2, column 'date': 44200 looks like a spreadsheet's number for a date"),
        ("onset date,report date,cases|2021-01-01,2021-01-03,1|2021-01-02,2021-01-04,1", "--time COLUMN: 'onset date'"),
        ("week,cases|2021-W52,1|2021-W53,2", "row 3.*2021 has no week 53"),
        ("t,cases|1,<5|2,7", "row 2.*is a limit"),
        ("t,kind,town,cases|1,x,a,1|1,x,b,1|1,y,c,1|2,x,a,1|2,x,b,1|2,y,c,1", "rows 2, 3, 4.*with --where town=a$"),
    ],
)
def test_what_is_in_doubt_is_refused(read, text, message):
    with pytest.raises(ocp.InputError, match=message):
        read(text)
