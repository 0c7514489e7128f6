import csv
import json
import math
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import ocp

RESULTS = Path(__file__).parents[3] / "results"
DECAY = {
    "horizon": 2,
    "parameters": {"k": 1, "beta": 0.5},
    "states": {"x": 1},
    "controls": {"u": [0, 1]},
    "equations": {"x": "beta*x - (k + u)*x"},
    "cost": {"burden": "x", "spending": "u^2"},
    "outcomes": {"cases": "beta*x"},
    "epidemic": {"infected": ["x"], "new_infections": {"x": "beta*x"}},
}
PARTS = {
    "fixed": {"run": "compare", "policies": {"half": {"u": 0.5}, "a+b": {"u": 1}, "same": {"u": "1/2 + 1e-9"}}},
    "rates": {"run": "simulate", "vary": {"k": [1, 2, 3]}},
    "grid": {"run": "scan", "vary": {"R0": [0.25, 0.5]}, "via": "beta", "policies": ["none"]},
}
CLAIMS = {
    "integral": ({"holds_if": "fixed.half.total.x == 1 - exp(-2)"}, "holds"),
    "quoted": ({"holds_if": ["fixed.'a+b'.mean.u == 1", "fixed.'a+b'.at_upper.u > 0.9*x"]}, "holds"),
    "reversed": ({"holds_if": "fixed.half.cases > fixed.none.cases"}, "fails"),
    "mixed": ({"holds_if": ["fixed.half.spending == 0.5", "fixed.none.spending > 1"]}, "holds in part"),
    "tie": ({"holds_if": "fixed.same.cases - fixed.half.cases < 0"}, "too close to call"),
    "rounded": ({"printed": {"fixed": {"none": {"final": {"x": 0.37}}}}, "tolerance": 0.01}, "holds"),
    "misprinted": ({"printed": {"fixed": {"none": {"final": {"x": 0.37}}}}}, "fails"),
    "somewhere": ({"holds_if": "rates.final.x < 0.1"}, "holds in part"),
    "filtered": ({"holds_if": "rates.final.x < 0.1", "where": "rates.k > 1"}, "holds"),
    "nowhere": ({"holds_if": "rates.final.x < 0.1", "where": "rates.k > 5"}, "not computed"),
    "scanned": ({"holds_if": "grid.none.cost == (1 - exp(2*(grid.R0 - 1)))/(1 - grid.R0)"}, "holds"),
    "undefined": ({"holds_if": "fixed.none.icer > 0"}, "not computed"),
}


def with_study(parts, **claims):
    return ocp.Model.from_dict(
        {**DECAY, "study": {**parts, "claims": {k: {"says": k, **c} for k, c in claims.items()}}}
    )


@pytest.fixture(scope="module")
def reproduced():
    return pickle.loads(pickle.dumps(ocp.reproduce(with_study(PARTS, **{name: c for name, (c, _) in CLAIMS.items()}))))


def test_each_verdict_is_computed(reproduced):
    found = {claim.name: claim.verdict for claim in reproduced.studies["model"].claims}
    assert found == {name: verdict for name, (_, verdict) in CLAIMS.items()}
    assert reproduced.failures == ()


def test_along_a_part_the_worst_point_is_shown(reproduced):
    [[finding]] = [claim.findings for claim in reproduced.studies["model"].claims if claim.name == "somewhere"]
    assert (finding.left, finding.detail) == (pytest.approx(math.exp(-1)), "holds at 2 of 3 points; least so at k = 1")
    assert json.loads(json.dumps(reproduced.to_dict(), allow_nan=False))["studies"][0]["model"] == "model"


def test_a_part_runs_with_its_own_values():
    parts = {"low": {"run": "analyze", "set": {"k": 2}}}
    found = ocp.reproduce(
        with_study(parts, r0={"holds_if": ["low.R0 == 0.25", "low.eigenvalue.disease_free.1 == -1.5"]})
    )
    assert [claim.verdict for claim in found.studies["model"].claims] == ["holds"]


def test_a_solve_that_fails_is_listed_and_decides_no_claim():
    parts = {"wild": {"run": "simulate", "set": {"beta": 1e6}}}
    found = ocp.reproduce(with_study(parts, small={"holds_if": "wild.cost < 1"}))
    assert "part wild: 1 of 1 solves failed" in found.failures[0]
    assert found.studies["model"].claims[0].verdict == "not computed"


@pytest.mark.parametrize(
    ("parts", "claim", "message"),
    [
        (PARTS, "fixed.half.cots < 1", r"claims.c.holds_if.*Did you mean 'fixed.half.cost'"),
        (PARTS, "fixed.half.cost < bta", "Did you mean 'beta'"),
        (PARTS, "rates.cost < grid.none.cost", "along both"),
        ({"a": {"run": "compare", "policies": ["v"]}}, "a.none.cost < 1", r"\[study\] a: unknown policy 'v'"),
        ({"a": {"run": "compare", "policies": {"p": {"u": 7}}}}, "a.none.cost < 1", "outside the bounds"),
        ({"a": {"run": "analyze", "set": {"z": 1}}}, "a.R0 < 1", "cannot set 'z'"),
        ({"a": {"run": "analyze", "contours": [{"k": [1, 0], "beta": [0, 1]}]}}, "a.R0 < 1", "LOW below HIGH"),
        ({"a": {"run": "analyze", "contours": [1, 2]}}, "a.R0 < 1", "NAME,NAME"),
        ({"a": {"run": "analyze", "contours": [[1, 2]]}}, "a.R0 < 1", "NAME,NAME"),
        ({"a": {"run": "sensitivity", "outputs": ["z"]}}, "a.z.k < 1", "unknown output"),
        ({"a": {"run": "simulate", "states": ["z"]}}, "a.cost < 1", "not a state"),
    ],
)
def test_a_wrong_name_is_refused_before_anything_runs(parts, claim, message):
    ran = []
    with pytest.raises(ocp.InputError, match=message):
        ocp.reproduce(
            with_study({"first": {"run": "simulate"}, **parts}, c={"holds_if": claim}),
            progress=lambda *a: ran.append(a),
        )
    assert ran == []


def test_a_model_without_a_study_is_told_how_to_add_one():
    with pytest.raises(ocp.InputError, match=r"\[study.policies\]"):
        ocp.reproduce(ocp.Model.from_dict(DECAY))


def test_the_committed_results_are_small_and_indexed():
    files = [path for path in RESULTS.rglob("*") if path.is_file()]
    assert sum(path.stat().st_size for path in files) < 5_000_000
    index = (RESULTS / "README.md").read_text(encoding="utf-8")
    assert [
        folder.name for folder in RESULTS.iterdir() if folder.is_dir() and f"({folder.name}/README.md)" not in index
    ] == []


def test_the_committed_results_are_of_the_present_model_files():
    recorded = json.loads((RESULTS / "run.json").read_text(encoding="utf-8"))["options"]["models"]
    assert len(recorded) == 5
    assert recorded == {name: ocp.load(name).to_dict() for name in recorded}


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def number(cell):
    try:
        return float(cell)
    except ValueError:
        return None


@pytest.mark.slow
def test_the_committed_results_are_current(tmp_path):
    """If this fails after a change that is meant, run `ocp reproduce --out results`."""
    # results/ is made with the bundled IPOPT. Another build differs in controls on which the cost hardly depends.
    command = "import sys; sys.modules['cyipopt'] = None; from ocp.cli import main; main()"
    arguments = ["reproduce", "--jobs", "1", "--out", tmp_path / "results"]
    subprocess.run([sys.executable, "-c", command, *arguments], check=True, cwd=tmp_path)
    fresh, kept = (sorted(p.relative_to(root) for p in root.rglob("*.*")) for root in (tmp_path / "results", RESULTS))
    assert fresh == kept
    # These hold the solver's own diagnostics, or rounded text of numbers that other tables hold in full.
    tables = [
        path for path in kept if path.suffix == ".csv" and not path.stem.startswith(("evidence", "prcc_", "switch"))
    ]
    differences = []
    for path in tables:
        new, old = rows_of(tmp_path / "results" / path), rows_of(RESULTS / path)
        assert len(new) == len(old), path
        # Rounding decides the order of policies that tie. Their ranks are still compared.
        new, old = (sorted(rows, key=lambda row: row.get("policy", "")) for rows in (new, old))
        for column in old[0].keys() - {"notes", "expected", "difference", "p"} if old else ():
            sizes = [abs(number(row[column]) or 0) for row in old]
            share = 1e-5 if column == "cost" or column.startswith("cost_") else 2e-3
            # A difference of two totals, or what is next to nothing in its column, is known only to that column's size.
            floor = 0 if share == 1e-5 else 1e-4 * max(sizes) if path.stem != "conditions" else 1e-9
            for before, after in ((a[column], b[column]) for a, b in zip(old, new, strict=True)):
                a, b = number(before), number(after)
                if before != after and (None in (a, b) or not math.isclose(a, b, rel_tol=share, abs_tol=floor)):
                    differences.append((str(path), column, before, after))
    assert len(tables) > 50
    assert differences == []
