"""Tabulated functions of time, as operations in a formula."""

from __future__ import annotations

import hashlib
from bisect import bisect_right
from collections.abc import Sequence
from typing import Any

import numpy as np

from ocp.formulas.expression import Expr, node


class Lookup(str):
    """The operation of a step function, which has `levels[i]` from `times[i]` until the next time.

    With a `period` it repeats, and is `rise` higher each time round. Its text is a digest of all that, so equal tables
    are one operation.
    """

    times: np.ndarray
    levels: np.ndarray
    period: float
    rise: float
    _lists: tuple[list[float], list[float]]

    def __new__(cls, times: Sequence[float], levels: Sequence[float], period: float = 0.0, rise: float = 0.0) -> Lookup:
        numbers = np.concatenate([times, levels, [period, rise]], dtype=float)
        self = super().__new__(cls, f"table{hashlib.sha256(numbers.tobytes()).hexdigest()[:24]}")
        self.times, self.levels, self.period, self.rise = np.array(times), np.array(levels), period, rise
        self._lists = self.times.tolist(), self.levels.tolist()
        return self

    def of_array(self, t: Any) -> Any:
        rounds = np.floor((t - self.times[0]) / self.period) if self.period else 0.0
        index = np.searchsorted(self.times, t - rounds * self.period, side="right") - 1
        return self.levels[np.maximum(index, 0)] + rounds * self.rise

    def of_float(self, t: float) -> float:
        times, levels = self._lists
        rounds = (t - times[0]) // self.period if self.period else 0.0
        return levels[max(bisect_right(times, t - rounds * self.period) - 1, 0)] + rounds * self.rise

    def jumps(self, first: float, last: float) -> np.ndarray:
        """The times at which it changes, from `first` to `last` at least."""
        if not self.period:
            return self.times[1:][np.diff(self.levels) != 0]
        rounds = np.arange((first - self.times[0]) // self.period, (last - self.times[0]) // self.period + 1)
        changes = self.levels != np.append(self.levels[-1] - self.rise, self.levels[:-1])
        return (self.times[changes] + self.period * rounds[:, None]).ravel()


def is_stepwise(expr: Expr) -> bool:
    """Whether this node only ever jumps, so that its slope is zero."""
    return expr.op == "step" or isinstance(expr.op, Lookup)


def tabulated(times: Sequence[float], values: Sequence[float], linear: bool, period: float, at: Expr) -> Expr:
    """The function through these points, at the time `at`. Without a period the first and last values last."""
    if not linear:
        return node(Lookup(times, values, period), at)
    if period:
        slopes = np.diff([*values, values[0]]) / np.diff([*times, times[0] + period])
    else:
        slopes = np.concatenate([[0], np.diff(values) / np.diff(times), [0]])
        times, values = [times[0] - 1, *times], [values[0], *values]
    since = at - node(Lookup(times, times, period, rise=period), at)
    return node(Lookup(times, values, period), at) + node(Lookup(times, slopes.tolist(), period), at) * since
