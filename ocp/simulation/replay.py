"""Every total that ocp reports: a schedule of controls, integrated by an adaptive solver."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ocp.errors import SolveError
from ocp.formulas.expression import ZERO, Expr, names, terms, total
from ocp.formulas.numeric import Array, evaluate, stacked
from ocp.model.model import Model
from ocp.model.parts import Constraint, Formula, discounted
from ocp.model.schedule import Schedule
from ocp.simulation.breaks import merged, time_breaks
from ocp.simulation.course import ConstraintStatus, Course
from ocp.simulation.integrate import integrate
from ocp.simulation.sizes import constraint_size

TOLERANCE = 1e-10
# A constraint holds, and binds, to within this share of its size.
FEASIBILITY = 1e-4
ROWS = 300
SAMPLES_PER_ROW = 8


@dataclass(frozen=True, eq=False)
class Replay:
    """`excess` is by how much each constraint is broken, as a share of its size. `states` is (state, sample)."""

    course: Course
    totals: dict[str, float]
    outcomes: dict[str, float]
    peaks: dict[str, float]
    spending_by_control: dict[str, float]
    constraints: dict[str, ConstraintStatus]
    excess: dict[str, float]
    samples: Array
    states: Array

    @property
    def cost(self) -> float:
        return sum(self.totals.values())


@dataclass(frozen=True)
class Integrands:
    """`every` formula that a replay adds up. Among them are the cost's `parts` and the spending `by_control`."""

    parts: dict[str, Expr]
    by_control: dict[str, Expr]
    every: list[Expr]


def integrands_of(model: Model) -> Integrands:
    cost = model.cost
    parts = {name: discounted(formula.expr, cost) for name, formula in cost.integrated.items()}
    shares = _spending_shares(cost.spending.expr, tuple(model.controls))
    by_control = {name: discounted(share, cost) for name, share in shares.items()}
    outcomes = [formula.expr for formula in model.outcomes.values()]
    limited = [c.left.expr for c in model.constraints.values() if c.kind == "total"]
    return Integrands(
        parts, by_control, list(dict.fromkeys([*parts.values(), *by_control.values(), *outcomes, *limited]))
    )


def followed_formulas(model: Model, integrands: Integrands) -> list[Expr]:
    """Every formula whose corners in time a replay must find."""
    sides = [side.expr for c in model.constraints.values() for side in (c.left, c.right)]
    return [*(formula.expr for formula in model.equations.values()), *integrands.every, model.cost.peak.expr, *sides]


def row_times(schedule: Schedule, breaks: Array) -> Array:
    rows = merged(np.unique(schedule.times), breaks)
    return merged(rows, np.linspace(0, schedule.end, ROWS + 1), apart=0.3 / ROWS)


def replay(model: Model, schedule: Schedule) -> Replay:
    cost, end, n = model.cost, schedule.end, len(model.states)
    integrands = integrands_of(model)
    parts, outcomes = integrands.parts, [formula.expr for formula in model.outcomes.values()]
    rates = [*(formula.expr for formula in model.equations.values()), *integrands.every]
    rows = row_times(schedule, time_breaks(followed_formulas(model, integrands), model, end))
    samples = merged(
        rows, (rows[:-1, None] + np.diff(rows)[:, None] * np.arange(SAMPLES_PER_ROW) / SAMPLES_PER_ROW).ravel()
    )
    path = integrate(model, rates, schedule, samples, TOLERANCE)
    watched = [cost.peak] if cost.peak.expr is not ZERO else []
    always = [c for c in model.constraints.values() if c.kind == "always"]
    if watched or always:
        along = _sampler(model, schedule, samples, path[:n])
        curves = [along(formula) for formula in watched] + [overshoot(c, along(c.left), along(c.right)) for c in always]
        samples = merged(samples, np.concatenate([_around_maxima(samples, curve) for curve in curves]))
        path = integrate(model, rates, schedule, samples, TOLERANCE)
    states, integral = path[:n], dict(zip(integrands.every, path[n:], strict=True))
    along = _sampler(model, schedule, samples, states)

    weight = float(np.exp(-evaluate([cost.discount.expr], model.values)[0] * end))
    totals = {
        **{name: float(integral[part][-1]) for name, part in parts.items()},
        "final": weight * float(along(cost.final, at_end=True)[0, -1]),
        "peak": float(along(cost.peak).max()),
    }
    statuses = {n: _status(model, c, along, samples, integral.get(c.left.expr)) for n, c in model.constraints.items()}

    jumps = np.abs(schedule.at(rows) - schedule.at(rows, before=True)).any(axis=0)
    times = np.repeat(rows, 1 + jumps)
    controls = np.where(np.diff(times, append=np.inf) == 0, schedule.at(times, before=True), schedule.at(times))
    index = np.searchsorted(samples, times)
    burden, spending, care = (integral[part][index] for part in parts.values())
    so_far = stacked([integral[outcome][index] for outcome in outcomes], times.shape)
    return Replay(
        Course(times, states[:, index], controls, burden, spending, care=care, outcomes=so_far),
        totals,
        {name: float(integral[formula.expr][-1]) for name, formula in model.outcomes.items()},
        {name: highest(samples, row) for name, row in zip(model.states, states, strict=True)},
        {name: float(integral[part][-1]) for name, part in integrands.by_control.items()},
        {name: status for name, (status, _) in statuses.items()},
        {name: excess for name, (_, excess) in statuses.items()},
        samples,
        states,
    )


def _sampler(model: Model, schedule: Schedule, samples: Array, states: Array) -> Callable[..., Array]:
    """A function that gives a formula's values just before and just after each sample, as two rows."""
    controls = np.stack([schedule.at(samples, before=True), schedule.at(samples)], axis=1)
    at: dict[str, Any] = {**model.values, **dict(zip(model.states, states, strict=True))}
    at.update(zip(model.controls, controls, strict=True))
    at["t"] = np.clip(samples * (1 + np.array([[-1e-13], [1e-13]])), 0, samples[-1])

    def along(formula: Formula, at_end: bool = False) -> Array:
        values = stacked(evaluate([formula.expr], at), at["t"].shape)[0]
        undefined = ~np.isfinite(values).all(axis=0)
        if undefined[-1] or (undefined.any() and not at_end):
            time = samples[-1 if at_end else undefined.argmax()]
            raise SolveError(f"{model.file.place(formula.key)}: undefined or infinite at t = {time:.6g}.")
        return values

    return along


def overshoot(constraint: Constraint, left: Array, right: Array) -> Array:
    return {"<=": left - right, ">=": right - left, "==": np.abs(left - right)}[constraint.relation]


def _status(
    model: Model, constraint: Constraint, along: Callable[..., Array], samples: Array, integral: Any
) -> tuple[ConstraintStatus, float]:
    always = constraint.kind == "always"
    right = along(constraint.right, at_end=not always)
    left = np.stack([integral] * 2) if constraint.kind == "total" else along(constraint.left, at_end=not always)
    beyond = overshoot(constraint, left, right)
    worst = np.unravel_index(beyond.argmax(), beyond.shape) if always else (0, -1)
    # A limit of zero has no size of its own, so the left side's is taken.
    size = abs(right[worst]) or np.nanmax(np.abs(left[np.isfinite(left)])) or 1.0
    if not right[worst] and size < 1e-9 and constraint.relation == "==":
        size = 1.0
    # A total could be as small, or as large, as its rate at any one time would make it.
    reach = along(constraint.left, at_end=True) * samples[-1] if constraint.kind == "total" else left
    distances = np.append(reach - right, distances_at_rest(model, constraint, samples[-1]))
    excess = float(beyond[worst] / constraint_size(size, distances))
    time = float(samples[worst[1]]) if always else None
    value, limit = float(left[worst]), float(right[worst])
    return ConstraintStatus(value, limit, excess >= -FEASIBILITY, excess <= FEASIBILITY, time=time), excess


def distances_at_rest(model: Model, constraint: Constraint, end: float) -> Array:
    """The left side less the right, at the initial state, with every control at its lower and then its upper bound."""
    at: dict[str, Any] = {"t": 0.0, **model.values, **{name: state.value for name, state in model.states.items()}}
    at |= {name: np.array(control.finite_bounds) for name, control in model.controls.items()}
    left, right = stacked(evaluate([constraint.left.expr, constraint.right.expr], at), (2,))
    return left * (end if constraint.kind == "total" else 1) - right


def _around_maxima(samples: Array, curve: Array) -> Array:
    """Close times about the highest local maxima, so that a peak between two samples is not missed."""
    values = np.pad(curve.max(axis=0), 1, constant_values=-np.inf)
    tops = np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] >= values[2:]))
    tops = tops[np.argsort(-values[1:-1][tops])[:40]]
    return np.linspace(samples[(tops - 1).clip(0)], samples[(tops + 1).clip(max=len(samples) - 1)], 101).ravel()


def highest(samples: Array, values: Array) -> float:
    """The largest value, through a parabola where it lies between evenly spaced samples."""
    top = int(values.argmax())
    if 0 < top < len(values) - 1 and np.isclose(
        samples[top] - samples[top - 1], samples[top + 1] - samples[top], atol=0
    ):
        a, b, c = values[top - 1 : top + 2]
        if a + c < 2 * b:
            return float(b - (c - a) ** 2 / (8 * (a - 2 * b + c)))
    return float(values[top])


@lru_cache(maxsize=64)
def _spending_shares(spending: Expr, controls: tuple[str, ...]) -> dict[str, Expr]:
    """Spending as one term for each control, or nothing if it does not separate."""
    owned: dict[str, list[Expr]] = {}
    for term in _distributed(spending, set(controls)):
        owners = names(term) & set(controls)
        if len(owners) != 1:
            return {}
        owned.setdefault(owners.pop(), []).append(term)
    return {name: total(owned.get(name, ())) for name in controls}


def _distributed(expr: Expr, controls: set[str]) -> list[Expr]:
    """The terms of a sum, with factors that hold no control multiplied in, as in (a*u^2 + b*v^2)/2."""
    found = []
    for term in terms(expr):
        sign = -1.0 if term.op == "neg" else 1.0
        part = term.args[0] if term.op == "neg" else term
        several = part.op in ("mul", "div") and len(names(part) & controls) > 1
        if several and not names(part.args[1]) & controls:
            inner = _distributed(part.args[0], controls)
            found += [(t * part.args[1] if part.op == "mul" else t / part.args[1]) * sign for t in inner]
        elif several and part.op == "mul" and not names(part.args[0]) & controls:
            found += [part.args[0] * t * sign for t in _distributed(part.args[1], controls)]
        else:
            found.append(term)
    return found
