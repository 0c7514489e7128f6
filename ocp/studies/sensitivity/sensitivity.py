"""Which parameters drive an output: Latin hypercube sampling and partial rank correlation."""

from __future__ import annotations

import datetime
import logging
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.analysis.dynamics import Undefined, implied_formulas, settings
from ocp.analysis.reproduction import next_generation
from ocp.analysis.seasonal import is_seasonal, seasonal_r0
from ocp.errors import InputError, suggestion
from ocp.formulas.expression import Expr, names, symbol
from ocp.formulas.numeric import Array
from ocp.formulas.parser import normal_name, split_names
from ocp.model.files import load
from ocp.model.model import Model
from ocp.parallel.workers import Progress, Scheduler, Workers
from ocp.result import Result
from ocp.studies.sensitivity import slips
from ocp.studies.sensitivity.prcc import Coefficient, latin_hypercube, prcc
from ocp.studies.sensitivity.responses import (
    TOLERANCE,
    Answers,
    Batch,
    Response,
    answer,
    control_formulas,
    formula_of,
    response,
    solved_policy,
)

if TYPE_CHECKING:
    import pandas as pd

SPREAD = 0.25
MOST_SAMPLES = 1_000_000
# Samples in one task. The split never depends on the number of workers, and so neither does the result.
_SIMULATED_BATCH, _SOLVED_BATCH = 1000, 4

_log = logging.getLogger("ocp")


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Result):
    """`prcc[output][parameter]` has `value`, `low`, `high`, `p` and `monotone`. An output with no PRCC has no entries.

    `inputs` and `outputs` hold every run, with NaN for what failed. `explained` is each output's R² on the ranks.
    """

    model: Model
    prcc: dict[str, dict[str, Coefficient]]
    explained: dict[str, float]
    ranges: dict[str, tuple[float, float]]
    inputs: dict[str, Array]
    outputs: dict[str, Array]
    responses: tuple[Response, ...]
    samples: int
    failed: int
    seed: int
    at: float | None
    policy: str
    warnings: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self._brief()[1])

    def to_dict(self) -> dict[str, Any]:
        return {
            "model": self.model.name,
            **{name: getattr(self, name) for name in ("samples", "failed", "seed", "at", "policy", "explained")},
            "ranges": {name: list(span) for name, span in self.ranges.items()},
            "prcc": {label: {name: asdict(c) for name, c in found.items()} for label, found in self.prcc.items()},
            "warnings": list(self.warnings),
        }

    def _brief(self) -> tuple[Sequence[str], Sequence[Mapping[str, object]]]:
        rows = [{"output": y, "parameter": x, **asdict(c)} for y, found in self.prcc.items() for x, c in found.items()]
        return [f"{self.model.name}: PRCC from {self.samples:,} samples, {self.failed:,} failed", *self.warnings], rows


def sensitivity(
    model: Model | str | os.PathLike[str],
    parameters: Sequence[str] | Mapping[str, Sequence[float] | None] | None = None,
    outputs: Sequence[str] | None = None,
    *,
    spread: float | None = None,
    at: float | str | datetime.date | None = None,
    samples: int | None = None,
    seed: int = 0,
    policy: str | None = None,
    verify: bool = True,
    jobs: int | None = 1,
    scheduler: Scheduler = None,
    progress: Progress | None = None,
) -> Sensitivity:
    """The partial rank correlation of each output with each parameter, over a Latin hypercube of uniform ranges.

    Args:
        model: A Model, the name of a bundled one, or the path of a model file.
        parameters: Names, or names with their ranges. Without a range or a `spread`, the file's range is used, or ± 25
            %.
        outputs: Each is a state, a definition, an outcome, `peak:NAME` for any of these, `R0` or `cost:POLICY`.
        spread: Gives each parameter the range of its value times 1 ± spread.
        at: The time or date at which states and definitions are read. By default, the horizon.
        samples: By default 1,000, or 100 if each needs a solve.
        seed: For the random sample.
        policy: The policy under which states, peaks and outcomes are taken. By default, `none`.
        verify: Whether the sweep checks each solve.
        jobs: The count of worker processes, or None for one per core.
        scheduler: A Dask address, Client or cluster to run on, in place of `jobs`.
        progress: Called as `progress(done, total)` as tasks end.
    """
    model = load(model)
    at = None if at is None else model.time_of(at)
    responses, ranges = checked_plan(
        model, parameters, outputs, spread=spread, at=at, samples=samples, seed=seed, policy=policy
    )
    policy = policy or "none"
    solved = list(dict.fromkeys(filter(None, (solved_policy(model, wanted, policy) for wanted in responses))))
    count = int(samples or max(100 if solved else 1000, 4 * len(ranges)))
    cube = latin_hypercube(count, len(ranges), seed)
    inputs = {
        name: low + (high - low) * share for (name, (low, high)), share in zip(ranges.items(), cube.T, strict=True)
    }
    starts = {}
    if solved:
        from ocp.solving import solve

        attempts = {name: solve.attempt(model, name, verify=False) for name in solved}
        starts = {name: found for name, found in attempts.items() if found.verdict != "failed"}
    # Large models take smaller batches, which keeps their Jacobians in memory.
    step = _SOLVED_BATCH if solved else min(_SIMULATED_BATCH, max(20, 2_000_000 // len(model.states) ** 2))
    batches = [
        Batch(
            model,
            {name: x[i : i + step] for name, x in inputs.items()},
            responses,
            policy,
            at,
            {"verify": verify},
            starts,
        )
        for i in range(0, count, step)
    ]
    with Workers(jobs, scheduler) as workers:
        answers = workers.map(answer, batches, progress=progress, lost=_lost)
    values = {r.label: np.concatenate([part.values[r.label] for part in answers]) for r in responses}
    failures = [why for part in answers for _, why in sorted(part.failures.items())]
    warnings = (
        [f"{len(failures):,} of {count:,} runs failed and are left out. The first: {failures[0]}"] if failures else []
    )
    warnings += slips.controls_off(model, responses, policy, list(ranges))
    coefficients, explained = {}, dict[str, float]()
    for wanted in responses:
        coefficients[wanted.label], share = _correlated(inputs, wanted, values[wanted.label], warnings)
        explained |= {} if share is None else {wanted.label: share}
    for warning in warnings:
        _log.warning("%s", warning)
    return Sensitivity(
        model,
        coefficients,
        explained,
        ranges,
        inputs,
        values,
        responses,
        count,
        len(failures),
        int(seed),
        at,
        policy,
        tuple(warnings),
    )


def checked_plan(
    model: Model,
    parameters: Any = None,
    outputs: Any = None,
    *,
    spread: float | None = None,
    at: float | None = None,
    samples: int | None = None,
    seed: int = 0,
    policy: str | None = None,
) -> tuple[tuple[Response, ...], dict[str, tuple[float, float]]]:
    """The outputs and the ranges. All that can be wrong with the arguments is found here, before any run."""
    plan = model.policy(policy or "none")
    if at is not None and not 0 < at < math.inf:
        raise InputError(f"The time to sample at must be a positive number, not {at:g}.")
    if spread is not None and not 0 < spread <= 1:
        raise InputError(f"The spread is a share above 0 and at most 1, such as 0.25 for ± 25 %, not {spread:g}.")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"The seed must be a whole number that is not negative, not {seed!r}.")
    no_r0 = _no_r0(model) if outputs is None or "R0" in _listed(outputs) else ""
    if outputs is None:
        outputs = [
            *(model.epidemic.infected if model.epidemic else model.states),
            *model.outcomes,
            # A seasonal R0 takes a tenth of a second for each sample, so it is given on request only.
            *([] if no_r0 or is_seasonal(model, settings(model)) else ["R0"]),
        ]
    responses = tuple(response(model, label, policy) for label in dict.fromkeys(_listed(outputs)))
    if not responses:
        raise InputError("Name at least one output.")
    if no_r0 and any(wanted.kind == "R0" for wanted in responses):
        raise InputError(f"{model.file.origin}: R0 cannot be an output. {no_r0}")
    if at not in (None, model.horizon.high) and any(
        r.kind != "cost" and solved_policy(model, r, plan.name) for r in responses
    ):
        raise InputError(
            f"Policy {plan.name} is solved over the horizon, so set `horizon` in place of a time to sample at."
        )
    if parameters is None:
        parameters = [
            name for name, q in {**model.parameters, **model.states}.items() if q.likely and q.likely[0] < q.likely[1]
        ]
        parameters = parameters or _relevant(model, responses, plan.name)
    given = parameters.items() if isinstance(parameters, Mapping) else map(_with_range, _listed(parameters))
    ranges = dict(_range(model, name, span, spread) for name, span in given)
    if not ranges:
        raise InputError(f"{model.file.origin}: there is no parameter to sample. Name some, or an initial value.")
    if samples is not None and not (isinstance(samples, Integral) and len(ranges) + 4 <= samples <= MOST_SAMPLES):
        raise InputError(
            f"For {len(ranges)} parameters take from {len(ranges) + 4} to {MOST_SAMPLES:,} samples, not {samples!r}."
        )
    return responses, ranges


def _listed(given: str | Sequence[str]) -> list[str]:
    return [entry.strip() for entry in (split_names(given, ",") if isinstance(given, str) else given) if entry.strip()]


def _with_range(entry: str) -> tuple[str, list[str] | None]:
    name, equals, span = entry.partition("=")
    return name.strip(), span.split(":") if equals else None


def _no_r0(model: Model) -> str:
    try:
        if is_seasonal(model, settings(model)):
            seasonal_r0(model, settings(model))
            return ""
        return next_generation(model, settings(model)).trouble
    except Undefined as reason:
        return str(reason)


def _relevant(model: Model, responses: Sequence[Response], policy: str) -> list[str]:
    """The parameters that are plain numbers other than zero, and that some output can depend on."""
    exprs: list[Expr] = [formula.expr for formula in model.equations.values()]
    exprs += [*map(symbol, model.states), *control_formulas(model, policy).values(), implied_formulas(model)["horizon"]]
    tables: Any = {"outcome": model.outcomes, "value": model.definitions, "printed_R0": {"": model.printed.R0}}
    exprs += [tables[r.kind][r.name].expr for r in responses if r.name in tables.get(r.kind, ())]
    exprs += [formula_of(model, r.name) for r in responses if r.kind == "peak"]
    used = model.names_behind(exprs)
    everything = any(solved_policy(model, wanted, policy) for wanted in responses)
    plain = [name for name, q in model.parameters.items() if q.value and not names(q.formula.expr)]
    return [name for name in plain if everything or name in used]


def _range(model: Model, given: str, span: Any, spread: float | None) -> tuple[str, tuple[float, float]]:
    name, quantities = normal_name(given), {**model.parameters, **model.states}
    if name not in quantities:
        raise InputError(
            f"{model.file.origin}: cannot sample '{name}': it is no parameter or state.{suggestion(name, quantities)}"
        )
    quantity = quantities[name]
    if span is None:
        around = sorted(quantity.value * (1 + side * (spread or SPREAD)) for side in (-1, 1))
        span = quantity.likely if quantity.likely and not (spread and quantity.value) else around
        if span[0] == span[1]:
            raise InputError(f"'{name}' would be {span[0]:g} in every sample. Give it a range, as in {name}=0:1.")
    try:
        low, high = map(float, span)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 < high - low < math.inf:
        raise InputError(f"The range of '{name}' must be two numbers LOW:HIGH with LOW below HIGH, not {span!r}.")
    return name, (low, high)


def _lost(batch: Batch, reason: str) -> Answers:
    return Answers(
        {r.label: np.full(len(batch), np.nan) for r in batch.responses}, dict.fromkeys(range(len(batch)), reason)
    )


def _correlated(
    inputs: Mapping[str, Array], wanted: Response, values: Array, warnings: list[str]
) -> tuple[dict[str, Coefficient], float | None]:
    label, good = wanted.label, np.isfinite(values)
    if good.sum() < len(inputs) + 4:
        warnings.append(f"{label} has no PRCC, since too few of its runs succeeded.")
        return {}, None
    y = values[good]
    if np.ptp(y) <= (1e-10 if "R0" in wanted.kind else TOLERANCE) * np.abs(y).max():
        warnings.append(f"{label} has no PRCC, since it is {y[0]:.6g} in every run, to within the solver's accuracy.")
        return {}, None
    if (tied := np.unique(y, return_counts=True)[1].max()) > 0.2 * len(y):
        warnings.append(f"{label} has one and the same value in {tied:,} runs, which weakens its PRCC.")
    found, share = prcc(np.column_stack(list(inputs.values()))[good], y)
    coefficients = dict(zip(inputs, found, strict=True))
    if bent := [name for name, c in coefficients.items() if not c.monotone]:
        warnings.append(f"{label} is not monotone in {', '.join(bent)}, so the PRCC can hide an influence there.")
    elif share < 0.5:
        warnings.append(f"Monotone trends explain only {share:.0%} of {label}, so its PRCC says little.")
    return coefficients, share
