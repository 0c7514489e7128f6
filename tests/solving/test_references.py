import csv
from pathlib import Path

import numpy as np
import pytest

import ocp

ROOT = Path(__file__).parents[2]
PROBLEMS = ROOT / "tests" / "problems"


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize("ipopt", ["bundled", pytest.param("cyipopt", marks=pytest.mark.slow)])
@pytest.mark.parametrize("row", rows(ROOT / "data" / "policy_costs.csv"), ids=lambda r: f"{r['model']}-{r['policy']}")
def test_bundled_policies_cost_what_an_independent_collocation_found(row, ipopt):
    model = ocp.load(row["model"])
    solution = ocp.solve(model, row["policy"], ipopt=ipopt)
    assert solution.cost == pytest.approx(float(row["cost"]), rel=1e-6)
    assert solution.spending == pytest.approx(float(row["spending"]), rel=5e-3)
    assert solution.outcomes["infections"] == pytest.approx(float(row["infections"]), rel=5e-3)
    if model.policy(row["policy"]).optimised:
        assert (solution.verdict, solution.ipopt) == ("verified", ipopt)
        assert solution.checks.control_gap < 0.01
        assert solution.checks.costate_gap < 0.01
    else:
        assert solution.verdict == "simulated"


@pytest.mark.parametrize("ipopt", ["bundled", pytest.param("cyipopt", marks=pytest.mark.slow)])
@pytest.mark.parametrize("row", rows(PROBLEMS / "optima.csv"), ids=lambda row: row["problem"])
def test_published_optima(row, ipopt):
    solution = ocp.solve(PROBLEMS / f"{row['problem']}.toml", ipopt=ipopt)
    assert solution.cost == pytest.approx(float(row["cost"]), rel=float(row["tolerance"]))
    assert solution.verdict == ("checked" if row["problem"] == "hypersensitive" else "verified")
    for status in solution.constraints.values():
        assert status.value == pytest.approx(status.limit, rel=1e-4)
    again = ocp.simulate(solution.model, schedule=solution.trajectory)
    assert again.cost == pytest.approx(solution.cost, rel=1e-7)
    # A control that chatters travels its range many times over.
    for name in solution.switches:
        control = solution.model.controls[name]
        assert np.abs(np.diff(solution.trajectory[name])).sum() <= 2.2 * (control.high - control.low)


@pytest.mark.parametrize(
    ("change", "cost"),
    [
        (lambda data: data.update(constraints={"budget": {"total": "spending <= 100"}}), 3024.7678),
        (lambda data: (data["cost"].update(discount=0.01), data.pop("pontryagin")), 567.88137),
        (lambda data: [control.update(hold=30) for control in data["controls"].values()], 952.42762),
    ],
    ids=["budget", "discounted", "monthly"],
)
def test_malaria_plans_cost_what_an_independent_collocation_found(change, cost):
    data = ocp.load("malaria_awareness").to_dict()
    change(data)
    solution = ocp.solve(ocp.Model.from_dict(data))
    assert solution.verdict == "verified"
    assert solution.cost == pytest.approx(cost, rel=1e-6)
