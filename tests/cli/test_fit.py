import json
import math
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

from ocp.studies.fitting import posterior

MODEL = """\
horizon = 2
start = 2027-01-04
[parameters]
a = { value = 1, fit = [0.01, 100], description = "<b>arrivals</b> & 5% more" }
twice = "2*a"
[states]
x = 0
[equations]
x = "a"
[cost]
burden = "x"
[observations]
cases = { new = "a", noise = "poisson" }
"""
COUNTS = "date,cases\n2027-01-05,18\n2027-01-06,23\n2027-01-07,19\n"


@pytest.fixture
def fit(run):
    def fit(options="", model=MODEL, counts=COUNTS, code=0):
        Path("f.toml").write_text(model)
        Path("d.csv").write_text(counts)
        return run(f"fit f.toml d.csv {options}", code=code)

    return fit


def test_the_estimates_go_into_a_report_and_into_other_commands(fit, run):
    found = json.loads(fit("--json --out out").stdout)
    assert (found["points"], found["estimates"]["twice"]["identifiable"]) == (3, True)
    assert found["estimates"]["twice"]["value"] == pytest.approx(40, rel=1e-4)
    # The integral of a t from 0 to 2.
    assert json.loads(run("simulate f.toml --params out/parameters.csv --json").stdout)["cost"] == pytest.approx(
        40, 1e-4
    )
    band = pd.read_csv("out/predictions.csv")[["low", "high"]].to_numpy().tolist()
    assert band == [stats.poisson.ppf([0.025, 0.975], 20).tolist()] * 3
    assert "&lt;b&gt;arrivals&lt;/b&gt; &amp; 5% more" in Path("out/report.html").read_text(encoding="utf-8")
    assert r"\& 5\% more" in Path("out/tables.tex").read_text(encoding="utf-8")


def test_a_date_can_begin_its_period(fit):
    counts = "week_start,cases\n2027-01-04,14\n2027-01-11,21\n2027-01-20,34\n"
    found = json.loads(fit("--dated start --json", counts=counts).stdout)
    # 69 cases in 7 + 9 + 9 days.
    assert (found["points"], found["estimates"]["a"]["value"]) == (3, pytest.approx(69 / 25, rel=1e-4))


@pytest.mark.slow
def test_draws_have_a_column_for_each_fitted_name_and_no_other(fit):
    fit("--draws 300 --out out")
    draws = pd.read_csv("out/draws.csv")
    assert (list(draws), len(draws)) == (["a"], 300)
    assert draws["a"].std() == pytest.approx(math.sqrt(60) / 3, rel=0.15)


def test_draws_that_have_not_converged_cannot_be_taken_for_good_ones(fit, monkeypatch):
    monkeypatch.setattr(posterior, "BATCH_STEPS", 10)
    monkeypatch.setattr(posterior, "MOST_STEPS", 10)
    found = json.loads(fit("--draws 5 --json --out out", code=1).stdout)
    assert found["sampling"]["converged"] is False
    assert [path.name for path in Path("out").glob("draws*")] == ["draws_not_converged.csv"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"counts": COUNTS.replace("23", "-23")}, "row 3, column 'cases': -23 is negative"),
        ({"counts": COUNTS.replace("cases", "deaths")}, "row 1: there is no column 'cases'"),
        (
            {"counts": COUNTS.replace("01-05", "01-02")},
            "row 2, column 'date': 2027-01-02 is before the model's `start`",
        ),
        ({"model": MODEL.replace("fit = [0.01, 100], ", "")}, "nothing to fit. Give a parameter or a state bounds"),
        ({"model": MODEL.partition("[observations]")[0]}, "nothing to fit to. Add [observations]"),
        ({"options": "--rows-from 2027-02-01"}, "nothing to fit. The rows run from 2027-01-05 to 2027-01-07"),
        ({"options": "--fix a"}, "With a fixed, there is nothing to fit"),
        ({"options": "--draws 0"}, "draws must be a whole number"),
    ],
)
def test_bad_input_names_its_place_and_cause(fit, given, message):
    assert message in " ".join(fit(**given, code=2).stderr.split())
