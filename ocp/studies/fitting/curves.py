"""Each series beside the fitted model: predictions, their predictive band, and residuals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ocp.errors import SolveError
from ocp.formulas.numeric import Array
from ocp.model.inputs.surveillance.observed import Observed
from ocp.model.model import Model
from ocp.model.schedule import Schedule
from ocp.studies.fitting.likelihood.likelihood import Likelihood
from ocp.studies.fitting.likelihood.noise import NOISES, Noise
from ocp.studies.fitting.search import TIGHT

TAILS = (0.025, 0.975)
# The band mixes the noise about this many draws, at this tolerance.
BAND_DRAWS, BAND_TOLERANCE = 100, 1e-6
# A level is drawn at this many times.
CURVE_TIMES = 200
# A probability within this of 1 cannot be told from 1, so residuals stop at about 8.
LEAST_PROBABILITY = 1e-15


@dataclass(frozen=True, eq=False)
class FittedSeries:
    """One entry for each observed value. `low` and `high` hold 95 % of the values that the model would give.

    `residuals` are quantile residuals, which are standard normal if the model is right, whatever its noise (Dunn and
    Smyth, 1996). `curve` has times and values between the rows, for a level.
    """

    observed: Observed
    expected: Array
    low: Array
    high: Array
    residuals: Array
    curve: tuple[Array, Array] | None


def fitted_series(
    model: Model, likelihood: Likelihood, schedule: Schedule, z: Array, draws: Array | None, random: np.random.Generator
) -> list[FittedSeries]:
    """With `draws`, as (draw, unknown), the band covers their spread as well as the noise."""
    if (best := likelihood.expected(z, TIGHT)) is None:
        raise SolveError("The model cannot be run at the estimates.")
    drawn = [likelihood.expected(draw, BAND_TOLERANCE) for draw in (() if draws is None else draws[:BAND_DRAWS])]
    runs = [run for run in drawn if run is not None] or [best]
    curves, found = _curves(model, likelihood, schedule, z), []
    for index, one in enumerate(likelihood.series):
        noise, expected = NOISES[one.observation.noise], best[0][index]
        means, spreads = np.array([run[0][index] for run in runs]), np.array([[run[1][index]] for run in runs])
        low, high = (_quantile(noise, means, spreads, share, one.observation.is_count) for share in TAILS)
        at_most = noise.below(one.values, expected, best[1][index])
        less = noise.below(one.values - 1, expected, best[1][index]) if one.observation.is_count else at_most
        shares = (less + random.random(len(less)) * (at_most - less)).clip(LEAST_PROBABILITY, 1 - LEAST_PROBABILITY)
        found.append(FittedSeries(one, expected, low, high, special.ndtri(shares), curves.get(index)))
    return found


def _curves(model: Model, likelihood: Likelihood, schedule: Schedule, z: Array) -> dict[int, tuple[Array, Array]]:
    levels = {index: one for index, one in enumerate(likelihood.series) if one.is_level}
    times = {index: np.linspace(one.ends[0], one.ends[-1], CURVE_TIMES) for index, one in levels.items()}
    dense: Sequence[Observed] = [replace(one, starts=times[i], ends=times[i]) for i, one in levels.items()]
    run = Likelihood(model, likelihood.unknowns, dense, schedule).expected(z, BAND_TOLERANCE) if dense else None
    return {index: (times[index], values) for index, values in zip(levels, run[0], strict=True)} if run else {}


def _quantile(noise: Noise, means: Array, spreads: Array, share: float, is_count: bool) -> Array:
    """The quantile of the mixture over the rows of `means`, by bisection."""

    def is_above(values: Array) -> Array:
        return noise.below(values, means, spreads).mean(axis=0) >= share

    centre = means.mean(axis=0)
    reach = np.maximum(np.abs(centre), 1.0 if is_count else 1e-300 if noise.needs_positive_mean else spreads.max())
    while (short := ~is_above(centre + reach) | is_above(centre - reach)).any() and np.isfinite(reach).all():
        reach = np.where(short, 4 * reach, reach)
    low, high = (np.full_like(centre, -1), np.ceil(centre + reach)) if is_count else (centre - reach, centre + reach)
    for _ in range(int(np.log2(min(high.max(), 1e18) + 1)) + 2 if is_count else 30):
        middle = np.ceil((low + high) / 2) if is_count else (low + high) / 2
        above = is_above(middle)
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return high + 0.0
