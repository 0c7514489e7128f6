"""One step of an integrator and its exact derivative, built by CasADi, and called through buffers.

Differentiating the step itself is Bock's internal numerical differentiation (1981). A call from Python with matrices
for arguments would take ten times as long as the step, hence the buffers.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from ocp.formulas.expression import Expr, fold
from ocp.formulas.functions import smooth_in
from ocp.simulation.ensemble import _A as RODAS_A
from ocp.simulation.ensemble import _C as RODAS_C
from ocp.simulation.ensemble import _GAMMA as RODAS_GAMMA
from ocp.solving.search.steps import _lu_solver as lu_solver

# Dormand and Prince (1980): the rows of the tableau, the last of which gives the step, and the weights of the error.
_DORMAND_PRINCE = (
    (1 / 5,), (3 / 40, 9 / 40), (44 / 45, -56 / 15, 32 / 9), (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)  # fmt: skip
_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
# A rate is known to this share of the terms that cancel in it. No step can be asked for more.
ROUNDING = 1e-15
# A step this short, as a share of the run, is held only to the size of the largest state. A state that leaves zero at
# a corner of max(0, I - c) has no small relative error however short the step.
SHORT = 1e-8


def _off_zero(x: Any) -> Any:
    """At zero, the slope of a root is infinite, and its product with a sensitivity of zero would be NaN."""
    return x + 1e-150 * (x == 0)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **smooth_in(casadi),
    "sqrt": lambda x: casadi.sqrt(_off_zero(x)),
    "pow": lambda a, b: a**b if b.is_constant() and float(b).is_integer() else _off_zero(a) ** b,
    "add": casadi.plus, "sub": casadi.minus, "mul": casadi.times, "div": casadi.rdivide, "neg": lambda x: -x,
    "abs": casadi.fabs, "min": casadi.fmin, "max": casadi.fmax,
}  # fmt: skip


@dataclass(frozen=True)
class System:
    """`rates` are those of the `states`, and then of the integrals that are observed.

    They are formulas in t, the states, the `unknowns` and the `signals`, which are constant between two knots. The
    states depend only on the unknowns that are `dynamic`.
    """

    rates: tuple[Expr, ...]
    states: tuple[str, ...]
    signals: tuple[str, ...]
    unknowns: tuple[str, ...]
    dynamic: tuple[bool, ...]


class Step:
    """A call reads `clock` (t and h), `before`, `signals` and `settings`, and writes `after` and `error`.

    `before` and `after` are (rate, 1 + unknown): the values, then their derivatives. Without `slopes` they have one
    column. `settings` has the unknowns, the tolerance, the size below which errors are absolute, and the run's length.
    The step is good if `error` is at most 1. `exponent` turns that into a factor for its length.
    """

    def __init__(self, system: System, rates: Any, *, stiff: bool, slopes: bool) -> None:
        function = _step_function(system, rates, _rodas if stiff else _dormand_prince, slopes)
        self.exponent = -1 / 4 if stiff else -1 / 5
        inputs = [np.zeros(function.nnz_in(index)) for index in range(function.n_in())]
        outputs = [np.zeros(function.nnz_out(index)) for index in range(function.n_out())]
        self.clock, self.before, self.signals, self.settings = inputs
        self.after, self.error = outputs
        self._function = function
        self._buffer, self.call = function.buffer()
        for index, array in enumerate(inputs):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate(outputs):
            self._buffer.set_res(index, array.data)


def rate_function(system: System) -> Any:
    """(y, signals, unknowns) -> the rates of y, and the sizes of their terms. y is the states, the integrals and t."""
    y = casadi.SX.sym("y", len(system.rates) + 1)
    signals, unknowns = casadi.SX.sym("signals", len(system.signals)), casadi.SX.sym("p", len(system.unknowns))
    named = dict(zip(system.states, y.elements(), strict=False)) | {"t": y[-1]}
    named |= zip((*system.signals, *system.unknowns), (*signals.elements(), *unknowns.elements()), strict=True)

    def visit(expr: Expr, args: list[tuple[Any, Any]]) -> tuple[Any, Any]:
        if not args:
            value = named[expr.name] if expr.op == "symbol" else casadi.SX(np.pi if expr.op == "pi" else expr.value)
            return value, casadi.fabs(value)
        values, sizes = zip(*args, strict=True)
        value = _OPERATIONS[expr.op](*values)
        if expr.op in ("add", "sub", "neg"):
            return value, sum(sizes)
        if expr.op in ("mul", "div"):
            return value, sizes[0] * sizes[1] if expr.op == "mul" else sizes[0] / casadi.fabs(values[1])
        return value, casadi.fabs(value)

    rates, sizes = zip(*fold(system.rates, visit), strict=True)
    outputs = [casadi.densify(casadi.vertcat(*rates, 1)), casadi.densify(casadi.vertcat(*sizes))]
    return casadi.Function("rates", [y, signals, unknowns], outputs)


def _step_function(system: System, rates: Any, method: Callable[..., tuple[Any, Any]], slopes: bool) -> Any:
    count, width = len(system.rates), 1 + slopes * len(system.unknowns)
    clock, before = casadi.SX.sym("clock", 2), casadi.SX.sym("before", width, count)
    signals, settings = casadi.SX.sym("signals", len(system.signals)), casadi.SX.sym("p", len(system.unknowns) + 3)
    unknowns, (tolerance, negligible, length) = settings[:-3], settings.elements()[-3:]
    values, h = before[0, :].T, clock[1]
    y = casadi.vertcat(values, clock[0])
    after, error = (part[:count] for part in method(lambda point: rates(point, signals, unknowns)[0], y, h))

    sizes = casadi.fmax(casadi.fabs(values), casadi.fabs(after))
    floor = casadi.fmax(negligible, (h < SHORT * length) * casadi.mmax(casadi.fabs(values)))
    allowed = tolerance * (sizes + floor) + ROUNDING * h * rates(y, signals, unknowns)[1]
    # Unlike a maximum, a norm passes a NaN on.
    norm = casadi.norm_2(error / allowed)
    if slopes:
        seeds = before[1:, :].T
        for column in np.flatnonzero(np.logical_not(system.dynamic)).tolist():
            seeds[: len(system.states), column] = 0
        seeds = casadi.vertcat(seeds, casadi.SX.eye(width - 1))
        after = casadi.horzcat(after, casadi.jtimes(after, casadi.vertcat(values, unknowns), seeds))
    outputs = [casadi.densify(after.T), casadi.densify(norm)]
    return casadi.Function("step", [clock, before, signals, settings], outputs, {"cse": True})


def _combined(weights: Sequence[float], stages: Sequence[Any]) -> Any:
    return sum(weight * stage for weight, stage in zip(weights, stages, strict=True) if weight)


def _dormand_prince(rates: Callable[[Any], Any], y: Any, h: Any) -> tuple[Any, Any]:
    stages = [h * rates(y)]
    for row in _DORMAND_PRINCE:
        point = y + _combined(row, stages)
        stages.append(h * rates(point))
    return point, _combined(_ERROR, stages)


def _rodas(rates: Callable[[Any], Any], y: Any, h: Any) -> tuple[Any, Any]:
    """The L-stable method of simulation/ensemble.py."""
    solve = lu_solver(casadi.SX.eye(y.numel()) / (RODAS_GAMMA * h) - casadi.jacobian(rates(y), y))
    stages: list[Any] = []
    for a, c in zip(RODAS_A, RODAS_C, strict=True):
        point = y + _combined(a, stages)
        stages.append(solve(rates(point) + _combined(c, stages) / h))
    return point + stages[-1], stages[-1]
