import json
import re

import pytest
from click.testing import CliRunner

import ocp
from ocp.cli.app import app

SIS = """
title = "<script>$x^$ & co"
horizon = 20
[parameters]
beta = { value = 0.5, description = "$x^$ <b>", assumed = "a guess" }
gamma = 0.25
[states]
I = 0.01
[controls]
u = [0, 1]
[equations]
I = "beta*I*(1 - I) - (gamma + u)*I"
[cost]
burden = "I"
spending = "u^2"
[epidemic]
infected = ["I"]
new_infections = { I = "beta*I*(1 - I)" }
[pontryagin.controls]
u = "lambda_I*I/2"
"""
STUDY = """
[study.course]
run = "simulate"
vary = { beta = [0.1, 0.5] }
[study.steady]
run = "analyze"
contours = ["beta,gamma"]
bifurcation = "beta"
omit = ["contour_*", "elasticities", "controlled_R0"]
[study.ranks]
run = "sensitivity"
samples = 30
[study.claims.half]
says = "Half are <i>infected</i> | in the end."
holds_if = "steady.endemic.I == 0.5"
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(command, text=SIS):
        (tmp_path / "sis.toml").write_text(text)
        return CliRunner().invoke(app, command.split())

    return invoke


def test_analyze_gives_the_agreed_keys(run):
    found = json.loads(run("analyze sis.toml --json --time-limit 0 --set beta=1 --control u=0.25").stdout)
    assert (found["R0"], found["printed_R0"], found["disease_free"]) == (pytest.approx(2), None, {"I": 0})
    [endemic] = found["endemic"]
    assert (endemic["state"], endemic["stable"]) == ({"I": pytest.approx(0.5)}, True)
    assert endemic["eigenvalues"] == [[pytest.approx(-0.5), 0]]
    assert found["elasticities"]["R0"] == pytest.approx({"beta": 1, "gamma": -0.5})


def test_sensitivity_gives_the_agreed_keys(run):
    done = run(
        "sensitivity sis.toml --json --parameters beta,gamma --outputs R0 --outputs peak:I --samples 40 --jobs 1"
    )
    found = json.loads(done.stdout)["prcc"]
    assert list(found) == ["R0", "peak:I"]
    entry = found["R0"]["gamma"]
    assert entry["low"] < entry["value"] < entry["high"] < -0.9
    assert entry["p"] < 1e-6


def test_sensitivity_exits_1_if_every_run_fails(run):
    done = run("sensitivity sis.toml --outputs I --samples 6", SIS.replace('I = "beta*I*(1 - I) -', 'I = "log(-I) -'))
    assert (done.exit_code, "6 of 6 runs failed" in done.stderr) == (1, True)


def test_audit_exits_1_only_for_a_wrong_pontryagin_formula(run):
    wrong = SIS.replace("I/2", "I")
    done = run("audit sis.toml --json", wrong)
    [formula] = json.loads(done.stdout)["formulas"]
    assert (done.exit_code, "line 20, [pontryagin.controls] u is wrong" in done.stderr) == (1, True)
    assert [formula[key] for key in ("table", "kind", "name", "correct")] == ["pontryagin", "control", "u", False]
    assert run("audit sis.toml --time-limit 0", SIS.replace("lambda_I*I/2", formula["expected"])).exit_code == 0
    recorded = run("audit sis.toml --no-sweep --time-limit 0", wrong.replace("pontryagin", "printed"))
    assert (recorded.exit_code, "stated minus right" in recorded.stdout) == (0, True)


def test_reproduce_writes_a_users_own_study(run, tmp_path):
    done = run("reproduce sis.toml --out out --jobs 1", SIS + STUDY)
    assert (done.exit_code, "holds: 1" in done.stdout) == (0, True)
    page, readme = ((tmp_path / "out" / name).read_text(encoding="utf-8") for name in ("report.html", "README.md"))
    assert "beta = 0.5" in page
    assert "a guess" in readme
    assert not re.search("<script>|<i>|<b>", page + readme)
    figures = re.findall(r"\]\((\S+\.png)\)", readme)
    assert figures == ["course/states.png", "steady/contours.png", "steady/bifurcation.png", "ranks/prcc.png"]
    assert sorted(figures) == sorted(p.relative_to(tmp_path / "out").as_posix() for p in tmp_path.rglob("*.png"))


def test_an_analysis_plots_its_elasticities(run):
    run("show sis.toml")
    [axes] = ocp.plot(ocp.analyze("sis.toml", time_limit=0)).axes
    assert [bar.get_width() for bar in axes.patches] == pytest.approx([1, -1])


@pytest.mark.parametrize(
    "command",
    [
        "analyze sis.toml --contour beta",
        "analyze sis.toml --control u=lots",
        "sensitivity sis.toml --outputs J",
        "sensitivity sis.toml --spread nan",
        "audit sis.toml --policy v",
        "audit sis.toml --latex",
        "reproduce sis.toml",
        "reproduce --set beta=1",
    ],
)
def test_bad_input_exits_2_and_writes_nothing(run, tmp_path, command):
    done = run(f"{command} --out out")
    assert (done.exit_code, done.stdout, done.stderr.startswith("Error")) == (2, "", True)
    assert not (tmp_path / "out").exists()
