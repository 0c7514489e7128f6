"""Speed and memory, as ratios within one run. Needs Linux and the extra `benchmarks`.

python benchmarks/speed.py [--repeats 3] [--ipopt bundled] [peers scan mesh regions sensitivity startup]

Each program is a whole process, pinned to one core unless it has two jobs. The programs of a group run in turn, and
each figure is the median over the repeats.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median

HERE = Path(__file__).parent
OCP = [str(Path(sys.executable).with_name("ocp"))]
MODEL = "dengue_information"
ENVIRONMENT = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


@dataclass
class Run:
    seconds: float
    megabytes: float
    output: str


def once(command):
    cores = sorted(os.sched_getaffinity(0))[: 2 if command[-2:] == ["--jobs", "2"] else 1]
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        process = subprocess.Popen(
            command, stdout=output, stderr=subprocess.DEVNULL, env=ENVIRONMENT,
            preexec_fn=lambda: os.sched_setaffinity(0, cores),
        )  # fmt: skip
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            sys.exit(f"failed: {' '.join(command)}")
        output.seek(0)
        return Run(seconds, usage.ru_maxrss / 1024, output.read())


def in_turn(repeats, *commands):
    rounds = [[once(list(map(str, command))) for command in commands] for _ in range(repeats)]
    return [
        Run(median(r.seconds for r in runs), median(r.megabytes for r in runs), runs[-1].output)
        for runs in zip(*rounds, strict=True)
    ]


def ratio(label, mine, theirs, target, unit="s"):
    met = "met" if mine <= target * theirs else "MISSED"
    print(
        f"{label:58}{mine:8.2f} {unit} /{theirs:8.2f} {unit} = {mine / theirs:6.2f}   at most {target:g}: {met}",
        flush=True,
    )


def worst_error(output):
    """The largest relative error of the printed costs against the reference."""
    found = json.loads(output)
    answers = found.get("policies", [found] if "policy" in found else None)
    costs = found if answers is None else {answer["policy"]: answer["cost"] for answer in answers}
    rows = csv.DictReader((HERE.parent / "data" / "policy_costs.csv").read_text().splitlines())
    reference = {row["policy"]: float(row["cost"]) for row in rows if row["model"] == MODEL}
    return max(abs(cost / reference[name] - 1) for name, cost in costs.items())


def peers(repeats, solver):
    compare = [*OCP, "compare", MODEL, "--json", *solver]
    programs = {
        "YAPSS": [sys.executable, HERE / "peers" / "with_yapss.py"],
        "CasADi by hand": [sys.executable, HERE / "peers" / "with_casadi.py"],
        "ocp, unverified": [*compare, "--no-verify", "--jobs", 1],
        "ocp, verified": [*compare, "--jobs", 1],
        "ocp, verified, two jobs": [*compare, "--jobs", 2],
    }
    runs = in_turn(repeats, *programs.values())
    for name, run in zip(programs, runs, strict=True):
        print(f"A to G by {name:48}{run.seconds:8.2f} s, largest error {worst_error(run.output):.1e}")
    yapss, _, unverified, verified, parallel = (run.seconds for run in runs)
    ratio("A to G unverified / YAPSS", unverified, yapss, 0.33)
    ratio("A to G verified / YAPSS", verified, yapss, 1)
    ratio("A to G with two jobs / one", parallel, verified, 0.7)


def scan(repeats, solver):
    vary = [*OCP, "scan", MODEL, "--policies", "D", "--no-verify", "--json", *solver, "--jobs", 1, "--vary"]
    solve = [*OCP, "solve", MODEL, "--policy", "D", "--json", *solver]
    fifty, one, whole = in_turn(repeats, [*vary, "beta1=0.25:0.5:50"], [*vary, "beta1=0.25"], solve)
    ratio("a further point of a scan of D / a whole solve", (fifty.seconds - one.seconds) / 49, whole.seconds, 0.15)


def mesh(repeats, solver):
    solve = [*OCP, "solve", MODEL, "--policy", "D", "--json", *solver, "--elements"]
    fine, coarse = in_turn(repeats, [*solve, 1200], [*solve, 120])
    print(f"D on 1200 and 120 elements: errors {worst_error(fine.output):.1e} and {worst_error(coarse.output):.1e}")
    ratio("1200 elements / 120", fine.seconds, coarse.seconds, 15)
    ratio("1200 elements / 120, memory", fine.megabytes, coarse.megabytes, 10, "MB")


def regions(repeats, solver):
    from regions import regions as model_file

    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{count}.toml") for count in (10, 1)]
        for file in files:
            file.write_text(model_file(int(file.stem)))
        ten, one = in_turn(repeats, *([*OCP, "solve", file, "--json", *solver] for file in files))
    answer = json.loads(ten.output)
    print(f"Ten regions: {answer['verdict']}, the two methods' costs {answer['checks']['cost_gap']:.1e} apart")
    ratio("ten coupled regions / one", ten.seconds, one.seconds, 30)
    ratio("ten coupled regions, memory / 2 GB", ten.megabytes, 2000, 1, "MB")


def sensitivity(repeats, _):
    varied = "Lambda,Lambda_v,beta1,beta2,beta3,mu,mu1,mu2,gamma,gamma1,gamma2,delta,alpha1,mu_v"
    study = f"--outputs E,I1,I2,Iv --at 1000 --spread 0.25 --samples 1000 --parameters {varied} --json --jobs 1"
    mine, loop = in_turn(
        repeats, [*OCP, "sensitivity", MODEL, *study.split()], [sys.executable, HERE / "sensitivity_loop.py"]
    )
    ratio("sensitivity, 1,000 samples / a loop over solve_ivp", mine.seconds, loop.seconds, 0.3)


def startup(repeats, _):
    help_, list_, pandas = in_turn(
        3 * repeats, [*OCP, "--help"], [*OCP, "list"], [sys.executable, "-c", "import pandas"]
    )
    ratio("ocp --help / import pandas", help_.seconds, pandas.seconds, 0.5)
    ratio("ocp list / import pandas", list_.seconds, pandas.seconds, 0.5)


if __name__ == "__main__":
    groups = {group.__name__: group for group in (peers, scan, mesh, regions, sensitivity, startup)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("groups", nargs="*", default=list(groups))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--ipopt", default="bundled")
    options = parser.parse_args()
    for name in options.groups:
        groups[name](options.repeats, ["--ipopt", options.ipopt])
