import json
from pathlib import Path

import pytest

import ocp

SOLVE_KEYS = {"model", "policy", "verdict", "cost", "burden", "spending", "outcomes", "horizon", "checks"}
SOLVE_KEYS |= {"constraints", "ipopt"}


def answer(result):
    return json.loads(result.stdout, parse_constant=pytest.fail)


def test_list_names_the_bundled_models(run):
    assert "dengue_information" in run("list").stdout
    assert len(answer(run("list --json"))["models"]) == 5


def test_the_starter_runs_as_it_is_and_with_its_comments_switched_on(run):
    run("new sir.toml")
    assert answer(run("solve sir.toml --json"))["verdict"] == "verified"
    lines = Path("sir.toml").read_text().split("\n")
    Path("on.toml").write_text(
        "\n".join(l[2:] if l.startswith("# [") or (l[2:].split()[1:2] == ["="] and l[0] == "#") else l for l in lines)
    )
    assert len(ocp.load("on.toml").constraints) == 3


def test_new_copies_a_model_and_never_overwrites(run, model_file):
    run("new copy.toml --from dengue_sis")
    assert ocp.load("copy.toml").to_dict() == ocp.load("dengue_sis").to_dict()
    before = model_file.read_text()
    assert "already exists" in run("new m.toml", code=2).stderr
    assert model_file.read_text() == before


def test_show_prints_the_model_and_every_wrong_formula(run, model_file):
    stated = '[pontryagin.adjoints]\nx = "-2"\n[printed.controls]\nu = "lambda_x/B"\n'
    model_file.write_text(model_file.read_text() + stated)
    result = run("show m.toml")
    assert "dx/dt = -u" in result.stdout
    assert "[pontryagin] is wrong: the adjoint of x" in result.stdout
    assert "[printed] is wrong: the control u" in result.stdout
    assert "line 20, [pontryagin.adjoints] x" in result.stderr
    assert [formula["correct"] for formula in answer(run("show m.toml --json"))["formulas"]] == [False, False]


def test_solve_gives_the_designed_keys_and_writes_nothing(run, model_file):
    found = answer(run("solve m.toml --json"))
    assert found.keys() >= SOLVE_KEYS
    assert found["checks"].keys() >= {"sweep_cost", "control_gap"}
    assert (found["verdict"], found["cost"]) == ("verified", pytest.approx(11 / 12))
    assert list(Path().iterdir()) == [Path("m.toml")]


@pytest.mark.parametrize(
    "options", ["--method sweep", "--no-verify --elements 9 --starts 2 --ipopt bundled --time-limit 60"]
)
def test_one_method_alone_is_unverified(run, options):
    found = answer(run(f"solve m.toml --json {options}"))
    assert (found["verdict"], found["cost"]) == ("unverified", pytest.approx(11 / 12, rel=1e-5))


def test_set_wins_over_params_and_ends_an_assumption(run):
    Path("p.csv").write_text("name;value\nb;0,5\nX;7\n")
    result = run("simulate m.toml --params p.csv --set x=2 --policy", "[red]a, b")
    assert "“[red]a, b” has a total cost of 1.91" in result.stdout
    assert "assumed" not in result.stdout
    assert "assumed, not taken from a source: B = 1" in run("simulate m.toml").stdout


def test_a_budget_shows_its_shadow_price(run):
    """The cost is 1 + b - 2 sqrt(b/12), whose slope at b = 1/48 is -1."""
    status = answer(run("solve m.toml --budget 1/48 --json"))["constraints"]["budget"]
    assert (status["active"], status["shadow_price"]) == (True, pytest.approx(-1, rel=1e-3))
    assert "shadow price" in run("solve m.toml --budget 1/48").stdout


def test_switching_times_are_listed(run, model_file):
    model_file.write_text(model_file.read_text().replace("B*u^2", "B*u/4"))
    assert "0.75" in run("solve m.toml").stdout.split("Switching times")[1]


def test_an_exported_trajectory_gives_the_cost_again(run):
    solved = answer(run("solve m.toml --json --out out"))
    assert Path("out/trajectory.csv").read_text().startswith("t,x,u,lambda_x,cases\n")
    assert {"run.json", "states.png", "controls.png", "cumulative_cost.png"} <= {p.name for p in Path("out").iterdir()}
    assert json.loads(Path("out/run.json").read_text())["options"]["method"] == "collocation"
    replayed = answer(run("simulate m.toml --schedule out/trajectory.csv --json"))
    assert replayed["cost"] == pytest.approx(solved["cost"], rel=1e-10)


def test_compare(run):
    found = answer(run("compare m.toml --json --jobs 1 --policies", "[red]a, b,best"))
    assert [policy["policy"] for policy in found["policies"]] == [found["cheapest"], "[red]a, b", "none"]
    assert all(policy.keys() >= SOLVE_KEYS | {"averted", "status", "icer"} for policy in found["policies"])
    text = run("compare m.toml --jobs 1 --budget 0.05 --willingness-to-pay 2 --every 0.5").stdout
    assert "Ruled out: against the budget of 0.05, “[red]a, b” comes to 0.0625" in text
    assert "the most cost-effective option of those that keep the limits is “best”" in text
    assert "Controls of best, every 0.5" in text


def test_ties_are_shown_as_ties(run):
    text = run("compare m.toml --jobs 1 --policies best,u --no-verify").stdout
    assert "It ties with using u" in text
    assert text.count("1 (tie)") == 2
    assert text.count("0.500 per case  a best buy") == 2


def test_scan(run):
    rows = answer(run("scan m.toml --vary B=1:2:2 --vary x=1,3 --policies best --no-verify --jobs 1 --json"))["rows"]
    assert all(row.keys() >= SOLVE_KEYS | {"values", "peaks"} for row in rows)
    assert (rows[-1]["values"], rows[-1]["cost"]) == ({"B": 2, "x": 3}, pytest.approx(3 - 1 / 24))
    result = run("scan m.toml --vary horizon=0,1 --policies best --no-verify --jobs 1", code=1)
    assert "0.916666" in result.stdout
    assert "2 of 4 solves failed" in result.stderr


def test_a_failure_exits_1_with_no_cost_and_no_files(run, model_file):
    model_file.write_text(model_file.read_text() + '[constraints]\nend = { final = "x <= -5" }\n')
    result = run("solve m.toml --json --out out", code=1)
    assert (answer(result)["verdict"], answer(result)["cost"]) == ("failed", None)
    assert "end" in result.stderr
    assert not Path("out").exists()
    assert "No policy has an answer" in run("compare m.toml --jobs 1 --out out", code=1).stdout
