"""The equations under a schedule, by LSODA, which turns to a stiff method where it must."""

import warnings
from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from ocp import clock
from ocp.errors import SolveError
from ocp.formulas.calculus import sparse_jacobian
from ocp.formulas.expression import Expr, hoisted, names, walk
from ocp.formulas.numeric import Array, compiled, evaluate
from ocp.model.model import Model
from ocp.model.schedule import Schedule
from ocp.simulation.breaks import INSTANT, merged, time_breaks

# Infections can fall to 1e-15 of their start and return, and the next wave's date depends on how far they fell.
# So errors are relative down to the first of these shares. The second is for states that are rounding noise about zero.
NEGLIGIBLE = (1e-22, 1e-12)
EVALUATIONS = 300_000


class _Stalled(Exception):
    pass


def integrate(model: Model, rates: Sequence[Expr], schedule: Schedule, times: Array, tolerance: float) -> Array:
    """The states, then the integrals of any further rates, at `times`, which include the schedule's corners."""
    for negligible in NEGLIGIBLE:
        field = _Field(model, tuple(rates), schedule)
        try:
            return _run(model, field, schedule, times, tolerance, negligible)
        except _Stalled:
            continue
        except (ArithmeticError, ValueError):
            break
    raise SolveError(_diagnosis(model, field, digits=6 if tolerance < 1e-8 else 3))


def _run(model: Model, field: "_Field", schedule: Schedule, times: Array, tolerance: float, negligible: float) -> Array:
    end = schedule.end
    y = np.zeros(len(field.rates))
    y[: len(model.states)] = [state.value for state in model.states.values()]
    corners = schedule.corners()
    jumps = schedule.times[1:][np.diff(schedule.times) == 0]
    # The second, cautious try starts afresh at every corner.
    restarts = np.union1d(jumps, [0.0, end]) if negligible == NEGLIGIBLE[0] else corners
    restarts = merged(restarts, time_breaks(field.rates, model, end))
    size = _sizes(field, schedule, y)
    # An integral feeds nothing back, so it needs no accuracy far below its own size.
    floor = size * np.where(np.arange(len(y)) < len(model.states), negligible, max(negligible, 1e-6 * tolerance))
    # The breaks outline only short features in formulas of t. A step must not pass over a longer one either.
    longest = end / 1000 if "t" in names(*field.rates) else 0.0
    out = np.empty((len(times), len(y)))
    for start, stop in pairwise(restarts):
        field.enter(start, stop)
        inside = slice(*np.searchsorted(times, [start + 1e-11 * end, stop]))
        out[np.searchsorted(times, start) : inside.start] = y
        stops = np.append(corners[(corners > start + 1e-11 * end) & (corners < stop)], stop) - start
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ODEintWarning)
            # Time counts from the restart, where steps may have to be shorter than the rounding of t.
            path, report = odeint(
                field, y, np.concatenate([[0.0], times[inside] - start, [stop - start]]), tfirst=True, tcrit=stops,
                Dfun=field.jacobian,
                rtol=tolerance, atol=floor, hmax=longest, mxstep=20_000, full_output=True,
            )  # fmt: skip
        if report["message"] != "Integration successful." or not np.isfinite(path).all():
            raise _Stalled
        out[inside], y = path[1:-1], path[-1]
    out[-1] = y
    return out.T


def _sizes(field: "_Field", schedule: Schedule, y: Array) -> Array:
    """The initial values, and for what starts at zero, how far its initial rate could take it under these controls."""
    times = np.append(schedule.times[np.abs(schedule.values).argmax(axis=1)], np.linspace(0, schedule.end, 7))
    field.enter(0.0, schedule.end)
    reach = np.zeros(len(y))
    for time in np.unique(times):
        with suppress(ArithmeticError, ValueError):
            reach = np.fmax(reach, np.abs(field(time, y)) * schedule.end)
    typical = np.abs(y[y != 0]).min() if y.any() else 1.0
    return np.where(y != 0, np.abs(y), np.where((reach > 1e-20 * typical) & np.isfinite(reach), reach, typical))


@lru_cache(maxsize=64)
def _scalar_form(
    exprs: tuple[Expr, ...], states: tuple[str, ...], controls: tuple[str, ...]
) -> tuple[list[Expr], Callable[..., list[float]]]:
    invariants, outputs = hoisted(exprs, ("t", *states, *controls))
    return list(invariants.values()), compiled(outputs, (("t",), states, controls, tuple(invariants)), scalar=True)


def _bound(model: Model, exprs: Sequence[Expr]) -> tuple[Callable[..., list[float]], list[float]]:
    invariants, function = _scalar_form(tuple(exprs), tuple(model.states), tuple(model.controls))
    return function, [float(value) for value in evaluate(invariants, model.values)]


class _Field:
    """The right-hand side. It keeps the last finite point at which it was called, for the diagnosis."""

    def __init__(self, model: Model, rates: tuple[Expr, ...], schedule: Schedule) -> None:
        self.model = model
        self.function, self.constants = _bound(model, rates)
        self.rates, self.schedule, self.count = rates, schedule, len(model.states)
        self.noise = -1e-9 * max(abs(state.value) for state in model.states.values())
        widths = np.diff(schedule.times)
        slopes = np.diff(schedule.values) / np.where(widths > 0, widths, 1)
        self.knots = schedule.times.tolist()
        self.pieces = [
            list(zip(a, b, strict=True)) for a, b in zip(schedule.values.T.tolist(), slopes.T.tolist(), strict=False)
        ]
        self.left = EVALUATIONS + 200 * len(self.knots)
        self.last: tuple[float, list[float], list[float]] = (0.0, [], [])

    def enter(self, start: float, stop: float) -> None:
        margin = min(INSTANT * self.schedule.end, (stop - start) / 4)
        self.start, self.first, self.final = float(start), float(start + margin), float(stop - margin)

    def __call__(self, elapsed: float, y: Array) -> list[float]:
        t = self.start + elapsed
        t = self.first if t < self.first else self.final if t > self.final else t
        piece = bisect_right(self.knots, t, hi=len(self.pieces)) - 1
        since = t - self.knots[piece]
        u = [value + slope * since for value, slope in self.pieces[piece]]
        x = y.tolist()[: self.count]
        self.left -= 1
        if not self.left % 256:
            clock.check()
        if self.left < 0 or not -1e300 < sum(x) < 1e300:
            raise _Stalled
        self.last = (t, x, u)
        try:
            return self.function((t,), x, u, self.constants)
        except ValueError:
            # A trial step may dip a hair below zero, where a root or a logarithm is undefined.
            return self.function((t,), [0.0 if self.noise < value < 0 else value for value in x], u, self.constants)

    @cached_property
    def _slopes(self) -> tuple[Array, Array, Callable[..., list[float]], list[float]]:
        rows, columns, entries = sparse_jacobian(self.rates, tuple(self.model.states))
        return np.array(rows, dtype=int), np.array(columns, dtype=int), *_bound(self.model, entries)

    def jacobian(self, elapsed: float, y: Array) -> Array:
        """Only the stiff method asks for it, and only needs it roughly, so where it is undefined it is left zero."""
        self(elapsed, y)
        t, x, u = self.last
        rows, columns, function, constants = self._slopes
        matrix = np.zeros((len(y), len(y)))
        with suppress(ArithmeticError, ValueError):
            matrix[rows, columns] = function((t,), x, u, constants)
        return matrix


def _diagnosis(model: Model, field: _Field, digits: int) -> str:
    """Which formula failed, why, and when, to the digits that the run can vouch for."""
    t, x, u = field.last
    x = x or [state.value for state in model.states.values()]
    at: dict[str, Any] = {"t": t, **model.values, **dict(zip(model.states, x, strict=True))}
    at.update(zip(model.controls, u or field.schedule.values[:, 0], strict=True))
    when = f"at t = {0 if t <= INSTANT * field.schedule.end else float(f'{t:.{digits}g}'):g}"
    cost = model.cost
    formulas = [*model.definitions.values(), *model.equations.values(), *cost.integrated.values()]
    used = set(walk(field.rates))
    for formula in [*formulas, *model.outcomes.values(), *(c.left for c in model.constraints.values())]:
        parts = walk([formula.expr]) if formula.expr in used else []
        value = dict(zip(parts, evaluate(parts, at), strict=True))
        for part in parts:
            if not np.isfinite(value[part]):
                last = value[part.args[-1]]
                cause = "divides by zero" if part.op == "div" and last == 0 else "overflows"
                if part.op in ("log", "sqrt", "pow") and value[part.args[0]] <= 0:
                    cause = f"takes the {'power' if part.op == 'pow' else part.op} of {value[part.args[0]]:.3g}"
                where = ", ".join(f"{n} = {at[n]:.6g}" for n in sorted(names(part) - {"t"})[:6])
                return f"{model.file.place(formula.key)}: {cause} {when}{f', where {where}' if where else ''}."
    slopes = np.abs(evaluate(field.rates, at))
    sizes = [abs(state.value) or -field.noise * 1e9 or 1.0 for state in model.states.values()]
    worst = int(np.argmax(slopes[: len(x)] / sizes))
    name = list(model.states)[worst]
    trouble = "blows up" if abs(x[worst]) > 1e6 * sizes[worst] else "changes too fast to follow"
    if slopes[worst] * field.schedule.end < 1e3 * sizes[worst] < slopes[len(x) :].max(initial=0):
        return f"{model.file.place(('cost',))}: a cost or an outcome grows without bound {when}."
    return (
        f"{model.file.place(model.equations[name].key)}: {name} {trouble} {when}, where it is {x[worst]:.3g} "
        f"and its rate is {slopes[worst]:.3g}. Check the equation's signs and denominators."
    )
