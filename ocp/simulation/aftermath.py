"""What follows a plan: the model run on past the horizon with every control off.

An optimiser is blind to all that lies beyond the horizon, so the cheapest plan may only push an epidemic over it.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ocp.errors import SolveError
from ocp.formulas.expression import ZERO, Expr, names
from ocp.formulas.numeric import Array, evaluate, stacked
from ocp.model.model import Model
from ocp.model.parts import Constraint, discounted
from ocp.model.schedule import Schedule
from ocp.simulation.breaks import merged
from ocp.simulation.course import ConstraintStatus
from ocp.simulation.integrate import integrate
from ocp.simulation.replay import highest, overshoot
from ocp.simulation.sizes import constraint_size

# The run goes on to each of these multiples of the horizon in turn, for as long as the harm is still building up.
REACHES = (2, 4, 8)
# A plan postpones the harm if it gives back this share of what it averted. An endemic disease overshoots its level a
# little as it returns, and that is no postponement.
GIVEN_BACK = 0.2
# What is below this share of the harm of doing nothing is not worth a warning.
TRIFLE = 1e-3
# Harm is still building up if it grows by this share over the last tenth of the run.
BUILDING = 0.01
# A limit that is passed by less than this share of its size is not worth one either.
SLIGHT = 1e-3
SAMPLES, TOLERANCE = 2000, 1e-8


@dataclass(frozen=True)
class Averted:
    """Harm averted against doing nothing: up to the horizon, and up to the end of the longer run."""

    by_horizon: float
    in_the_end: float
    postponed: bool

    @property
    def lasts(self) -> bool:
        return self.in_the_end >= (1 - GIVEN_BACK) * self.by_horizon > 0


@dataclass(frozen=True, eq=False)
class Aftermath:
    """The run from the horizon to the time `until`. `burden`, with care, is what adds up in that time.

    `averted` is for the first outcome and for `burden`. `limits` has each `always` constraint that the plan keeps and
    that is broken afterwards, at its worst. `harm` is the rate of the first of `averted` at `times`, as two rows: under
    the plan, and doing nothing.
    """

    until: float
    burden: float
    averted: Mapping[str, Averted]
    limits: Mapping[str, ConstraintStatus]
    times: Array
    harm: Array

    @property
    def postponed(self) -> bool:
        return any(amounts.postponed for amounts in self.averted.values())

    @property
    def breaks(self) -> list[str]:
        return list(self.limits)

    @property
    def warnings(self) -> list[str]:
        found = ["The plan postpones much of the harm past the horizon."] * self.postponed
        return found + [f"After the horizon, the constraint '{name}' is broken." for name in self.limits]

    def to_dict(self) -> dict[str, Any]:
        return {
            "postponed": self.postponed,
            "burden": self.burden,
            "breaks": self.breaks,
            "until": self.until,
            "averted": {name: asdict(amounts) for name, amounts in self.averted.items()},
            "limits": {name: {"value": s.value, "limit": s.limit, "time": s.time} for name, s in self.limits.items()},
        }


def off_levels(model: Model) -> Array:
    return np.array([control.off for control in model.controls.values()])


def aftermath(
    model: Model, plan: Schedule, statuses: Mapping[str, ConstraintStatus], past: float = 0.0
) -> Aftermath | None:
    """None if the model cannot be run on, as where a formula in t ends at the horizon.

    Up to the time `past` the plan has been carried out, so doing nothing begins only then.
    """
    burden = discounted(model.cost.burden.expr + model.cost.care.expr, model.cost)
    harms = {name: formula.expr for name, formula in list(model.outcomes.items())[:1]}
    harms |= {} if burden is ZERO or "burden" in harms else {"burden": burden}
    kept = [c for c in model.constraints.values() if c.kind == "always" and statuses[c.name].satisfied]
    caps = [c for c in kept if names(c.left.expr, c.right.expr) & model.states.keys()]
    signs = [*list(harms.values())[:1], *(c.left.expr for c in caps if c.relation == "<=")]
    integrands = [*harms.values(), burden]
    try:
        for reach in REACHES:
            run = _Run(model, then_off(model, plan, plan.end, reach * plan.end), plan.end, integrands)
            if not any(map(_still_building, run.along(signs)[:, run.horizon + 1 :])):
                break
        is_idle = not np.any(plan.after(past).values != off_levels(model)[:, None])
        idle = run if is_idle else _Run(model, then_off(model, plan, past, run.times[-1]), plan.end, integrands)
    except SolveError:
        return None
    averted = {name: _averted(idle.totals[row], run.totals[row]) for row, name in enumerate(harms)}
    limits = {c.name: status for c in caps if (status := _broken(c, run))}
    first = list(harms.values())[:1] or [ZERO]
    rates = np.vstack([run.along(first), idle.along(first)])
    return Aftermath(float(run.times[-1]), float(np.diff(run.totals[-1])[0]), averted, limits, run.times, rates)


class _Run:
    """`totals` is (integrand, 2): at the horizon, and at the end. `horizon` is that time's index among the `times`."""

    def __init__(self, model: Model, schedule: Schedule, horizon: float, integrands: list[Expr]) -> None:
        reach = round(schedule.end / horizon)
        self.times = np.linspace(0, reach, reach * SAMPLES // 2 + 1) * horizon
        self.horizon = SAMPLES // 2
        samples = np.union1d(self.times, merged(self.times, np.unique(schedule.times)))
        rates = [*(formula.expr for formula in model.equations.values()), *integrands]
        path = integrate(model, rates, schedule, samples, TOLERANCE)[:, np.searchsorted(samples, self.times)]
        self.totals = path[len(model.states) :, [self.horizon, -1]]
        self._at: dict[str, Any] = {**model.values, "t": self.times, **dict(zip(model.states, path, strict=False))}
        self._at.update(zip(model.controls, schedule.at(self.times), strict=True))

    def along(self, exprs: list[Expr]) -> Array:
        return stacked(evaluate(exprs, self._at), self.times.shape)


def then_off(model: Model, plan: Schedule, stop: float, end: float) -> Schedule:
    """The plan up to the time `stop`, and every control off from then to the `end`."""
    return plan.until(stop).then(Schedule.constant(off_levels(model), end - stop), end)


def _still_building(values: Array) -> bool:
    earlier = values[-len(values) // 10]
    return bool(values[-1] >= values.max() and values[-1] > earlier + BUILDING * abs(earlier))


def _averted(idle: Array, planned: Array) -> Averted:
    early, late = (idle - planned).tolist()
    trifle = TRIFLE * abs(idle[0])
    return Averted(early, late, bool(early > trifle and early - late > max(GIVEN_BACK * early, trifle)))


def _broken(constraint: Constraint, run: _Run) -> ConstraintStatus | None:
    left, right = run.along([constraint.left.expr, constraint.right.expr])[:, run.horizon :]
    excess, times = np.nan_to_num(overshoot(constraint, left, right), nan=-np.inf), run.times[run.horizon :]
    worst = int(excess.argmax())
    size = constraint_size(abs(right[worst]) or np.nanmax(np.abs(left)) or 1.0, left - right)
    if not excess[worst] > SLIGHT * size:
        return None
    status = ConstraintStatus(float(left[worst]), float(right[worst]), True, False, time=float(times[worst]))
    beyond = np.sign(status.value - status.limit) * highest(times, excess)
    return replace(status, value=float(status.limit + beyond))
