"""LSODA from one jump of a schedule to the next. It turns to a stiff method where it must."""

import warnings
from abc import ABC, abstractmethod
from bisect import bisect_right
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from ocp import clock
from ocp.formulas.numeric import Array
from ocp.model.schedule import Schedule
from ocp.simulation.breaks import INSTANT, merged

# Infections can fall to 1e-15 of their start and return, and the next wave's date depends on how far they fell.
# So errors are relative down to the first of these shares. The second is for states that are rounding noise about zero.
NEGLIGIBLE = (1e-22, 1e-12)
EVALUATIONS = 300_000


class Stalled(Exception):
    pass


class Field(ABC):
    """The right-hand side under a schedule, of the values that start at `initial`.

    Those that are not marked by `is_state` are integrals. `breaks` are the times that no step may pass, and `is_timed`
    says whether any rate names the time. `jacobian_options` go to `odeint`.
    """

    initial: Array
    is_state: Array
    breaks: Array
    is_timed: bool
    jacobian_options: dict[str, Any]

    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule
        widths = np.diff(schedule.times)
        slopes = np.diff(schedule.values) / np.where(widths > 0, widths, 1)
        self._knots = schedule.times.tolist()
        self._levels, self._slopes_of_pieces = schedule.values.T, slopes.T
        self._piece: tuple[float, float, list[tuple[float, float]]] = (np.inf, np.inf, [])
        self._left = EVALUATIONS + 200 * len(self._knots)

    @abstractmethod
    def __call__(self, elapsed: float, y: Array) -> Any: ...

    def enter(self, start: float, stop: float) -> None:
        margin = min(INSTANT * self.schedule.end, (stop - start) / 4)
        self._start, self._first, self._final = float(start), float(start + margin), float(stop - margin)

    def moment(self, elapsed: float) -> tuple[float, list[float]]:
        """The time, a hair inside the stretch that was entered, and the controls then."""
        t = self._start + elapsed
        t = self._first if t < self._first else self._final if t > self._final else t
        begins, ends, lines = self._piece
        if not begins <= t < ends:
            begins, ends, lines = self._piece = self._piece_at(t)
        since = t - begins
        self._left -= 1
        if not self._left % 256:
            clock.check()
            if self._left <= 0:
                raise Stalled
        return t, [value + slope * since for value, slope in lines]

    def _piece_at(self, t: float) -> tuple[float, float, list[tuple[float, float]]]:
        """The ends of the schedule's straight piece about this time, and each control's first value and slope on it."""
        knots = self._knots
        k = bisect_right(knots, t, hi=len(knots) - 1) - 1
        lines = zip(self._levels[k].tolist(), self._slopes_of_pieces[k].tolist(), strict=True)
        return knots[k], knots[k + 1], list(lines)


def follow(field: Field, times: Array, tolerance: float, negligible: float) -> Array:
    """The values as (time, value). `times` include the schedule's corners. Raises Stalled."""
    schedule, y = field.schedule, field.initial
    end, corners = schedule.end, schedule.corners()
    jumps = schedule.times[1:][np.diff(schedule.times) == 0]
    # The second, cautious try starts afresh at every corner.
    restarts = merged(np.union1d(jumps, [0.0, end]) if negligible == NEGLIGIBLE[0] else corners, field.breaks)
    # An integral feeds nothing back, so it needs no accuracy far below its own size.
    floor = _sizes(field) * np.where(field.is_state, negligible, max(negligible, 1e-6 * tolerance))
    # The breaks outline only short features in formulas of t. A step must not pass over a longer one either.
    longest = end / 1000 if field.is_timed else 0.0
    out = np.empty((len(times), len(y)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ODEintWarning)
        for (start, stop), first, inside, passed in zip(
            pairwise(restarts.tolist()), np.searchsorted(times, restarts[:-1]), _within(times, restarts),
            _within(corners, restarts), strict=True,
        ):  # fmt: skip
            field.enter(start, stop)
            out[first : inside.start] = y
            stops = np.append(corners[passed], stop) - start
            # Time counts from the restart, where steps may have to be shorter than the rounding of t.
            path, report = odeint(
                field, y, np.concatenate([[0.0], times[inside] - start, [stop - start]]), tfirst=True, tcrit=stops,
                rtol=tolerance, atol=floor, hmax=longest, mxstep=20_000, full_output=True, **field.jacobian_options,
            )  # fmt: skip
            if report["message"] != "Integration successful." or not np.isfinite(path).all():
                raise Stalled
            out[inside], y = path[1:-1], path[-1]
    out[-1] = y
    return out


def _within(times: Array, edges: Array) -> list[slice]:
    """For each stretch between two edges, the sorted times that lie inside it by more than rounding."""
    firsts, lasts = np.searchsorted(times, edges[:-1] + 1e-11 * edges[-1]), np.searchsorted(times, edges[1:])
    return list(map(slice, firsts.tolist(), lasts.tolist()))


def _sizes(field: Field) -> Array:
    """The initial values, and for what starts at zero, how far its initial rate could take it under these controls."""
    schedule, y = field.schedule, field.initial
    times = np.append(schedule.times[np.abs(schedule.values).argmax(axis=1)], np.linspace(0, schedule.end, 7))
    field.enter(0.0, schedule.end)
    reach = np.zeros(len(y))
    for time in np.unique(times):
        with suppress(ArithmeticError, ValueError):
            reach = np.fmax(reach, np.abs(field(time, y)) * schedule.end)
    typical = np.abs(y[y != 0]).min() if y.any() else 1.0
    return np.where(y != 0, np.abs(y), np.where((reach > 1e-20 * typical) & np.isfinite(reach), reach, typical))
