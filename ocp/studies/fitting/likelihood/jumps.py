"""Jumps and corners whose times depend on what is fitted, such as the day on which a lockdown took hold."""

from collections.abc import Sequence

import numpy as np

from ocp.formulas.calculus import derivative, gradient
from ocp.formulas.expression import KINKS, Expr, names, walk
from ocp.formulas.lookup import Lookup, is_stepwise
from ocp.formulas.numeric import Array, evaluate, stacked
from ocp.model.model import Model
from ocp.simulation.breaks import INSTANT, kink_argument, time_breaks


class MovingJumps:
    """`exprs` are formulas in t, the states and the unknowns' `symbols`."""

    def __init__(self, exprs: Sequence[Expr], symbols: Sequence[str], model: Model, end: float) -> None:
        self._symbols, self._model, self._end = symbols, model, end
        switches = [expr for expr in walk(exprs) if is_stepwise(expr) or expr.op in KINKS]
        self._switches = [expr for expr in switches if {"t"} < names(expr) <= {"t", *symbols}]
        self._arguments = [kink_argument(expr) if expr.op in KINKS else expr.args[0] for expr in self._switches]
        self._slopes = [gradient(argument, ["t", *symbols]) for argument in self._arguments]
        self._is_linear = list(map(_is_linear_in_time, self._arguments))

    def __bool__(self) -> bool:
        return bool(self._switches)

    def at(self, values: Array) -> tuple[Array, Array]:
        """The times inside the run, in order, and their derivatives by the unknowns, as (time, unknown)."""
        named = dict(zip(self._symbols, values.tolist(), strict=True))
        times, motions = [], []
        for switch, argument, slopes, is_linear in zip(
            self._switches, self._arguments, self._slopes, self._is_linear, strict=True
        ):
            found = self._crossings(switch, argument, named) if is_linear else self._searched(switch, argument, named)
            found = found[(found > 0) & (found < self._end)]
            by_time, *by_unknowns = stacked(evaluate(slopes, {**named, "t": found}), found.shape)
            times.append(found)
            # The argument keeps its value at the jump, so the jump moves by minus the ratio of its derivatives.
            motions.append(-np.array(by_unknowns).T / np.where(by_time == 0, np.inf, by_time)[:, None])
        merged, first = np.unique(np.concatenate(times), return_index=True)
        # One jump may be found twice, to within rounding, as through both t < a and t >= a.
        distinct = np.diff(merged, prepend=-np.inf) > 10 * INSTANT * self._end
        return merged[distinct], np.concatenate(motions)[first[distinct]]

    def _crossings(self, switch: Expr, argument: Expr, named: dict[str, float]) -> Array:
        first, last = evaluate([argument], {**named, "t": np.array([0.0, self._end])})[0]
        if not (np.isfinite(last - first) and last != first):
            return np.empty(0)
        levels = switch.op.jumps(*sorted((first, last))) if isinstance(switch.op, Lookup) else np.zeros(1)
        return (levels - first) / (last - first) * self._end

    def _searched(self, switch: Expr, argument: Expr, named: dict[str, float]) -> Array:
        """Where the argument passes through zero. Where it jumps over zero, the time belongs to that inner jump."""
        found = time_breaks([switch], self._model, self._end, named)
        offsets = 1e3 * INSTANT * self._end * np.array([[-1.0], [1.0]])
        sides, slopes = stacked(
            evaluate([argument, derivative(argument, "t")], {**named, "t": found + offsets}), (2, len(found))
        )
        is_smooth = np.abs(sides[1] - sides[0]) <= 4 * offsets[1] * np.abs(slopes).max(axis=0)
        return found[(sides[0] * sides[1] <= 0) & is_smooth]


def _is_linear_in_time(argument: Expr) -> bool:
    has_inner_jumps = any(is_stepwise(part) and "t" in names(part) for part in walk([argument]))
    return not has_inner_jumps and "t" not in names(derivative(argument, "t"))
