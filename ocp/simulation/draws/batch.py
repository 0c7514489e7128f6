"""The equations under one schedule for many draws, as one large system that NumPy evaluates at once.

LSODA measures its error in the maximum norm, so each draw is as accurate as it would be alone.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ocp.errors import SolveError
from ocp.formulas.expression import Expr, hoisted, names
from ocp.formulas.numeric import Array, compiled, evaluate
from ocp.model.derived import with_numbers
from ocp.model.draws import Draws
from ocp.model.model import Model
from ocp.model.schedule import Schedule
from ocp.simulation.integrate import integrate
from ocp.simulation.stepping import NEGLIGIBLE, Field, Stalled, follow

# For this few draws, plain floats are quicker than arrays.
FEW = 6


def integrate_draws(
    model: Model, rates: Sequence[Expr], schedule: Schedule, times: Array, tolerance: float, draws: Draws, breaks: Array
) -> Array:
    """As `integrate`, as (state or integral, time, draw). `breaks` are those of all the draws."""
    for negligible in NEGLIGIBLE if len(draws) > FEW else ():
        with suppress(Stalled), np.errstate(all="ignore"):
            path = follow(_Batch(model, rates, schedule, draws, breaks), times, tolerance, negligible)
            return path.reshape(len(times), len(draws), len(rates)).transpose(2, 0, 1)
    # On its own, a draw that stalls the rest either gets through or has its fault named.
    paths = []
    for index in range(len(draws)):
        try:
            paths.append(integrate(with_numbers(model, draws.values_of(index)), rates, schedule, times, tolerance))
        except SolveError as error:
            raise in_draw(draws, index, str(error)) from None
    return np.stack(paths, axis=-1)


def in_draw(draws: Draws, index: int, fault: str) -> SolveError:
    values = ", ".join(f"{name} = {column[index]:.6g}" for name, column in list(draws.given.items())[:8])
    return SolveError(f"In draw {draws.numbers[index]}, with {values}: {fault}" if values else fault)


class _Batch(Field):
    """The values of one draw lie side by side, so that the Jacobian is a band."""

    def __init__(self, model: Model, rates: Sequence[Expr], schedule: Schedule, draws: Draws, breaks: Array) -> None:
        super().__init__(schedule)
        states, controls = tuple(model.states), tuple(model.controls)
        invariants, outputs = hoisted(rates, ("t", *states, *controls))
        self._function = compiled(outputs, (("t",), states, controls, tuple(invariants)))
        self._constants = evaluate(list(invariants.values()), {**model.values, **draws.values})
        self._shape, self._count = (len(draws), len(rates)), len(states)
        start = np.zeros(self._shape)
        for column, (name, state) in enumerate(model.states.items()):
            start[:, column] = draws.values.get(name, state.value)
        self._noise = -1e-9 * np.abs(start).max()
        self.initial, self.is_state = start.ravel(), np.tile(np.arange(len(rates)) < len(states), len(draws))
        self.breaks, self.is_timed = breaks, "t" in names(*rates)
        self.jacobian_options = {"ml": len(rates) - 1, "mu": len(states) - 1}

    def __call__(self, elapsed: float, y: Array) -> Array:
        t, u = self.moment(elapsed)
        x = y.reshape(self._shape).T[: self._count]
        rates = self._rates(t, x, u)
        if not np.isfinite(rates).all():
            # A trial step may dip a hair below zero, where a root or a logarithm is undefined.
            rates = self._rates(t, np.where((x < 0) & (x > self._noise), 0.0, x), u)
            if not np.isfinite(rates).all():
                raise Stalled
        return rates

    def _rates(self, t: float, x: Array, u: list[float]) -> Array:
        out = np.empty(self._shape)
        for column, rate in enumerate(self._function((np.float64(t),), x, np.array(u), self._constants)):
            out[:, column] = rate
        return out.ravel()
