"""The times at which a problem is not smooth whatever the controls do."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from ocp.model.expression import KINKS, Expr, names, walk
from ocp.model.numeric import Array, evaluate
from ocp.model.problem import Problem

# Times closer than this share of the horizon are one time. A formula is evaluated this far inside its interval,
# because a step such as abs(t - 30)/(t - 30) is undefined at the very break.
INSTANT = 1e-12


def kink_argument(kink: Expr) -> Expr:
    """The expression whose zeros are the corners of this abs, min or max."""
    return kink.args[0] if kink.op == "abs" else kink.args[0] - kink.args[1]


def time_kinks(exprs: Sequence[Expr], values: Mapping[str, float], end: float) -> Array:
    """The corners inside (0, end) of each abs, min and max that depends on time alone."""
    found = []
    for argument in _arguments_in_time(tuple(exprs), tuple(values)):
        grid = np.linspace(0, end, 20_001)
        positive = evaluate([argument], {**values, "t": grid})[0] > 0
        at = np.flatnonzero(positive[1:] != positive[:-1])
        before, after = grid[at], grid[at + 1]
        for _ in range(48):
            middle = (before + after) / 2
            same = (evaluate([argument], {**values, "t": middle})[0] > 0) == positive[at]
            before, after = np.where(same, middle, before), np.where(same, after, middle)
        found += [float(f"{time:.14g}") for time in after]
    return merged(np.array([0.0, end]), np.array(found))[1:-1]


@lru_cache(maxsize=64)
def _arguments_in_time(exprs: tuple[Expr, ...], parameters: tuple[str, ...]) -> list[Expr]:
    arguments = (kink_argument(expr) for expr in walk(exprs) if expr.op in KINKS)
    return [argument for argument in arguments if names(argument) - set(parameters) == {"t"}]


def breaks(problem: Problem, end: float) -> Array:
    """0, `end`, the kinks in time, and the times at which a held control may change."""
    times = np.array([0.0, end])
    for hold in problem.holds.values():
        times = merged(times, hold * np.arange(1, np.ceil(end / hold)))
    return merged(times, time_kinks(problem.form.exprs, problem.model.values, end))


def merged(times: Array, more: Array, apart: float = 1e-9) -> Array:
    """The sorted `times`, with those of `more` that lie between them, at least a share `apart` of the span from all."""
    gap = apart * (times[-1] - times[0])
    more = np.sort(more[(more > times[0]) & (more < times[-1])])
    more = more[np.diff(more, prepend=-np.inf) > gap]
    after = np.searchsorted(times, more)
    return np.union1d(times, more[np.minimum(times[after] - more, more - times[after - 1]) > gap])


def periods(edges: Array, hold: float) -> Array:
    """For each element, the number of the period in which a control with this `hold` finds it."""
    return ((edges[:-1] + edges[1:]) / 2 // hold).astype(int)
