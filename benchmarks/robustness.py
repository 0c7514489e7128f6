"""The share of each verdict on random problems, beside an independent bound and two textbook methods.

python benchmarks/robustness.py [--planners 200] [--variants 300] [--outside 70] [--seed 0] [--jobs 2] [--no-baselines]
"""

import argparse
import math
import os
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from statistics import median

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from baselines import half_and_half, plain_collocation
from bounds import bound
from planners import planners
from variants import variants

from ocp import Model
from ocp.errors import SolveError
from ocp.optimality.problem import formulate
from ocp.simulation.replay import replay
from ocp.solving.solution import AGREEMENT
from ocp.solving.solve import attempt

BASELINES = {"half-and-half sweep": half_and_half, "unscaled collocation": plain_collocation}
# A textbook method has found the optimum if its controls replay to within this share of the best cost.
NEAR = 1e-4
PLANNERS = "planners' problems"
VERDICTS = ("verified", "checked", "unverified", "failed")
ROWS = {
    **{verdict: f"`{verdict}`" for verdict in VERDICTS},
    "beaten by the bound": "Beaten by the independent plan, by over 1e-4",
    "without a bound": "No independent plan was found",
    "beaten by another method": "Beaten by another method, by over 1e-5",
    **{name: f"Optimum found by {name}" for name in BASELINES},
}


def run(task):
    (index, model, policy), baselines = task
    started = time.process_time()
    solution = attempt(model, policy, ipopt="bundled")
    seconds = time.process_time() - started
    costs = {"sweep": solution.checks.sweep_cost}
    if solution.verdict == "checked":
        costs["sweep"] = attempt(model, policy, method="sweep").cost
    for name in BASELINES if baselines else ():
        schedule = BASELINES[name](formulate(model, model.policy(policy)))
        try:
            played = schedule and replay(model, schedule)
        except SolveError:
            played = None
        costs[name] = played.cost if played and all(excess <= 1e-6 for excess in played.excess.values()) else None
    best = min((cost for cost in (solution.cost, *costs.values()) if cost is not None), default=None)
    beaten = solution.cost is not None and best < solution.cost - AGREEMENT * abs(solution.cost)
    marks = [solution.verdict] + ["beaten by another method"] * beaten
    marks += [name for name in BASELINES if costs.get(name) is not None and costs[name] - best <= NEAR * abs(best)]
    if beaten or solution.verdict == "failed" or (solution.verdict == "checked" and model.epidemic):
        print(
            f"variant {index}, {model.name} {policy}: {marks[:2]} {solution.cost} {costs}",
            *solution.notes,
            file=sys.stderr,
        )
    return marks, seconds


def run_planner(tables: dict) -> tuple[list[str], float]:
    started = time.process_time()
    solution = attempt(Model.from_dict(tables), ipopt="bundled")
    seconds, highest = time.process_time() - started, bound(tables)
    beaten = solution.cost is not None and highest < solution.cost - NEAR * abs(solution.cost)
    marks = [solution.verdict] + ["beaten by the bound"] * beaten + ["without a bound"] * (highest == math.inf)
    if marks != ["verified"]:
        print(f"{tables['title']}: {marks} {solution.cost} against {highest}", *solution.notes, file=sys.stderr)
    return marks, seconds


def report(columns: dict[str, list[tuple[list[str], float]]], baselines: bool) -> None:
    """The table of docs/performance.md. A cell is empty where that check is not made."""
    counts = [Counter(mark for found, _ in results for mark in found) for results in columns.values()]
    print("| |", " | ".join(f"{len(results)} {title}" for title, results in columns.items()), "|")
    print("|---|" + "---:|" * len(columns))
    for mark, label in ROWS.items():
        if mark in BASELINES and not baselines:
            continue
        cells = [
            str(count[mark]) if _is_checked(mark, title) else "" for title, count in zip(columns, counts, strict=True)
        ]
        print(f"| {label} |", " | ".join(cells), "|")
    for label, summary in (("Median time", median), ("Longest time", max)):
        print(f"| {label} |", " | ".join(f"{summary(s for _, s in found):.1f} s" for found in columns.values()), "|")


def _is_checked(mark: str, title: str) -> bool:
    return mark in VERDICTS or ("bound" in mark) == (title == PLANNERS)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("planners", 200), ("variants", 300), ("outside", 70), ("seed", 0), ("jobs", os.cpu_count())):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--baselines", action=argparse.BooleanOptionalAction, default=True)
    options = parser.parse_args()
    columns = {}
    with ProcessPoolExecutor(options.jobs) as pool:
        columns[PLANNERS] = list(pool.map(run_planner, planners(options.planners, options.seed)))
        for title, count, outside in (("bundled", options.variants, False), ("outside", options.outside, True)):
            tasks = [(variant, options.baselines) for variant in variants(count, options.seed, outside)]
            columns[f"variants of the {title} models"] = list(pool.map(run, tasks))
    report({title: results for title, results in columns.items() if results}, options.baselines)


if __name__ == "__main__":
    main()
