"""Signs that the noise is not what the likelihood assumes, which makes the intervals too narrow."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from ocp.formulas.numeric import Array
from ocp.model.inputs.surveillance.table import some
from ocp.studies.fitting.curves import FittedSeries

# A sign counts if chance would give it in fewer than this share of the series that follow the model.
SIGNIFICANCE = 0.01
# Below this ratio of variances, intervals are too narrow by less than a tenth.
NOTABLE_DISPERSION = 1.2
# Pearson's statistic is far from chi-squared where less than one case is expected.
LEAST_EXPECTED = 1.0
# A running total has at least so many rows, and falls, by corrections, in at most this share of its changes.
LEAST_ROWS, MOST_FALLS = 8, 0.1


def doubts(series: FittedSeries, fitted: float) -> Iterator[str]:
    """A sentence for each sign. `fitted` is this series' share of the unknowns."""
    observation, name = series.observed.observation, series.observed.observation.name
    ratio, p = dispersion(series, fitted)
    is_overdispersed = ratio > NOTABLE_DISPERSION and p < SIGNIFICANCE
    if is_overdispersed:
        is_poisson = observation.noise == "poisson"
        remedy = 'Use noise = "negative-binomial" with a fitted `dispersion`'
        yield (
            f"{name} is overdispersed: its variance about the fit is {'' if is_poisson else 'at least '}{ratio:,.1f} "
            f"times what {'Poisson' if is_poisson else 'its'} noise allows, so the intervals are about "
            f"{math.sqrt(ratio):,.1f} times too narrow. "
            f"{remedy if is_poisson else 'Fit the spread of its noise, within bounds that are wide enough'}."
        )
    runs, expected, p = runs_test(series.residuals)
    if p < SIGNIFICANCE:
        yield (
            f"The residuals of {name} come in runs: {runs:,} runs above or below the fit, where chance gives about "
            f"{expected:,.0f}. The model misses something in the shape of the data, so the estimates may be biased and "
            "the intervals too narrow."
        )
    if observation.kind != "cumulative" and looks_like_running_total(series.observed.values):
        what = "independent levels" if observation.kind == "level" else "new cases"
        yield (
            f"'{series.observed.column}' hardly ever falls, like a running total, but was fitted as {what}. If it is "
            "one, each case counts many times and the intervals are far too narrow: give the rate of new cases under "
            f"`cumulative` in place of `{observation.kind}`."
        )
    far = np.abs(series.residuals) > -special.ndtri(SIGNIFICANCE / 2 / len(series.residuals))
    if (rows := series.observed.rows[far & (series.observed.rows > 0)]).size and not is_overdispersed:
        yield f"{name} is far from the fit in row{'s' * (len(rows) > 1)} {some(rows.tolist())}. Check the data there."


def dispersion(series: FittedSeries, fitted: float) -> tuple[float, float]:
    """The variance about the fit over that of the noise, and the chance of a ratio as high."""
    squares, variance = series.residuals**2, 2.0
    if series.observed.observation.noise == "poisson":
        kept = series.expected >= LEAST_EXPECTED
        means = series.expected[kept]
        squares, variance = (
            (series.observed.values[kept] - means) ** 2 / means,
            2 + (1 / means).sum() / max(1, len(means)),
        )
    if (freedom := len(squares) - fitted) < 1:
        return 1.0, 1.0
    # Satterthwaite's scaling matches the variance, which small counts raise above that of chi-squared.
    scale = variance / 2
    return float(squares.sum() / freedom), float(special.chdtrc(freedom / scale, squares.sum() / scale))


def runs_test(residuals: Array) -> tuple[int, float, float]:
    """The runs of one sign, how many to expect, and the chance of so few (Wald and Wolfowitz, 1940)."""
    above = residuals > 0
    count, runs = len(above), 1 + int(np.count_nonzero(np.diff(above)))
    pairs = 2.0 * above.sum() * (~above).sum()
    if not pairs:
        return runs, (count + 1) / 2, 0.5 ** (count - 1)
    expected, variance = 1 + pairs / count, pairs * (pairs - count) / (count**2 * (count - 1))
    return (
        runs,
        float(expected),
        float(special.ndtr((runs + 0.5 - expected) / math.sqrt(variance))) if variance else 1.0,
    )


def looks_like_running_total(values: Array) -> bool:
    changes = np.diff(values)
    rises, falls = np.count_nonzero(changes > 0), np.count_nonzero(changes < 0)
    ends_high = values[-1] >= (1 - MOST_FALLS) * values.max()
    return bool(rises >= LEAST_ROWS - 1 and falls <= MOST_FALLS * (rises + falls) and ends_high)
