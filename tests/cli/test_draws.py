"""With B = 1 or 3, the mean cost is that of B = 2."""

import json
from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture
def draws(model_file):
    Path("draws.csv").write_text("B\n1\n3\n")


def test_solve(run, draws):
    found = json.loads(run("solve m.toml --draws draws.csv --value-of-information --jobs 1 --json --out plan").stdout)
    spread = found["uncertainty"]
    assert (found["verdict"], spread["draws"], spread["scenarios"]) == ("verified", 2, 2)
    assert [found["cost"], spread["cost"]["mean"]] == pytest.approx([1 - 1 / 24] * 2, rel=1e-7)
    assert spread["nominal_plan_cost"] == pytest.approx(1, rel=1e-5)
    assert spread["perfect_information_cost"] == pytest.approx(1 - (1 / 12 + 1 / 36) / 2, rel=1e-6)
    assert list(pd.read_csv("plan/by_draw.csv")["cost"]) == pytest.approx([1 - 3 / 48, 1 - 1 / 48], rel=1e-5)
    assert "means over 2 draws" in Path("plan/report.html").read_text(encoding="utf-8")


def test_simulate(run, draws):
    found = json.loads(run("simulate m.toml --draws draws.csv --json --policy", "[red]a, b").stdout)
    assert found["cost"] == pytest.approx(1 - 1 / 8 + 2 / 16)


def test_compare(run, draws):
    found = json.loads(run("compare m.toml --draws draws.csv --jobs 1 --json --out report").stdout)
    cheapest = {policy["policy"]: policy["uncertainty"]["cheapest"] for policy in found["policies"]}
    # The two tie at B = 1, and share that draw.
    assert cheapest == {"none": 0, "best": 0.75, "[red]a, b": 0.25}
    assert found["acceptability"][0]["probability"]["none"] == 1


def test_replanning(run):
    """From t = 1/2 on, the optimum is as before, and saves the integral of (1 - t)^2/4."""
    Path("done.csv").write_text("t,u\n0,0\n0.5,0\n")
    found = json.loads(run("solve m.toml --after done.csv --json").stdout)
    assert (found["verdict"], found["cost"]) == ("verified", pytest.approx(1 - 1 / 96, rel=1e-7))


def test_a_missing_table_of_draws(run):
    assert "nowhere.csv" in run("solve m.toml --draws nowhere.csv", code=2).stderr
