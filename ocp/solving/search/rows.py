"""Which values of a run the search limits, and on what scale."""

from dataclasses import dataclass

import numpy as np

from ocp.formulas.numeric import Array
from ocp.optimality.problem import Problem

# On periods that are fixed, a limit on states gains little from being imposed more often than this.
WATCHES = 100
# A cap on a positive state is imposed on its logarithm, down to this share of the cap.
DEPTH = 1e-3
# An `always` equality is a band of this half-width: constant periods can rarely keep it exactly.
BAND = 1e-2


@dataclass(frozen=True, eq=False)
class Rows:
    """Each row is a limit's excess at one time, as a share of the limit's size.

    A run's `outputs` are each pointwise limit at the start and the end of each step, as (step, end, limit), and then
    the cost and each total or final limit. Row r reads the output at `places[r]`, for the limit `limits[r]`.
    """

    places: Array
    limits: Array
    bounds: Array
    sizes: Array
    bands: Array
    logarithmic: Array
    equalities: Array

    def at(self, outputs: Array) -> tuple[Array, Array]:
        """The rows, and the slope of each in its output."""
        with np.errstate(all="ignore"):
            excess = (outputs[self.places] - self.bounds) / self.sizes - self.bands
            # Far below a cap an outbreak grows exponentially, and only its logarithm shows it coming.
            logarithm = np.arcsinh((1 + excess) / DEPTH) - np.arcsinh(1 / DEPTH)
            slopes = np.where(self.logarithmic, 1 / np.hypot(1 + excess, DEPTH), 1.0) / self.sizes
        return np.where(self.logarithmic, logarithm, excess), slopes


def rows_of(problem: Problem, sizes: Array, period_of_step: Array, after_breaks: Array, watches: int = WATCHES) -> Rows:
    """A limit on states is imposed about `watches` times.

    One that jumps in time is also imposed on both sides of the start of each step in `after_breaks`.
    """
    steps, limits = len(period_of_step), problem.form.limits
    count = sum(limit.pointwise for limit in limits)
    along = iter(np.arange(2 * steps * count).reshape(steps, 2, count).transpose(2, 0, 1))
    overall = iter(2 * steps * count + 1 + np.arange(len(limits)))
    lasts = np.flatnonzero(np.diff(period_of_step, append=np.inf))
    firsts = np.append(0, lasts[:-1] + 1)
    watched = np.arange(steps - 1, -1, -max(round(steps / watches), 1))

    rows = []
    for i, (limit, bound, size) in enumerate(zip(limits, problem.bounds, sizes, strict=True)):
        if not limit.pointwise:
            rows.append((next(overall), i, bound, size, 0.0, False, limit.equality))
            continue
        own, mixed = next(along), bool(problem.controls_in(limit))
        places = np.append(own[firsts, 0], own[lasts, 1]) if mixed else own[watched, 1]
        if limit.jumps_in_time:
            places = np.union1d(places, [own[after_breaks, 0], own[after_breaks - 1, 1]])
        if limit.kind == "peak":
            places = np.append(own[0, 0], places)
        if limit.equality:
            rows += [(place, i, bound, sign * size, BAND, False, False) for sign in (1, -1) for place in places]
        else:
            cap = limit.kind == "always" and not mixed and size == bound
            rows += [(place, i, bound, size, 0.0, cap, False) for place in places]
    kinds = (int, int, float, float, float, bool, bool)
    return Rows(*(np.array([row[column] for row in rows], dtype=kind) for column, kind in enumerate(kinds)))
