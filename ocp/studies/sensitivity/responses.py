"""The outputs of a sensitivity analysis: what each name means, and their values over a batch of samples."""

import contextlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ocp.analysis.dynamics import Undefined, Values, columns_of, implied_formulas, rows_of, settings
from ocp.analysis.reproduction import r0_over
from ocp.analysis.seasonal import is_seasonal, seasonal_r0
from ocp.errors import InputError, suggestion
from ocp.formulas.expression import Expr, names, node, number, substitute, symbol
from ocp.formulas.numeric import Array, evaluate, stacked
from ocp.formulas.parser import normal_name
from ocp.model.model import Model
from ocp.simulation.breaks import time_breaks
from ocp.simulation.ensemble import integrate
from ocp.simulation.quantities import highest_values

TOLERANCE = 1e-5
# Between two waves the infected fall very low, and the second wave grows from what is left.
_DEPTH, _INFECTED_DEPTH = 1e-6, 1e-24


@dataclass(frozen=True)
class Response:
    """`kind` is `value` (of a state or definition at the end), `peak`, `outcome`, `R0`, `printed_R0` or `cost`.

    `name` is the state, definition or outcome, and for a cost the policy. The peak of an outcome is that of its rate.
    """

    label: str
    kind: str
    name: str = ""


@dataclass(frozen=True, eq=False)
class Batch:
    """One task: `changes` holds an array for each sampled name. `at` is None for the horizon."""

    model: Model
    changes: dict[str, Array]
    responses: tuple[Response, ...]
    policy: str
    at: float | None
    solver: Mapping[str, Any]
    starts: Mapping[str, Any]

    def __len__(self) -> int:
        return len(next(iter(self.changes.values())))


@dataclass(frozen=True, eq=False)
class Answers:
    """An array for each label, with NaN where the run failed; and for each failed run, why."""

    values: dict[str, Array]
    failures: dict[int, str]


def response(model: Model, label: str, policy: str | None) -> Response:
    call = re.fullmatch(r"(peak|cost)\s*(?:[:_ ](.+)|\((.+)\))", label)
    name = normal_name(label)
    if name in model.states or label in model.outcomes or name in model.outcomes:
        return (
            Response(label, "value", name)
            if name in model.states
            else Response(label, "outcome", label if label in model.outcomes else name)
        )
    if label == "R0" or (label == "printed_R0" and model.printed.R0):
        return Response(label, label)
    if name in model.definitions:
        return Response(label, "value", name)
    inner = (call[2] or call[3]).strip() if call else ""
    if label == "cost" or (call and call[1] == "cost"):
        return Response(label, "cost", model.policy(inner or policy or "all").name)
    for peaked in (inner, normal_name(inner)) if call else ():
        if peaked in (*model.states, *model.definitions, *model.outcomes):
            return Response(label, "peak", peaked)
    known = [*model.states, *model.outcomes, *model.definitions]
    known += ["R0", "cost", *(f"peak:{name}" for name in known)]
    raise InputError(
        f"{model.file.origin}: unknown output '{label}'. An output is a state, a definition, an outcome, R0, "
        f"peak:NAME for any of the first three, or cost:POLICY.{suggestion(label, known)}"
    )


def formula_of(model: Model, name: str) -> Expr:
    """A state, a definition, or the rate of an outcome."""
    return symbol(name) if name in model.states else (model.definitions.get(name) or model.outcomes[name]).expr


def solved_policy(model: Model, wanted: Response, policy: str) -> str | None:
    """The policy that has to be solved for each sample, or None if a simulation of all of them at once will do."""
    if wanted.kind in ("R0", "printed_R0", "cost"):
        return wanted.name or None
    plan = model.policy(policy)
    stepped = any(model.controls[name].hold and "t" in names(formula.expr) for name, formula in plan.fixed.items())
    windowed = any(model.controls[name].has_window for name in plan.fixed)
    return policy if plan.optimised or stepped or windowed else None


def answer(batch: Batch) -> Answers:
    model, count = batch.model, len(batch)
    answers = Answers({wanted.label: np.full(count, np.nan) for wanted in batch.responses}, {})
    values = settings(model, batch.changes)
    known = rows_of(values, [*model.parameters, *model.states], count)
    valid = np.isfinite(known).all(axis=0) & (known[len(model.parameters) :] >= (0 if model.epidemic else -np.inf)).all(
        axis=0
    )
    answers.failures.update(
        dict.fromkeys(np.flatnonzero(~valid).tolist(), "A value is undefined, or a state starts below zero.")
    )
    columns = np.flatnonzero(valid)
    routes: dict[str | None, list[Response]] = {}
    for wanted in batch.responses if len(columns) else ():
        if wanted.kind == "R0":
            answers.values[wanted.label][columns] = _r0(model, columns_of(batch.changes, columns), len(columns))
        elif wanted.kind == "printed_R0" and model.printed.R0:
            answers.values[wanted.label][columns] = evaluate([model.printed.R0.expr], columns_of(values, columns))[0]
        else:
            routes.setdefault(solved_policy(model, wanted, batch.policy), []).append(wanted)
    for policy, responses in routes.items():
        if policy is None:
            _simulate(batch, responses, columns_of(values, columns), columns, answers)
        else:
            _solve(batch, responses, policy, columns, answers)
    for label, found in answers.values.items():
        for column in np.flatnonzero(~np.isfinite(found)).tolist():
            found[column] = np.nan
            answers.failures.setdefault(column, f"{label} is not defined.")
    return answers


def _r0(model: Model, changes: Mapping[str, Array], count: int) -> Array:
    """NaN where it is not defined."""
    found = np.full(count, np.nan)
    if is_seasonal(model, settings(model, changes)):
        for column in range(count):
            with contextlib.suppress(Undefined):
                found[column] = seasonal_r0(model, settings(model, columns_of(changes, column))).R0
    else:
        with contextlib.suppress(Undefined):
            found[:] = r0_over(model, changes)
    return found


def control_formulas(model: Model, policy: str) -> dict[str, Expr]:
    """The controls that a policy fixes, kept within their bounds. The others are off."""
    bounded = {
        name: node(
            "min", node("max", formula.expr, number(model.controls[name].low)), number(model.controls[name].high)
        )
        for name, formula in model.policy(policy).fixed.items()
    }
    return {name: bounded.get(name, implied_formulas(model)[name]) for name in model.controls}


def _simulate(batch: Batch, responses: Sequence[Response], values: Values, columns: Array, answers: Answers) -> None:
    model, count = batch.model, len(columns)
    fixed = {
        u: law for u, law in control_formulas(model, batch.policy).items() if u in model.policy(batch.policy).fixed
    }
    formulas = {name: formula.expr for name, formula in model.equations.items()}
    formulas |= {f" {r.name}": model.outcomes[r.name].expr for r in responses if r.kind == "outcome"}
    rates = dict(zip(formulas, substitute(list(formulas.values()), fixed), strict=True))
    start = stacked([values.get(name, 0.0) for name in rates], (count,))
    end = np.broadcast_to(values["horizon"] if batch.at is None else batch.at, count)
    infected = model.epidemic.infected if model.epidemic else ()
    depth = np.array([_INFECTED_DEPTH if name in infected else _DEPTH for name in rates])
    peaked = list(dict.fromkeys(r.name for r in responses if r.kind == "peak"))
    watched = substitute([formula_of(model, name) for name in peaked], fixed)
    stops = _stops(model, [*rates.values(), *watched], values, end)
    flow = integrate(rates, values, start, end, tolerance=TOLERANCE, depth=depth, peaks=watched, stops=stops)
    # What is below the error control has no rank.
    last = {
        **values,
        "t": end,
        **dict(zip(rates, np.where(np.abs(flow.states) < flow.noise, 0.0, flow.states), strict=True)),
    }
    for r in responses:
        if r.kind == "peak":
            found = flow.peaks[peaked.index(r.name)]
        elif r.kind == "outcome" or r.name in model.states:
            found = last[f" {r.name}" if r.kind == "outcome" else r.name]
        else:
            found = evaluate(substitute([model.definitions[r.name].expr], fixed), last)[0]
        answers.values[r.label][columns] = found
    # The replay has a second try at the samples that the ensemble lost, or says why they fail.
    lost = columns[~flow.arrived]
    for r in responses:
        answers.values[r.label][lost] = np.nan
    if len(lost):
        changes = {**batch.changes, **({} if batch.at is None else {"horizon": np.full(lost.max() + 1, batch.at)})}
        _solve(replace(batch, changes=changes), responses, batch.policy, lost, answers)


def _stops(model: Model, exprs: Sequence[Expr], values: Values, ends: Array) -> Array | None:
    """The corners and short features in each sample's formulas of time, as (stop, sample)."""
    end = float(ends.max())
    if not len(time_breaks(exprs, model, end)):
        return None
    samples = ({name: float(value) for name, value in columns_of(values, i).items()} for i in range(len(ends)))
    found = [time_breaks(exprs, model, end, sample) for sample in samples]
    most = max(map(len, found))
    return np.array([np.pad(times, (0, most - len(times)), constant_values=np.inf) for times in found]).T


def _solve(batch: Batch, responses: Sequence[Response], policy: str, columns: Array, answers: Answers) -> None:
    from ocp.solving.solve import attempt

    for column in columns.tolist():
        try:
            model = batch.model.with_values({name: float(array[column]) for name, array in batch.changes.items()})
            solution = attempt(model, policy, start=batch.starts.get(policy), **batch.solver)
        except InputError as error:
            answers.failures[column] = str(error)
            continue
        if solution.course is None or solution.verdict == "failed":
            answers.failures[column] = f"Policy {policy} failed. {' '.join(solution.notes)}"
            continue
        course = solution.course
        ends = zip([*model.states, *model.controls], [*course.states[:, -1], *course.controls[:, -1]], strict=True)
        last = {**model.values, "t": course.times[-1], **dict(ends)}
        last |= {name: evaluate([formula.expr], last)[0] for name, formula in model.definitions.items()}
        formulas = {r.name: formula_of(model, r.name) for r in responses if r.kind == "peak"}
        peaks = dict(zip(formulas, highest_values(model, course, list(formulas.values())), strict=True))
        tables: dict[str, Any] = {"value": last, "peak": {**peaks, **solution.peaks}, "outcome": solution.outcomes}
        for r in responses:
            answers.values[r.label][column] = solution.cost if r.kind == "cost" else tables[r.kind][r.name]
