"""A claim's conditions, worked out on the results. A difference smaller than their accuracy decides nothing."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocp.errors import suggestion
from ocp.formulas.calculus import gradient
from ocp.formulas.expression import names
from ocp.formulas.numeric import Array, evaluate
from ocp.model.model import Model
from ocp.model.reading.study import Claim, Condition
from ocp.model.source import Key
from ocp.studies.papers.measures import Measure

HOLDS, FAILS, PARTLY, CLOSE, UNKNOWN = "holds", "fails", "holds in part", "too close to call", "not computed"


@dataclass(frozen=True)
class Finding:
    """One condition and its two sides. Along a scan these are at the worst point, and `detail` counts the points."""

    condition: str
    left: float | None
    right: float | None
    verdict: str
    detail: str = ""


@dataclass(frozen=True)
class Judgement:
    name: str
    says: str
    reading: str
    verdict: str
    findings: tuple[Finding, ...]


def check_names(model: Model, claim: Claim, known: Collection[Key], scans: Collection[str]) -> None:
    """`scans` are the parts that have a value at each of several points."""
    conditions = [*claim.conditions, *([claim.where] if claim.where else [])]
    for condition in conditions:
        for text, path in condition.measures.items():
            if path not in known:
                hint = suggestion(".".join(path), [".".join(other) for other in known if other[0] == path[0]])
                raise model.file.error(condition.key, f"the part '{path[0]}' has no measure {text}.{hint}")
        constants = {**model.parameters, **model.states}
        for name in sorted(names(condition.left, condition.right) - condition.measures.keys() - constants.keys()):
            raise model.file.error(condition.key, f"unknown name '{name}'.{suggestion(name, constants)}")
    along = sorted({path[0] for condition in conditions for path in condition.measures.values() if path[0] in scans})
    if len(along) > 1:
        raise model.file.error(conditions[0].key, f"one claim cannot run along both {along[0]} and {along[1]}.")


def judge(model: Model, claim: Claim, measures: Mapping[Key, Measure], axes: Mapping[str, list[str]]) -> Judgement:
    """`axes` gives the varied names of each part that has several points."""
    chosen: Any = True if claim.where is None else _compared(model, claim.where, 0.0, measures)[0] == HOLDS
    findings = []
    for condition in claim.conditions:
        verdicts, left, right, slack, kept = np.broadcast_arrays(
            *_compared(model, condition, claim.tolerance, measures), chosen
        )
        points = np.flatnonzero(kept)
        if not len(points):
            findings.append(Finding(condition.text, None, None, UNKNOWN, "no point meets the condition under where"))
            continue
        worst = points[np.nan_to_num(slack[points], nan=np.inf).argmin()]
        detail = ""
        if part := next((path[0] for path in condition.measures.values() if path[0] in axes), None):
            place = ", ".join(f"{name} = {measures[part, name].value[worst]:g}" for name in axes[part])
            detail = f"holds at {np.sum(verdicts[points] == HOLDS)} of {len(points)} points; least so at {place}"
        sides = [float(side[worst]) if math.isfinite(side[worst]) else None for side in (left, right)]
        findings.append(Finding(condition.text, sides[0], sides[1], _overall(verdicts[points].tolist()), detail))
    return Judgement(claim.name, claim.says, claim.reading, _overall([f.verdict for f in findings]), tuple(findings))


def _compared(
    model: Model, condition: Condition, tolerance: float, measures: Mapping[Key, Measure]
) -> tuple[Array, Array, Array, Array]:
    """At each point the verdict, the two sides, and the relative amount by which the relation holds."""
    used = {name: measures[path] for name, path in condition.measures.items()}
    at = {**model.all_values_with({}), **{name: measure.value for name, measure in used.items()}}
    left, right, *slopes = evaluate(
        [condition.left, condition.right, *gradient(condition.left - condition.right, list(used))], at
    )
    left, right = np.broadcast_arrays(np.atleast_1d(left), right)
    with np.errstate(all="ignore"):
        error = sum(
            np.nan_to_num(np.abs(slope) * measure.error) for slope, measure in zip(slopes, used.values(), strict=True)
        )
        slack = {"<": right - left, ">": left - right, "=": tolerance * np.abs(right) - np.abs(left - right)}
        margin = slack[condition.relation[0]]
        within = CLOSE if condition.relation in ("<", ">") else HOLDS
        verdicts = np.select([~np.isfinite(margin), margin > error, margin < -error], [UNKNOWN, HOLDS, FAILS], within)
        return verdicts, left, right, margin / (np.maximum(np.abs(left), np.abs(right)) + 1e-300)


def _overall(verdicts: Collection[str]) -> str:
    found = set(verdicts)
    if PARTLY in found or {HOLDS, FAILS} <= found:
        return PARTLY
    return next(verdict for verdict in (FAILS, UNKNOWN, CLOSE, HOLDS) if verdict in found)
