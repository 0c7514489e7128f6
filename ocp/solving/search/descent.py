"""From one coarse plan downhill to a local optimum."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from ocp import clock
from ocp.formulas.numeric import Array
from ocp.solving.search.shooting import Shooting

# SLSQP is dense. Beyond these sizes, limits are held by the method of multipliers, which needs only gradients.
DENSE_VARIABLES, DENSE_STATES = 130, 130
# A plan keeps its limits on the grid if it passes none by more than this share.
KEPT = 1e-3
SETTLED = 3e-7
ITERATIONS = 150
# The method of multipliers ends after so many rounds, or once one keeps the limits and saves less than this share.
MULTIPLIER_ROUNDS, SETTLED_ROUND = 14, 1e-4
# A descent also ends after this many steps of the integrator. IPOPT finishes what it has begun.
MOST_WORK = 250_000
# The cost is multiplied by this, so that SLSQP's first steps move a control by a fair share of its range.
GAIN = 5.0
# Roots and logarithms of a control have no slope on its bound.
INSIDE = 1e-9
# L-BFGS-B's first step moves a control by at most this share of its range. A full step would send every start to the
# same corner of the box, and so into the same valley.
FIRST_STEP = 0.1
# No variable is taken to have less curvature than this share of the largest.
FLATTEST = 1e-4
# What the optimiser is told about a plan under which the model blows up.
DIVERGED = 1e3


@dataclass(frozen=True, eq=False)
class Reached:
    """A coarse plan, with its cost and its largest excess over a limit, both on the search's grid.

    It is `settled` if a descent ended there by itself. Otherwise it is only a plan that was seen on the way.
    """

    plan: Array
    cost: float
    excess: float
    settled: bool = True

    @property
    def feasible(self) -> bool:
        return self.excess <= KEPT

    @property
    def rank(self) -> tuple[float, float]:
        return 0.0 if self.feasible else round(self.excess, 3) + KEPT, self.cost


@dataclass(frozen=True)
class Objective:
    """asinh((cost - offset)/size): the cost itself near the offset, and its logarithm far above it.

    A descent ends when a step saves less than the share `settled` of the size, or after `most_work`.
    """

    offset: float
    size: float
    settled: float = SETTLED
    most_work: int = MOST_WORK

    def value(self, cost: float) -> float:
        return GAIN * float(np.arcsinh((cost - self.offset) / self.size)) if np.isfinite(cost) else DIVERGED

    def slope(self, cost: float) -> float:
        return GAIN / float(np.hypot(cost - self.offset, self.size)) if np.isfinite(cost) else 0.0


def evaluated(shooting: Shooting, plan: Array, margin: float = 0.0) -> Reached:
    cost, rows = shooting.values(plan)
    excess = np.where(shooting.rows.equalities, np.abs(rows), rows + margin).max(initial=0)
    finite = np.isfinite(cost) and np.isfinite(excess)
    return Reached(plan, float(cost), float(excess)) if finite else Reached(plan, np.inf, np.inf)


def descend(
    shooting: Shooting, plan: Array, objective: Objective, known: Callable[[Array], bool], margin: float = 0.0
) -> Reached:
    """As `downhill`, but the plan itself is the answer if that leads to a worse one."""
    start = evaluated(shooting, _inside(shooting, plan), margin)
    if not np.isfinite(start.cost):
        return start
    reached = downhill(shooting, plan, objective, known, margin)
    return min(reached, replace(start, settled=False), key=lambda found: found.rank)


def downhill(
    shooting: Shooting, plan: Array, objective: Objective, known: Callable[[Array], bool], margin: float = 0.0
) -> Reached:
    """Stops early once `known` says that the plan has come near an optimum that was reached before.

    Inequalities are tightened by the share `margin`.
    """
    plan = _inside(shooting, plan)
    most_work = shooting.work + objective.most_work
    stopped = False

    def watch(current: Array) -> None:
        nonlocal stopped
        if stopped := clock.expired() or shooting.work > most_work or known(current):
            raise StopIteration

    method: Callable[..., Array]
    if not len(shooting.rows.equalities):
        method = _quasi_newton
    else:
        method = (
            _sequential_quadratic
            if len(plan) <= DENSE_VARIABLES and len(shooting.grid.posed.initial) <= DENSE_STATES
            else _with_multipliers
        )
    with np.errstate(all="ignore"):
        end = method(shooting, plan, objective, watch, margin).clip(INSIDE, 1 - INSIDE)
    return replace(evaluated(shooting, shooting.with_true_peak(end), margin), settled=not stopped)


def _inside(shooting: Shooting, plan: Array) -> Array:
    return shooting.with_true_peak(plan).clip(INSIDE, 1 - INSIDE)


def within_means(shooting: Shooting, plan: Array, idle: Array) -> Array:
    """The plan, scaled down until it keeps the limits that doing nothing keeps too, such as a budget or a supply.

    From far outside those, an optimiser seldom finds its way in.
    """
    rows, limits = shooting.rows, shooting.grid.posed.form.limits
    on_controls = [
        i for i, limit in enumerate(limits) if limit.kind != "peak" and shooting.grid.posed.controls_in(limit)
    ]
    if not on_controls:
        return plan
    broken = rows.limits[rows.equalities | ~(shooting.values(idle)[1] <= 0)]
    watched = np.isin(rows.limits, np.setdiff1d(on_controls, broken))
    for share in 0.6 ** np.arange(12):
        scaled = idle + share * (plan - idle)
        if (shooting.values(scaled)[1][watched] <= 0.2).all():
            break
    return scaled


def _finite(values: Array, otherwise: float = 0.0) -> Array:
    return values if np.isfinite(values).all() else np.nan_to_num(values, nan=otherwise, posinf=1e10, neginf=-1e10)


def _lbfgsb(
    function: Callable[[Array], tuple[float, Array]], plan: Array, bends: Array, watch: Callable, iterations: int
) -> Array:
    """L-BFGS-B, in variables that are scaled to about equal curvature.

    A variable's curvature is taken as its `bends`, plus as much as would level its present slope within its range.
    """
    curvature = (bends + np.abs(function(plan)[1])) / FIRST_STEP
    scale = np.sqrt(np.maximum(curvature, FLATTEST * curvature.max())) if curvature.any() else np.ones(len(plan))

    def scaled(variables: Array) -> tuple[float, Array]:
        value, gradient = function(variables / scale)
        return value, gradient / scale

    found = minimize(
        scaled,
        plan * scale,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(INSIDE * scale, (1 - INSIDE) * scale),
        callback=lambda variables: watch(variables / scale),
        options={"maxiter": iterations, "maxfun": 2 * iterations, "ftol": GAIN * SETTLED, "gtol": 1e-9},
    )
    return found.x / scale


def _bends(shooting: Shooting, plan: Array, objective: Objective) -> Array:
    return objective.slope(shooting.values(plan)[0]) * shooting.bends


def _quasi_newton(shooting: Shooting, plan: Array, objective: Objective, watch: Callable, _margin: float) -> Array:
    def function(plan: Array) -> tuple[float, Array]:
        cost, gradient = shooting.gradient(plan)
        return objective.value(cost), objective.slope(cost) * _finite(gradient)

    return _lbfgsb(function, plan, _bends(shooting, plan, objective), watch, 2 * ITERATIONS)


def _sequential_quadratic(
    shooting: Shooting, plan: Array, objective: Objective, watch: Callable, margin: float
) -> Array:
    values = _remembered(shooting.values)
    jacobian = _remembered(lambda plan: _finite(shooting.jacobian(plan)))

    constraints = [
        {
            "type": kind,
            "fun": lambda plan, rows=rows, shift=shift: -_finite(values(plan)[1][rows], DIVERGED) - shift,
            "jac": lambda plan, rows=rows: -jacobian(plan)[1:][rows],
        }
        for kind, rows, shift in (("eq", shooting.rows.equalities, 0.0), ("ineq", ~shooting.rows.equalities, margin))
        if rows.any()
    ]
    latest = plan

    def remember(current: Array) -> None:
        nonlocal latest
        latest = current
        watch(current)

    try:
        return minimize(
            lambda plan: objective.value(values(plan)[0]),
            plan,
            jac=lambda plan: objective.slope(values(plan)[0]) * jacobian(plan)[0],
            method="SLSQP",
            bounds=Bounds(INSIDE, 1 - INSIDE),
            constraints=constraints,
            callback=remember,
            options={"maxiter": ITERATIONS, "ftol": 10 * GAIN * objective.settled},
        ).x
    except StopIteration:
        # Only recent versions of SciPy catch this themselves.
        return latest


def _with_multipliers(shooting: Shooting, plan: Array, objective: Objective, watch: Callable, margin: float) -> Array:
    """The augmented Lagrangian (Rockafellar, 1974), from the prices at which the last such descent settled.

    A high penalty slows L-BFGS-B, so it starts low. It grows only while the limits are being approached slowly.
    """
    multipliers = shooting.prices * objective.slope(objective.offset)
    penalty, missed = 2 * GAIN / np.sqrt(len(multipliers)), np.inf

    def prices(rows: Array) -> Array:
        pushed = multipliers + penalty * _finite(rows, DIVERGED)
        return np.where(shooting.rows.equalities, pushed, (pushed + penalty * margin).clip(0))

    def lagrangian(plan: Array) -> float:
        cost, rows = shooting.values(plan)
        price = prices(rows)
        return objective.value(cost) + (price @ price - multipliers @ multipliers) / (2 * penalty)

    def function(plan: Array) -> tuple[float, Array]:
        cost, rows = shooting.values(plan)
        return lagrangian(plan), _finite(shooting.gradient(plan, objective.slope(cost), prices(rows))[1])

    for _ in range(MULTIPLIER_ROUNDS):
        before = lagrangian(plan)
        plan = _lbfgsb(function, plan, _bends(shooting, plan, objective), watch, ITERATIONS // 3)
        try:
            watch(plan)
        except StopIteration:
            break
        cost, rows = shooting.values(plan)
        miss = np.abs(prices(rows) - multipliers).max() / penalty
        is_kept = miss <= KEPT / 2
        if is_kept and np.isfinite(cost) and before - lagrangian(plan) < GAIN * SETTLED_ROUND:
            shooting.prices = prices(rows) / objective.slope(cost)
            break
        multipliers, penalty, missed = prices(rows), penalty * (1 if is_kept or miss < missed / 4 else 3), miss
    return plan


def _remembered(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """SLSQP asks for the cost and for the rows of one plan in separate calls."""
    last: dict[bytes, Any] = {}

    def call(plan: Array) -> Any:
        key = plan.tobytes()
        if key not in last:
            last.clear()
            last[key] = function(plan)
        return last[key]

    return call
