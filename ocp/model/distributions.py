"""What is believed about an uncertain value: a family of distributions, and the interval that holds 95 % of it."""

import math
from dataclasses import dataclass
from typing import Any

TAILS = (0.025, 0.975)
# What each family can take as the ends of its interval, both excluded.
SUPPORTS = {
    "normal": (-math.inf, math.inf),
    "lognormal": (0.0, math.inf),
    "gamma": (0.0, math.inf),
    "beta": (0.0, 1.0),
}


@dataclass(frozen=True)
class Distribution:
    """`family` is a key of SUPPORTS, or `uniform`, whose interval holds all of it."""

    family: str
    low: float
    high: float

    def frozen(self) -> Any:
        """The distribution of scipy.stats that has this interval."""
        from scipy import stats

        if self.family == "uniform":
            return stats.uniform(self.low, self.high - self.low)
        width = 2 * stats.norm.ppf(TAILS[1])
        if self.family == "normal":
            return stats.norm((self.low + self.high) / 2, (self.high - self.low) / width)
        if self.family == "lognormal":
            return stats.lognorm(math.log(self.high / self.low) / width, scale=math.sqrt(self.low * self.high))
        if self.family == "gamma":
            shape = _root(lambda k: self.high * stats.gamma.ppf(TAILS[0], k) - self.low * stats.gamma.ppf(TAILS[1], k))
            return stats.gamma(shape, scale=self.high / stats.gamma.ppf(TAILS[1], shape))

        def second_shape(first: float) -> float:
            return _root(lambda second: stats.beta.cdf(self.high, first, second) - TAILS[1])

        first = _root(lambda first: TAILS[0] - stats.beta.cdf(self.low, first, second_shape(first)))
        return stats.beta(first, second_shape(first))


def _root(rising: Any) -> float:
    """The positive root of a function that is negative below it and positive above it."""
    from scipy.optimize import brentq

    low = high = 1.0
    while rising(low) > 0 and low > 1e-100:
        low, high = low / 2, low
    while rising(high) < 0 and high < 1e100:
        low, high = high, 2 * high
    return float(brentq(rising, low, high, xtol=1e-300, rtol=1e-13)) if low < high else low
