"""Latin hypercubes (McKay, Beckman and Conover, 1979) and partial rank correlation (Marino et al., 2008)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtr
from scipy.stats import qmc, rankdata

from ocp.formulas.numeric import Array

CONFIDENCE = 0.95
# A rise and a fall must each be this many standard errors, since many pairs of bins and of names are looked at.
_STANDARD_ERRORS = 4.5
# And each must move the output by this share of its ranks, to matter.
_LEAST_MOVE = 0.04


@dataclass(frozen=True)
class Coefficient:
    """A PRCC, its 95 % interval, and the p-value for its being zero. It misleads where it is not `monotone`."""

    value: float
    low: float
    high: float
    p: float
    monotone: bool


def latin_hypercube(samples: int, dimensions: int, seed: int) -> Array:
    """Points in the unit cube, one to a row. Each coordinate has one in each of `samples` equal strata.

    The strata are paired as in a scrambled Sobol' sequence. That fills the cube more evenly than random pairing,
    and leaves the coefficients with less sampling error.
    """
    random = np.random.default_rng(seed)
    even = qmc.Sobol(dimensions, rng=random).random_base2(math.ceil(math.log2(samples)))[:samples]
    return (even.argsort(axis=0).argsort(axis=0) + random.random(even.shape)) / samples


def prcc(inputs: Array, output: Array) -> tuple[list[Coefficient], float]:
    """A coefficient for each column of `inputs`, and the share of the output's rank variance that they explain.

    The partial correlations follow from one regression on the ranks. The intervals are Fisher's, with the variance
    for ranks of Fieller, Hartley and Pearson (1957).
    """
    count, dimensions = inputs.shape
    x = rankdata(inputs, axis=0) - (count + 1) / 2
    y = rankdata(output) - (count + 1) / 2
    inverse = np.linalg.pinv(x.T @ x)
    slopes = inverse @ (x.T @ y)
    left = y - x @ slopes
    # Where one input explains everything, the others have nothing left to correlate with, and get zero.
    unexplained = left @ left + 1e-18 * (y @ y)
    values = slopes / np.sqrt(slopes**2 + unexplained * np.diag(inverse))
    freedom = count - dimensions - 1
    p = 2 * stdtr(freedom, -np.abs(slopes) * np.sqrt(freedom / (unexplained * np.diag(inverse))))
    reach = math.tanh(ndtri((1 + CONFIDENCE) / 2) * math.sqrt(1.06 / (freedom - 1)))
    coefficients = [
        Coefficient(
            r,
            (r - reach) / (1 - r * reach),
            (r + reach) / (1 + r * reach),
            chance,
            _monotone(column, left + slope * column),
        )
        for r, chance, slope, column in zip(values.round(12).tolist(), p.tolist(), slopes, x.T, strict=True)
    ]
    return coefficients, float(1 - unexplained / (y @ y))


def _monotone(input_ranks: Array, effect: Array) -> bool:
    """Whether the mean effect, over bins of the input, never both clearly rises and clearly falls."""
    bins = np.array_split(effect[np.argsort(input_ranks)], min(12, max(1, len(effect) // 12)))
    means, variances = np.array([(part.mean(), part.var(ddof=1) / len(part)) for part in bins]).T
    clear = np.maximum(_STANDARD_ERRORS * np.sqrt(variances[None] + variances[:, None]), _LEAST_MOVE * len(effect))
    steps = np.triu((means[None] - means[:, None]) / clear)
    return bool(min(steps.max(), -steps.min()) < 1)
