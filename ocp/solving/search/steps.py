"""One fixed step of an integrator, as a CasADi function that can be differentiated exactly."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import casadi
import numpy as np

from ocp.formulas.expression import Expr, hoisted
from ocp.formulas.functions import smooth_in
from ocp.formulas.lookup import Lookup
from ocp.formulas.numeric import generated
from ocp.optimality.problem import Form, signals

_FUNCTIONS = {
    **smooth_in(casadi),
    "sign": casadi.sign,
    "step": lambda z: casadi.SX(z) >= 0,
    "lookup": lambda table, t: _looked_up(table, t),
    "hypot": casadi.hypot,
    "pow": pow,
    "abs": casadi.fabs,
    "min": casadi.fmin,
    "max": casadi.fmax,
}


@dataclass(frozen=True, eq=False)
class Stepper:
    """`y` is the states, then the integrals of the running cost and of each total limit.

    `step(y, u, h, signals, constants)` gives the next y, and each pointwise limit at the step's start and at its end.
    Its `signals` are the formulas in time alone at the step's start, middle and end.
    `finish(y, u, signals, constants)` gives the cost, and then each total and final limit in the form's order.
    """

    step: Any
    finish: Any
    signals: tuple[Expr, ...]
    constants: tuple[Expr, ...]

    @cached_property
    def jacobians(self) -> tuple[Any, Any]:
        """`step` and `finish` as the dense Jacobians of all their outputs, by y and then u."""
        return _jacobian(self.step), _jacobian(self.finish)

    @cached_property
    def adjoints(self) -> tuple[Any, Any]:
        """The slopes by y and by u of a weighted sum of the outputs of `step`, and of `finish`.

        The first takes the weights of the next y, then y, u, h and the signals, the limits' weights and the constants.
        The second takes the inputs of `finish` and then the weights.
        """
        *inputs, constants = self.step.sx_in()
        weights = [casadi.SX.sym("weights", self.step.size1_out(index)) for index in range(2)]
        slopes = _pulled_back(self.step, [*inputs, constants], weights)
        of_step = casadi.Function("adjoint", [weights[0], *inputs, weights[1], constants], slopes, {"cse": True})
        inputs, weights = self.finish.sx_in(), [casadi.SX.sym("weights", self.finish.size1_out(0))]
        return of_step, casadi.Function("adjoint", [*inputs, *weights], _pulled_back(self.finish, inputs, weights))


def _pulled_back(function: Any, inputs: list[Any], weights: list[Any]) -> list[Any]:
    outputs, count = casadi.vertcat(*function.call(inputs)), inputs[0].numel()
    slopes = casadi.densify(casadi.jtimes(outputs, casadi.vertcat(*inputs[:2]), casadi.vertcat(*weights), True))
    return [slopes[:count], slopes[count:]]


def _jacobian(function: Any) -> Any:
    inputs = function.sx_in()
    slopes = casadi.jacobian(casadi.vertcat(*function.call(inputs)), casadi.vertcat(*inputs[:2]))
    return casadi.Function("jacobian", inputs, [casadi.densify(slopes)], {"cse": True})


@lru_cache(maxsize=32)
def stepper(form: Form, stiff: bool, positive: tuple[int, ...] = ()) -> Stepper:
    """The `positive` states are cut off at zero. A stiff state that collapses within one step would else overshoot."""
    timed, exprs = signals(form)
    invariants, exprs = hoisted(exprs, (*timed, *form.states, *form.controls))
    plain = form.with_exprs(exprs)
    totals = [limit.expr for limit in plain.limits if limit.kind == "total"]
    y = casadi.SX.sym("y", len(form.states) + 1 + len(totals))
    u, h = casadi.SX.sym("u", len(form.controls)), casadi.SX.sym("h")
    in_time, constants = casadi.SX.sym("signals", len(timed), 3), casadi.SX.sym("constants", len(invariants))

    def function(outputs: list[Expr]) -> Callable[[Any, int], Any]:
        code = generated(outputs, (form.states, form.controls, tuple(timed), tuple(invariants)), _FUNCTIONS)

        def at(point: Any, when: int) -> Any:
            states = point.elements()[: len(form.states)]
            rows = code(states, u.elements(), in_time[:, when].elements(), constants.elements())
            return casadi.vertcat(casadi.SX(0, 1), *rows)

        return at

    rates = function([*plain.rates, plain.running, *totals])
    pointwise = function([limit.expr for limit in plain.limits if limit.pointwise])

    def cut_off(point: Any) -> Any:
        return casadi.vertcat(*(z * (z >= 0) if i in positive else z for i, z in enumerate(point.elements())))

    def rates_of_cut_off(point: Any, when: int) -> Any:
        # The step before has cut y off already.
        return rates(point if point is y else cut_off(point), when)

    following = cut_off((_rosenbrock if stiff else _runge_kutta)(rates_of_cut_off, y, h))

    final, *ends = function([plain.final, *(x.expr for x in plain.limits if x.kind == "final")])(y, 2).elements()
    running, *integrals = y.elements()[len(form.states) :]
    overall = [(integrals if x.kind == "total" else ends).pop(0) for x in plain.limits if not x.pointwise]
    flat = casadi.vec(in_time)
    outputs = [following, casadi.vertcat(pointwise(y, 0), pointwise(following, 2))]
    return Stepper(
        casadi.Function("step", [y, u, h, flat, constants], list(map(casadi.densify, outputs)), {"cse": True}),
        casadi.Function("finish", [y, u, flat, constants], [casadi.vertcat(running + final, *overall)]),
        tuple(timed.values()),
        tuple(invariants.values()),
    )


def _looked_up(table: Lookup, t: Any) -> Any:
    """Needed only under a free horizon, where the time itself is a variable."""
    rounds = casadi.floor((t - table.times[0]) / table.period) if table.period else 0.0
    steps = casadi.pw_const(
        t - rounds * table.period, casadi.SX(casadi.DM(table.times[1:])), casadi.SX(casadi.DM(table.levels))
    )
    return steps + rounds * table.rise


def _runge_kutta(rates: Callable[[Any, int], Any], y: Any, h: Any) -> Any:
    k1 = rates(y, 0)
    k2 = rates(y + h / 2 * k1, 1)
    k3 = rates(y + h / 2 * k2, 1)
    k4 = rates(y + h * k3, 2)
    return y + h / 6 * (k1 + 2 * (k2 + k3) + k4)


def _rosenbrock(rates: Callable[[Any, int], Any], y: Any, h: Any) -> Any:
    """RODAS3 (Sandu et al., 1997), which is L-stable. Formulas in time keep their value at the step's middle."""
    slope = rates(y, 1)
    solve = _lu_solver(2 / h * casadi.SX.eye(y.numel()) - casadi.jacobian(slope, y))
    k1 = solve(slope)
    k2 = solve(slope + 4 / h * k1)
    k3 = solve(rates(y + 2 * k1, 1) + 1 / h * (k1 - k2))
    k4 = solve(rates(y + 2 * k1 + k3, 1) + 1 / h * (k1 - k2) - 8 / 3 / h * k3)
    return y + 2 * k1 + k3 + k4


def _lu_solver(matrix: Any) -> Callable[[Any], Any]:
    """Sparse elimination without pivoting. CasADi's own is by QR, which loses states that are decades below others."""
    order = _sparse_order(matrix.sparsity())
    matrix = matrix[order, order]
    rows: list[dict[int, Any]] = [{} for _ in order]
    for i, j, entry in zip(*matrix.sparsity().get_triplet(), matrix.nonzeros(), strict=True):
        rows[i][j] = entry
    for i, row in enumerate(rows):
        for k in range(i):
            if k in row:
                row[k] = row[k] * rows[k][k]
                for j, entry in rows[k].items():
                    if j > k:
                        row[j] = row.get(j, 0) - row[k] * entry
        # The pivot's reciprocal is kept, since a product is cheaper to differentiate than a quotient.
        row[i] = 1 / row[i]

    def solve(right: Any) -> Any:
        x = right[order].elements()
        for i, row in enumerate(rows):
            x[i] -= sum(entry * x[j] for j, entry in row.items() if j < i)
        for i, row in reversed(list(enumerate(rows))):
            x[i] = (x[i] - sum(entry * x[j] for j, entry in row.items() if j > i)) * row[i]
        return casadi.vertcat(*x)[np.argsort(order).tolist()]

    return solve


def _sparse_order(pattern: Any) -> list[int]:
    """Each pivot on the diagonal in turn is the one that changes the fewest entries (Markowitz, 1957)."""
    entries = np.zeros(pattern.shape, dtype=bool)
    entries[tuple(pattern.get_triplet())] = True
    order: list[int] = []
    for _ in entries:
        changes = (entries.sum(axis=0) - 1.0) * (entries.sum(axis=1) - 1.0)
        changes[order] = np.inf
        order.append(pivot := int(changes.argmin()))
        entries[np.flatnonzero(entries[:, pivot])] |= entries[pivot]
        entries[pivot], entries[:, pivot] = False, False
    return order
