"""The numbers in a part's result that a claim may name, by path, each with its accuracy.

With no result yet, the same paths come back with NaN, so that a claim's names are checked before anything runs.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ocp.analysis.analyze import Analysis
from ocp.auditing.audit import TABLES, Audit
from ocp.model.model import Model
from ocp.model.source import Key
from ocp.solving.solution import AGREEMENT, Solution
from ocp.studies.comparison.result import Comparison
from ocp.studies.papers.variants import Variants
from ocp.studies.scan.result import Scan, ScanRow
from ocp.studies.sensitivity.sensitivity import Sensitivity

# The cost is flat around an optimum, so all else about it is known less well than the cost.
BESIDE_THE_COST = 2e-3
_EXACT, _SIMULATED = 1e-9, 1e-6


class Measure(NamedTuple):
    """A number, or an array with one for each point of a scan, and how far off it may be."""

    value: Any
    error: Any = 0.0


Measures = dict[Key, Measure]


def _measure(value: float | None, share: float = 0.0) -> Measure:
    return Measure(math.nan, math.nan) if value is None else Measure(float(value), share * abs(value))


def of_analysis(model: Model, result: Analysis | None) -> Measures:
    found: dict[Key, float | None] = {(name,): getattr(result, name, None) for name in ("R0", "printed_R0")}
    found["endemic_count",] = len(result.endemic) if result and result.disease_free_equilibrium else None
    equilibria = {
        "disease_free": result.disease_free_equilibrium if result else None,
        "endemic": result.endemic[0] if result and result.endemic else None,
    }
    for kind, state in equilibria.items():
        roots = dict(enumerate(state.eigenvalues if state else (), 1))
        for index, name in enumerate(model.states, 1):
            found[kind, name] = state.state.get(name) if state else None
            found["eigenvalue", kind, str(index)] = roots[index].real if index in roots else None
    for quantity in ("R0", "printed_R0", *model.states):
        table = result.elasticities.get(quantity, {}) if result else {}
        found |= {("elasticity", quantity, name): table.get(name) for name in model.parameters}
    return {path: _measure(value, _EXACT) for path, value in found.items()}


def of_sensitivity(outputs: Sequence[str], parameters: Sequence[str], result: Sensitivity | None) -> Measures:
    found: Measures = {(y, x): _measure(None) for y in outputs for x in parameters}
    for y, table in result.prcc.items() if result else ():
        found |= {(y, x): Measure(c.value, max(c.high - c.value, c.value - c.low)) for x, c in table.items()}
    return found


def of_audit(result: Audit | None) -> Measures:
    excess = result.misprint_cost.excess if result and result.misprint_cost else None
    found: Measures = {("excess",): Measure(math.nan if excess is None else excess, AGREEMENT)}
    for table in TABLES:
        wrong = sum(f.table == table and not f.correct for f in result.formulas) if result else None
        found["wrong", table] = _measure(wrong)
    return found


def of_comparison(model: Model, policies: Sequence[str], result: Comparison | None) -> Measures:
    found: Measures = {}
    for policy in policies:
        row = result.assessments[policy] if result else None
        own = _of_course(model, policy, result.solutions[policy] if result else None)
        own |= {(name,): _measure(getattr(row, name, None), BESIDE_THE_COST) for name in ("averted", "icer")}
        own["on_frontier",] = _measure(row.status == "frontier" if row and row.status else None)
        found |= {(policy, *path): measure for path, measure in own.items()}
    return found


def of_scan(model: Model, axes: Sequence[str], policies: Sequence[str], result: Scan | None) -> Measures:
    points: Any = result.points if result else {(math.nan,) * len(axes): {}}
    found = {(name,): Measure(np.array([point[index] for point in points])) for index, name in enumerate(axes)}
    for policy in policies:
        totals = _along([_of_totals(model, policy, rows.get(policy)) for rows in points.values()])
        found |= {(policy, *path): measure for path, measure in totals.items()}  # type: ignore[misc]
    return found  # type: ignore[return-value]


def of_variants(model: Model, parameter: str | None, policy: str, result: Variants | None) -> Measures:
    runs = [_of_course(model, policy, solution) for solution in (result.solutions if result else [None])]
    if parameter is None:
        return runs[0]
    return {**_along(runs), (parameter,): Measure(np.array(result.values if result else [math.nan]))}


def _along(runs: Sequence[Mapping[Key, Measure]]) -> Measures:
    return {path: Measure(*np.array([run[path] for run in runs]).T) for path in runs[0]}


def _of_totals(model: Model, policy: str, run: Solution | ScanRow | None) -> Measures:
    optimised = bool(model.policy(policy).optimised)
    share = BESIDE_THE_COST if optimised else _SIMULATED
    found: Measures = {(name,): _measure(run.outcomes.get(name) if run else None, share) for name in model.outcomes}
    found |= {("peak", name): _measure(run.peaks.get(name) if run else None, share) for name in model.states}
    found |= {(name,): _measure(getattr(run, name, None), share) for name in ("burden", "spending", "horizon")}
    return found | {("cost",): _measure(getattr(run, "cost", None), AGREEMENT if optimised else _SIMULATED)}


def _of_course(model: Model, policy: str, solution: Solution | None) -> Measures:
    found = _of_totals(model, policy, solution)
    found |= {(kind, name): _measure(None) for kind in ("final", "total") for name in model.states}
    found |= {(kind, name): _measure(None) for kind in ("mean", "at_upper") for name in model.controls}
    if solution is None or (course := solution.course) is None:
        return found
    share, end = BESIDE_THE_COST if model.policy(policy).optimised else _SIMULATED, course.times[-1]
    for name, x in zip(model.states, course.states, strict=True):
        found["final", name] = Measure(float(x[-1]), share * abs(x[-1]) + _EXACT * np.abs(x).max())
        found["total", name] = _measure(np.trapezoid(x, course.times), BESIDE_THE_COST)
    instants = course.schedule.at((np.arange(4000) + 0.5) / 4000 * end)
    for control, u, sampled in zip(model.controls.values(), course.controls, instants, strict=True):
        span = control.high - control.low
        found["mean", control.name] = Measure(float(np.trapezoid(u, course.times) / end), BESIDE_THE_COST * span)
        found["at_upper", control.name] = Measure(float(np.mean(sampled >= control.high - 0.01 * span)), 0.005)
    return found
