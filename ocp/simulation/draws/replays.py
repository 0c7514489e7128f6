"""The totals of one schedule in each draw."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ocp.formulas.expression import Expr, names, symbol
from ocp.formulas.numeric import Array, evaluate
from ocp.model.draws import Draws
from ocp.model.model import Model
from ocp.model.parts import Constraint, Formula, discounted
from ocp.model.schedule import Schedule
from ocp.simulation.breaks import INSTANT, merged, time_breaks
from ocp.simulation.course import ConstraintStatus
from ocp.simulation.draws.batch import in_draw, integrate_draws
from ocp.simulation.ensemble import highest_between
from ocp.simulation.replay import (
    FEASIBILITY,
    TOLERANCE,
    distances_at_rest,
    followed_formulas,
    integrands_of,
    overshoot,
    row_times,
)
from ocp.simulation.sizes import constraint_size

# Each row is sampled in this many steps. A peak between the samples is found by a parabola.
STEPS_PER_ROW = 4
# A batch of draws holds this many numbers at most, and has at most this many draws.
BATCH_NUMBERS, BATCH_DRAWS = 8_000_000, 1000
# Where each draw has breaks of its own, a batch stops at those of all its draws, and so is smaller.
DRAWS_WITH_OWN_BREAKS = 24


@dataclass(frozen=True, eq=False)
class LimitInDraws:
    """A constraint's two sides in each draw, at the `time` when it is tightest, and its `excess` over its `size`."""

    value: Array
    limit: Array
    time: Array
    excess: Array
    size: Array

    @property
    def holds(self) -> Array:
        return self.excess <= FEASIBILITY

    @property
    def share(self) -> float:
        return float(self.holds.mean())

    def deciding_draw(self, constraint: Constraint) -> int:
        """The hardest of the draws in which the constraint must hold."""
        return int(np.argsort(self.excess, kind="stable")[needed(constraint, len(self.excess)) - 1])

    def status(self, constraint: Constraint) -> ConstraintStatus:
        draw = self.deciding_draw(constraint)
        time = float(self.time[draw]) if constraint.kind == "always" else None
        # A plan is held back by any draw in which it just keeps the limit.
        active = bool(self.excess[draw] > 0 or (np.abs(self.excess) <= FEASIBILITY).any())
        return ConstraintStatus(
            float(self.value[draw]), float(self.limit[draw]), active, bool(self.holds[draw]), None, time
        )


@dataclass(frozen=True, eq=False)
class Replays:
    """Each array has one entry for each draw, along its last axis.

    `watched` is (formula, time, draw), at `times`. Its rows are the formulas that were asked for, and after them the
    integrals that were asked for.
    """

    totals: dict[str, Array]
    outcomes: dict[str, Array]
    peaks: dict[str, Array]
    spending_by_control: dict[str, Array]
    limits: dict[str, LimitInDraws]
    times: Array
    watched: Array

    @property
    def cost(self) -> Array:
        return np.sum(list(self.totals.values()), axis=0)

    def keeps_limits(self, model: Model) -> bool:
        """Whether each constraint holds in the share of the draws that its `confidence` asks for."""
        return all(self.limits[name].status(constraint).satisfied for name, constraint in model.constraints.items())


def needed(constraint: Constraint, count: int) -> int:
    """In how many of `count` draws the constraint must hold."""
    return max(math.ceil(constraint.confidence * count - 1e-9), 1)


def replay_draws(
    model: Model,
    schedule: Schedule,
    draws: Draws,
    *,
    watch: Sequence[Expr] = (),
    watch_integrals: Sequence[Expr] = (),
    since: Mapping[str, float] | None = None,
) -> Replays:
    """An `always` constraint counts only from its time in `since`. Raises SolveError, which names the draw at fault."""
    since, integrands = since or {}, integrands_of(model)
    formulas = [*followed_formulas(model, integrands), *watch_integrals]
    rates = [*(f.expr for f in model.equations.values()), *dict.fromkeys([*integrands.every, *watch_integrals])]

    def breaks_of(which: Array) -> list[Array]:
        changes = ({k: v for k, v in draws.values_of(i).items() if k in model.parameters} for i in which)
        return [time_breaks(formulas, model, schedule.end, changed) for changed in changes]

    tried = breaks_of(np.unique(np.linspace(0, len(draws) - 1, DRAWS_WITH_OWN_BREAKS).astype(int)))
    shared = all(np.array_equal(tried[0], other) for other in tried)
    times = row_times(schedule, np.append(tried[0] if shared else [], list(since.values())))
    size = max(BATCH_NUMBERS // (STEPS_PER_ROW * len(times) * len(rates)), 1)
    size = min(size, BATCH_DRAWS if shared else DRAWS_WITH_OWN_BREAKS)
    batches = []
    for which in np.array_split(np.arange(len(draws)), math.ceil(len(draws) / size)):
        breaks = tried[0] if shared else np.concatenate(breaks_of(which))
        run = _Run(model, rates, schedule, draws.take(which), merged(times, breaks), breaks)
        batches.append(_replays(run, times, watch, watch_integrals, since))
    return replace(_joined(batches), times=times)


class _Run:
    """One batch. Its curves are (row, sample, draw), from a hair after each row's start to a hair before its end."""

    def __init__(
        self, model: Model, rates: list[Expr], schedule: Schedule, draws: Draws, rows: Array, breaks: Array
    ) -> None:
        self.model, self.draws, self.rows = model, draws, rows
        grid = rows[:-1, None] + np.diff(rows)[:, None] * np.arange(STEPS_PER_ROW) / STEPS_PER_ROW
        samples = np.append(grid, rows[-1])
        self._index = STEPS_PER_ROW * np.arange(len(grid))[:, None] + np.arange(STEPS_PER_ROW + 1)
        margin = INSTANT * rows[-1]
        self.t = samples[self._index].clip(rows[:-1, None] + margin, rows[1:, None] - margin)[..., None]
        path = integrate_draws(model, rates, schedule, samples, TOLERANCE, draws, breaks)
        self._states = dict(zip(model.states, path, strict=False))
        self.integrals = dict(zip(rates[len(model.states) :], path[len(model.states) :, ::STEPS_PER_ROW], strict=True))
        self._at: dict[str, Any] = {**model.values, **draws.values, "t": self.t}
        self._at.update(zip(model.controls, schedule.at(self.t), strict=True))

    def curve(self, expr: Expr) -> Array:
        states = {name: self._states[name][self._index] for name in names(expr) if name in self._states}
        return np.broadcast_to(evaluate([expr], {**self._at, **states})[0], (*self._index.shape, len(self.draws)))

    def checked(self, formula: Formula, curve: Array) -> Array:
        for draw in np.flatnonzero(~np.isfinite(curve).reshape(-1, len(self.draws)).all(axis=0))[:1]:
            raise in_draw(self.draws, draw, f"{self.model.file.place(formula.key)}: undefined or infinite.")
        return curve


def _replays(
    run: _Run, times: Array, watch: Sequence[Expr], watch_integrals: Sequence[Expr], since: Mapping[str, float]
) -> Replays:
    model, integrands = run.model, integrands_of(run.model)
    cost, rows = model.cost, np.searchsorted(run.rows, times)
    totals = {name: run.integrals[part][-1] for name, part in integrands.parts.items()}
    totals["final"] = run.checked(cost.final, run.curve(discounted(cost.final.expr, cost))[-1, -1])
    totals["peak"] = _top(run.checked(cost.peak, run.curve(cost.peak.expr)))
    watched = [np.vstack([curve[:, 0], curve[-1:, -1]])[rows] for curve in map(run.curve, watch)]
    watched += [run.integrals[expr][rows] for expr in watch_integrals]
    # Copies, since a view would keep the batch's whole path in memory.
    return Replays(
        {name: values.copy() for name, values in totals.items()},
        {name: run.integrals[formula.expr][-1].copy() for name, formula in model.outcomes.items()},
        {name: _top(run.curve(symbol(name))) for name in model.states},
        {name: run.integrals[part][-1].copy() for name, part in integrands.by_control.items()},
        {name: _limit(run, constraint, since.get(name, 0.0)) for name, constraint in model.constraints.items()},
        times,
        np.reshape(watched, (len(watched), len(times), len(run.draws))),
    )


def _top(curve: Array) -> Array:
    with np.errstate(all="ignore"):
        return highest_between(curve).max(axis=0)


def _limit(run: _Run, constraint: Constraint, since: float) -> LimitInDraws:
    """As for a single replay."""
    end, draw = run.rows[-1], np.arange(len(run.draws))
    left, right = run.curve(constraint.left.expr), run.curve(constraint.right.expr)
    distances = (left * (end if constraint.kind == "total" else 1) - right).reshape(-1, len(draw))
    if constraint.kind == "always":
        counted = np.append(run.t[:-1, 0, 0] >= since - 1e-9 * end, True)
        over = run.checked(constraint.left, overshoot(constraint, left, right)[counted])
        worst = np.unravel_index(over.reshape(-1, len(draw)).argmax(axis=0), over.shape[:2])
        limit, time, beyond = right[counted][(*worst, draw)], run.t[counted][(*worst, 0)], _top(over)
        above = np.sign(left[counted][(*worst, draw)] - limit)
        value = limit + beyond * {"<=": 1, ">=": -1, "==": above}[constraint.relation]
    else:
        left = run.integrals[constraint.left.expr] if constraint.kind == "total" else left
        value, limit, time = left.reshape(-1, len(draw))[-1].copy(), right[-1, -1].copy(), np.full(len(draw), end)
        beyond = run.checked(constraint.left, overshoot(constraint, value, limit))
    largest = np.abs(np.nan_to_num(left, posinf=0, neginf=0)).reshape(-1, len(draw)).max(axis=0)
    least = 1e-9 if constraint.relation == "==" else 0.0
    nominal = np.where(limit != 0, np.abs(limit), np.where(largest > least, largest, 1.0))
    at_rest = np.repeat(distances_at_rest(run.model, constraint, end)[:, None], len(draw), axis=1)
    size = constraint_size(nominal, np.vstack([distances, at_rest]))
    return LimitInDraws(value, limit, time, beyond / size, size)


def _joined(parts: Sequence[Any]) -> Any:
    """Batches as one, however deep their arrays lie."""
    first = parts[0]
    if isinstance(first, np.ndarray):
        return np.concatenate(parts, axis=-1)
    if isinstance(first, dict):
        return {key: _joined([part[key] for part in parts]) for key in first}
    return type(first)(*(_joined([getattr(part, field.name) for part in parts]) for field in fields(first)))
