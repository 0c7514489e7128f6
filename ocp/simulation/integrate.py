"""The equations under a schedule, for one set of values."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ocp.errors import SolveError
from ocp.formulas.calculus import sparse_jacobian
from ocp.formulas.expression import Expr, hoisted, names, walk
from ocp.formulas.numeric import Array, compiled, evaluate
from ocp.model.model import Model
from ocp.model.schedule import Schedule
from ocp.simulation.breaks import INSTANT, time_breaks
from ocp.simulation.stepping import NEGLIGIBLE, Field, Stalled, follow

# With more states than this, and each linked only to near neighbours, the stiff method uses a band matrix.
DENSE_STATES = 60


def integrate(model: Model, rates: Sequence[Expr], schedule: Schedule, times: Array, tolerance: float) -> Array:
    """The states, then the integrals of any further rates, at `times`, which include the schedule's corners."""
    for negligible in NEGLIGIBLE:
        field = _Field(model, tuple(rates), schedule)
        try:
            return follow(field, times, tolerance, negligible).T
        except Stalled:
            continue
        except (ArithmeticError, ValueError):
            break
    raise SolveError(_diagnosis(model, field, digits=6 if tolerance < 1e-8 else 3))


@lru_cache(maxsize=64)
def _scalar_form(
    exprs: tuple[Expr, ...], states: tuple[str, ...], controls: tuple[str, ...]
) -> tuple[list[Expr], Callable[..., list[float]]]:
    invariants, outputs = hoisted(exprs, ("t", *states, *controls))
    return list(invariants.values()), compiled(outputs, (("t",), states, controls, tuple(invariants)), scalar=True)


def _bound(model: Model, exprs: Sequence[Expr]) -> tuple[Callable[..., list[float]], list[float]]:
    invariants, function = _scalar_form(tuple(exprs), tuple(model.states), tuple(model.controls))
    return function, [float(value) for value in evaluate(invariants, model.values)]


@lru_cache(maxsize=64)
def _is_timed(rates: tuple[Expr, ...]) -> bool:
    return "t" in names(*rates)


@lru_cache(maxsize=64)
def _bandwidth(rates: tuple[Expr, ...], states: tuple[str, ...]) -> int | None:
    """How far the states' Jacobian reaches from its diagonal, if that is little."""
    if len(states) <= DENSE_STATES:
        return None
    rows, columns, _ = sparse_jacobian(rates[: len(states)], states)
    width = int(np.abs(np.subtract(rows, columns)).max(initial=0))
    return width if width < len(states) / 6 else None


class _Field(Field):
    """It keeps the last finite point at which it was called, for the diagnosis."""

    def __init__(self, model: Model, rates: tuple[Expr, ...], schedule: Schedule) -> None:
        super().__init__(schedule)
        self.model, self.rates, self.count = model, rates, len(model.states)
        self.function, self.constants = _bound(model, rates)
        self.initial = np.append([state.value for state in model.states.values()], np.zeros(len(rates) - self.count))
        self.is_state = np.arange(len(rates)) < self.count
        self.breaks, self.is_timed = time_breaks(rates, model, schedule.end), _is_timed(rates)
        self.band = _bandwidth(rates, tuple(model.states))
        self.jacobian_options = {"Dfun": self.jacobian, "ml": self.band, "mu": self.band}
        self.noise = -1e-9 * float(np.abs(self.initial).max())
        self.last: tuple[float, list[float], list[float]] = (0.0, [], [])

    def __call__(self, elapsed: float, y: Array) -> list[float]:
        t, u = self.moment(elapsed)
        x = y.tolist()[: self.count]
        if not -1e300 < sum(x) < 1e300:
            raise Stalled
        self.last = (t, x, u)
        try:
            return self.function((t,), x, u, self.constants)
        except ValueError:
            # A trial step may dip a hair below zero, where a root or a logarithm is undefined.
            return self.function((t,), [0.0 if self.noise < value < 0 else value for value in x], u, self.constants)

    @cached_property
    def _slopes(self) -> tuple[Array, Array, Callable[..., list[float]], list[float]]:
        # The integrals lie outside any band. They feed nothing back, so Newton's method converges without their rows.
        rates = self.rates if self.band is None else self.rates[: self.count]
        rows, columns, entries = sparse_jacobian(rates, tuple(self.model.states))
        return np.array(rows, dtype=int), np.array(columns, dtype=int), *_bound(self.model, entries)

    def jacobian(self, elapsed: float, y: Array) -> Array:
        """Only the stiff method asks for it, and only needs it roughly, so where it is undefined it is left zero."""
        self(elapsed, y)
        t, x, u = self.last
        rows, columns, function, constants = self._slopes
        matrix = np.zeros((len(y) if self.band is None else 2 * self.band + 1, len(y)))
        with suppress(ArithmeticError, ValueError):
            matrix[rows if self.band is None else rows - columns + self.band, columns] = function((t,), x, u, constants)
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
