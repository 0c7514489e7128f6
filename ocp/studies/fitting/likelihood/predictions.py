"""What the model predicts for each observed value, with its exact derivatives by the unknowns."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ocp.formulas.calculus import derivative, gradient
from ocp.formulas.expression import TIME, Expr, fold, names, node, number, substitute, symbol
from ocp.formulas.lookup import is_stepwise, tabulated
from ocp.formulas.numeric import Array, compiled, evaluate, stacked
from ocp.model.inputs.surveillance.observed import Observed
from ocp.model.model import Model
from ocp.model.schedule import Schedule
from ocp.simulation.breaks import CELLS, INSTANT, time_breaks
from ocp.studies.fitting.likelihood.integrator import Integrator
from ocp.studies.fitting.likelihood.jumps import MovingJumps
from ocp.studies.fitting.likelihood.steps import System
from ocp.studies.fitting.likelihood.unknowns import Constants, Unknowns


class Predictions:
    """`matter` says which unknowns the predictions depend on."""

    def __init__(self, model: Model, unknowns: Unknowns, series: Sequence[Observed], schedule: Schedule) -> None:
        self._model, self._unknowns, self._series, self._end = model, unknowns, series, schedule.end
        parameters = {name: unknowns.formulas[name] for name in model.parameters}
        known = parameters | _controls(model, schedule, parameters)
        measured = substitute([one.observation.formula.expr for one in series], known)
        rates = dict(zip(model.states, substitute([f.expr for f in model.equations.values()], known), strict=True))
        states = _needed_states(rates, measured)
        initial = [unknowns.formulas[name] for name in states]
        self._integrands = list(dict.fromkeys(e for e, one in zip(measured, series, strict=True) if not one.is_level))
        exprs = [*(rates[name] for name in states), *self._integrands]
        self.matter = unknowns.used_by([*initial, *exprs, *measured])

        self._measured, self._state_count = measured, len(states)
        self._initial = Constants([*initial, *(unknowns.formulas[name] for name in model.states)], unknowns)
        self._levels = {
            expr: compiled((expr, *gradient(expr, [*states, *unknowns.symbols])), (("t",), states, unknowns.symbols))
            for expr, one in zip(measured, series, strict=True)
            if one.is_level
        }
        self._signals, smooth = _without_jumps(exprs)
        self._jumps = MovingJumps(exprs, unknowns.symbols, model, self._end)
        given = dict(zip(unknowns.symbols, unknowns.values(unknowns.given).tolist(), strict=True))
        edges = [times for one in series for times in (one.starts, one.ends)]
        self._knots: Array = np.unique(np.concatenate([[0.0], time_breaks(exprs, model, self._end, given), *edges]))
        self._fixed_signals = None
        if not self._jumps and not unknowns.used_by(list(self._signals.values())).any():
            self._fixed_signals = self._signals_between(self._knots, unknowns.values(unknowns.given))

        dynamic = unknowns.used_by([*initial, *exprs[: len(states)]])
        system = System(tuple(smooth), states, tuple(self._signals), unknowns.symbols, tuple(dynamic))
        # The breaks outline only short features in formulas of t. A step must not pass over a longer one either.
        is_curved = any("t" in names(derivative(expr, "t")) for expr in smooth)
        self._integrator = Integrator(system, 2 * self._end / CELLS if is_curved else math.inf)

    def __call__(self, values: Array, tolerance: float, *, slopes: bool) -> list[Array] | None:
        """For each series, (row, 1 + unknown): the predictions, and with `slopes` their derivatives.

        None where the model blows up, or starts from a negative number of people.
        """
        initial, initial_slopes = self._initial(values)
        if not np.isfinite(initial).all() or (self._model.epidemic and initial.min() < 0):
            return None
        start = (np.column_stack([initial, initial_slopes]) if slopes else initial[:, None])[: self._state_count]
        knots, motions = self._knots_at(values)
        signals = self._signals_between(knots, values) if self._fixed_signals is None else self._fixed_signals
        if (path := self._integrator.run(start, values, knots, signals, motions, tolerance)) is None:
            return None
        found = []
        for one, expr in zip(self._series, self._measured, strict=True):
            first, last = (np.searchsorted(knots, times, side="right") - 1 for times in (one.starts, one.ends))
            if one.is_level:
                found.append(self._level(expr, one.ends, path[last, : self._state_count], values))
            else:
                # Sums of the intervals' own integrals keep their digits in a tail, where differences would not.
                parts = path[:, self._state_count + self._integrands.index(expr)]
                padded = np.vstack([parts[1:], parts[:1]])
                found.append(np.add.reduceat(padded, np.column_stack([first, last]).ravel())[::2])
        return found

    def _knots_at(self, values: Array) -> tuple[Array, dict[int, Array]]:
        if not self._jumps:
            return self._knots, {}
        times, motions = self._jumps.at(values)
        places = np.searchsorted(self._knots, times)
        indices = places + np.arange(len(places))
        return np.insert(self._knots, places, times), dict(zip(indices.tolist(), motions, strict=True))

    def _signals_between(self, knots: Array, values: Array) -> Array:
        """As (interval, signal). An interval of no length, after a jump that lies on a knot, is after the jump."""
        middles = np.maximum((knots[:-1] + knots[1:]) / 2, knots[:-1] + INSTANT * self._end)
        named = {**dict(zip(self._unknowns.symbols, values, strict=True)), "t": middles}
        return np.ascontiguousarray(stacked(evaluate(list(self._signals.values()), named), middles.shape).T)

    def _level(self, expr: Expr, times: Array, states: Array, values: Array) -> Array:
        """`states` is (row, state, 1 + unknown)."""
        with np.errstate(all="ignore"):
            found = stacked(self._levels[expr]([times], states[:, :, 0].T, values), times.shape)
            if states.shape[2] == 1:
                return found[0][:, None]
            by_states, by_unknowns = found[1 : 1 + self._state_count], found[1 + self._state_count :]
            return np.column_stack([found[0], np.einsum("sr,rsu->ru", by_states, states[:, :, 1:]) + by_unknowns.T])


def _controls(model: Model, schedule: Schedule, parameters: Mapping[str, Expr]) -> dict[str, Expr]:
    """Each control as a formula in t. One that stays off follows the parameters that say what off is."""
    edges = schedule.corners()
    first, last = schedule.at(edges[:-1]), schedule.at(edges[1:], before=True)

    def held(levels: Array) -> Expr:
        is_constant = np.ptp(levels) == 0
        return number(levels[0]) if is_constant else tabulated(edges[:-1].tolist(), levels.tolist(), False, 0.0, TIME)

    found = {}
    for index, (name, control) in enumerate(model.controls.items()):
        if (schedule.values[index] == control.off).all():
            found[name] = substitute([control.off_formula], parameters)[0]
        else:
            slopes = (last[index] - first[index]) / np.diff(edges)
            found[name] = held(first[index]) + held(slopes) * (TIME - held(edges[:-1]))
    return found


def _needed_states(rates: Mapping[str, Expr], measured: Sequence[Expr]) -> tuple[str, ...]:
    """The states that the observations depend on, and one at least. The others need not be integrated."""
    needed: set[str] = set()
    found = names(*measured) & rates.keys() or {next(iter(rates))}
    while found:
        needed |= found
        found = (names(*(rates[name] for name in found)) & rates.keys()) - needed
    return tuple(name for name in rates if name in needed)


def _without_jumps(exprs: Sequence[Expr]) -> tuple[dict[str, Expr], list[Expr]]:
    """The parts that only ever jump, under new names, and the formulas in terms of those names."""
    symbols: dict[Expr, Expr] = {}

    def visit(expr: Expr, args: list[Expr]) -> Expr:
        if is_stepwise(expr):
            return symbols.setdefault(expr, symbol(f"#{len(symbols)}"))
        return node(expr.op, *args) if args else expr

    smooth = fold(exprs, visit)
    return {name.name: expr for expr, name in symbols.items()}, smooth
