"""Speed and memory, as ratios within one run. It prints the table of docs/performance.md.

python benchmarks/speed.py --before VENV/bin/ocp [--peers VENV/bin/python] [--repeats 3] [GROUP ...]

`--before` is the command of release 1111ab3, and `--peers` a Python that has YAPSS. Needs the extra `benchmarks`.
"""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from statistics import median
from typing import Any

import tomli_w
from ages import invented_ages
from planners import planners
from regions import regions as regions_text
from timing import HEADER, Runs, in_turn, row

HERE = Path(__file__).parent
OCP = Path(sys.executable).with_name("ocp")
FLAGSHIP = "dengue_information"
BEFORE = "release 1111ab3"
VACCINATION = {
    "horizon": 365,
    "parameters": {"beta": {"value": 0.5, "range": [0.4, 0.6]}, "gamma": {"value": 0.25, "range": [0.2, 0.3]}},
    "states": {"S": 990, "I": 10},
    "controls": {"u": {"bounds": [0, 0.1], "hold": 1}},
    "equations": {"S": "-beta*S*I/1000 - u*S + 0.005*(1000 - S - I)", "I": "beta*S*I/1000 - gamma*I"},
    "cost": {"burden": "I", "spending": "2000*u^2"},
}


def flagship(run: argparse.Namespace) -> None:
    compare = ["compare", FLAGSHIP, "--json"]
    mine, local, before, yapss, casadi = in_turn(
        run.repeats,
        [OCP, *compare],
        [OCP, *compare, "--local"],
        [run.before, *compare],
        [run.peers, HERE / "peers" / "with_yapss.py"],
        [run.peers, HERE / "peers" / "with_casadi.py"],
    )
    work = f"Policies A to G of `{FLAGSHIP}` ({_verdicts(mine)}; {_error(mine)})"
    row(work, mine.seconds, f"YAPSS ({_error(yapss)})", yapss.seconds)
    row("The same", mine.seconds, f"CasADi by hand ({_error(casadi)})", casadi.seconds)
    row("The same", mine.seconds, f"{BEFORE} ({_verdicts(before)})", before.seconds)
    row(f"The same with `--local` ({_verdicts(local)}; {_error(local)})", local.seconds, "YAPSS", yapss.seconds)


def planning(run: argparse.Namespace) -> None:
    files = sorted(run.problems.glob("*.toml")) if run.problems else [_saved(run, t) for t in planners(10, seed=15)]
    commands = [[ocp, "solve", file, "--json"] for file in files for ocp in (OCP, run.before)]
    found = in_turn(run.repeats, *commands, may_fail=True)
    mine, before = (list(zip(*(runs.seconds for runs in found[side::2]), strict=True)) for side in (0, 1))
    work, other = f"{len(files)} planners' problems ({_verdicts(*found[::2])})", f"{BEFORE} ({_verdicts(*found[1::2])})"
    row(work, list(map(sum, mine)), other, list(map(sum, before)))
    row("The slowest of them", list(map(max, mine)), "their median", list(map(median, mine)))


def ages(run: argparse.Namespace) -> None:
    solve = ["solve", _saved(run, invented_ages(16)), "--json"]
    mine, before = in_turn(run.repeats, [OCP, *solve], [run.before, *solve], may_fail=True)
    work = f"A supply of vaccine for 16 mixing ages ({_verdicts(mine)})"
    row(work, mine.seconds, f"{BEFORE} ({_verdicts(before)})", before.seconds)


def starter(run: argparse.Namespace) -> None:
    file = run.folder / "starter.toml"
    subprocess.run([run.before, "new", file], check=True, capture_output=True)
    commands = [[ocp, "solve", file, "--out", run.folder / str(n)] for n, ocp in enumerate((OCP, run.before))]
    mine, before = in_turn(run.repeats, *commands)
    row("`solve --out` on that release's starter file", mine.seconds, BEFORE, before.seconds)


def regions(run: argparse.Namespace) -> None:
    commands = [[OCP, "solve", _saved(run, regions_text(count)), "--json"] for count in (100, 10)]
    _growth(run, "3 ages in 100 regions, 900 states", "10 regions", *commands)


def horizon(run: argparse.Namespace) -> None:
    solve = [OCP, "solve", _saved(run, VACCINATION), "--json"]
    _growth(run, "Daily decisions for ten years", "one year", [*solve, "--set", "horizon=3650"], solve)


def scenarios(run: argparse.Namespace) -> None:
    model = _saved(run, VACCINATION | {"horizon": 120, "controls": {"u": [0, 0.1]}})
    solve = [OCP, "solve", model, "--json", "--draws", 1000, "--scenarios"]
    _growth(run, "One plan for 100 scenarios of 1,000 draws", "10 scenarios", [*solve, 100], [*solve, 10])


def mesh(run: argparse.Namespace) -> None:
    solve = [OCP, "solve", FLAGSHIP, "--policy", "B", "--json", "--elements"]
    _growth(run, "Policy B on 1,200 elements", "120 elements", [*solve, 1200], [*solve, 120])


def sensitivity(run: argparse.Namespace) -> None:
    varied = "Lambda,Lambda_v,beta1,beta2,beta3,mu,mu1,mu2,gamma,gamma1,gamma2,delta,alpha1,mu_v"
    study = f"--outputs E,I1,I2,Iv --at 1000 --spread 0.25 --samples 1000 --parameters {varied} --json"
    commands = [OCP, "sensitivity", FLAGSHIP, *study.split()], [sys.executable, HERE / "sensitivity_loop.py"]
    mine, loop = in_turn(run.repeats, *commands)
    row("`sensitivity` on 1,000 samples", mine.seconds, "a loop over `solve_ivp`", loop.seconds)


def startup(run: argparse.Namespace) -> None:
    mine, pandas = in_turn(run.repeats, [OCP, "--help"], [sys.executable, "-c", "import pandas"])
    row("`ocp --help`", mine.seconds, "`import pandas`", pandas.seconds)


def _growth(run: argparse.Namespace, work: str, other: str, *commands: list[Any]) -> None:
    large, small = in_turn(run.repeats, *commands)
    row(f"{work} ({_verdicts(large)})", large.seconds, f"{other} ({_verdicts(small)})", small.seconds)
    row("The same: memory", large.megabytes, other, small.megabytes, "MB")


def _saved(run: argparse.Namespace, model: dict[str, Any] | str) -> Path:
    file = run.folder / f"model_{len(list(run.folder.iterdir()))}.toml"
    file.write_text(model if isinstance(model, str) else tomli_w.dumps(model))
    return file


def _optima(runs: Runs) -> list[dict[str, Any]]:
    found = json.loads(runs.output or "{}")
    return [answer for answer in found.get("policies", [found]) if answer.get("verdict") != "simulated"]


def _verdicts(*commands: Runs) -> str:
    counts = Counter(answer.get("verdict", "failed") for runs in commands for answer in _optima(runs))
    return next(iter(counts)) if len(counts) == 1 else ", ".join(f"{n} {word}" for word, n in counts.most_common())


def _error(runs: Runs) -> str:
    """The largest relative error of the flagship's costs, against the reference."""
    costs = json.loads(runs.output)
    costs = {answer["policy"]: answer["cost"] for answer in _optima(runs)} if "policies" in costs else costs
    rows = csv.DictReader((HERE.parent / "data" / "policy_costs.csv").read_text().splitlines())
    reference = {entry["policy"]: float(entry["cost"]) for entry in rows if entry["model"] == FLAGSHIP}
    return f"error {max(abs(cost / reference[name] - 1) for name, cost in costs.items()):.0e}"


def main() -> None:
    every = (flagship, planning, ages, starter, regions, horizon, scenarios, mesh, sensitivity, startup)
    groups = {group.__name__: group for group in every}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("groups", nargs="*", default=list(groups), help=" ".join(groups))
    parser.add_argument("--before", required=True)
    parser.add_argument("--peers", default=sys.executable)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--problems", type=Path, help="a folder of model files, in place of the planners' problems")
    run = parser.parse_args()
    print(HEADER)
    with tempfile.TemporaryDirectory() as folder:
        run.folder = Path(folder)
        for name in run.groups:
            groups[name](run)


if __name__ == "__main__":
    main()
