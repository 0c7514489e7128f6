"""How a value y scatters about the model's prediction m, given a spread s. All arguments are arrays that broadcast."""

import math
from typing import Protocol

import numpy as np
from scipy import special

from ocp.formulas.numeric import Array

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Noise(Protocol):
    needs_positive_mean: bool

    def log_density(self, y: Array, m: Array, s: Array) -> Array:
        """With all its constants."""

    def scores(self, y: Array, m: Array, s: Array) -> tuple[Array, Array]:
        """The derivatives of the log density by m and by s."""

    def weights(self, y: Array, m: Array, s: Array) -> tuple[Array, Array]:
        """The square roots of the information on m and on s, or of a positive stand-in. They only guide steps."""

    def below(self, y: Array, m: Array, s: Array) -> Array:
        """The probability of a value of at most y."""


class Poisson:
    needs_positive_mean = True

    def log_density(self, y: Array, m: Array, s: Array) -> Array:
        return y * np.log(m) - m - special.gammaln(y + 1)

    def scores(self, y: Array, m: Array, s: Array) -> tuple[Array, Array]:
        return y / m - 1, np.zeros_like(y)

    def weights(self, y: Array, m: Array, s: Array) -> tuple[Array, Array]:
        # Halfway between prediction and count, so that a prediction which is far too low gives no wild step.
        return np.sqrt((m + y) / 2) / m, np.zeros_like(y)

    def below(self, y: Array, m: Array, s: Array) -> Array:
        return np.where(y < 0, 0.0, special.gammaincc(np.maximum(y, 0) + 1, m))


class NegativeBinomial:
    """The variance is m + m^2/s."""

    needs_positive_mean = True

    def log_density(self, y: Array, m: Array, s: Array) -> Array:
        # The beta function keeps its digits at a large s, where a difference of two log-gammas would not.
        return -special.betaln(s, y + 1) - np.log(s + y) + y * np.log(m / (s + m)) - s * np.log1p(m / s)

    def scores(self, y: Array, m: Array, s: Array) -> tuple[Array, Array]:
        by_spread = special.digamma(y + s) - special.digamma(s) - np.log1p(m / s) + (m - y) / (s + m)
        return (y / m - 1) * s / (s + m), by_spread

    def weights(self, y: Array, m: Array, s: Array) -> tuple[Array, Array]:
        between = (m + y) / 2
        return np.sqrt(s * between / (s + between)) / m, math.sqrt(0.5) * between / (s + between) / s

    def below(self, y: Array, m: Array, s: Array) -> Array:
        return np.where(y < 0, 0.0, special.betainc(s, np.maximum(y, 0) + 1, s / (s + m)))


class Normal:
    needs_positive_mean = False

    def log_density(self, y: Array, m: Array, s: Array) -> Array:
        return -0.5 * ((y - m) / s) ** 2 - np.log(s) - _LOG_ROOT_TWO_PI

    def scores(self, y: Array, m: Array, s: Array) -> tuple[Array, Array]:
        return (y - m) / s**2, (((y - m) / s) ** 2 - 1) / s

    def weights(self, y: Array, m: Array, s: Array) -> tuple[Array, Array]:
        return np.ones_like(y) / s, np.sqrt(1 + ((y - m) / s) ** 2) / s

    def below(self, y: Array, m: Array, s: Array) -> Array:
        return special.ndtr((y - m) / s)


class Lognormal:
    """m is the median, and s the standard deviation of the logarithm."""

    needs_positive_mean = True

    def log_density(self, y: Array, m: Array, s: Array) -> Array:
        return Normal().log_density(np.log(y), np.log(m), s) - np.log(y)

    def scores(self, y: Array, m: Array, s: Array) -> tuple[Array, Array]:
        by_logarithm, by_spread = Normal().scores(np.log(y), np.log(m), s)
        return by_logarithm / m, by_spread

    def weights(self, y: Array, m: Array, s: Array) -> tuple[Array, Array]:
        of_logarithm, of_spread = Normal().weights(np.log(y), np.log(m), s)
        return of_logarithm / m, of_spread

    def below(self, y: Array, m: Array, s: Array) -> Array:
        return np.where(y > 0, Normal().below(np.log(np.where(y > 0, y, 1)), np.log(m), s), 0.0)


NOISES: dict[str, Noise] = {
    "poisson": Poisson(),
    "negative-binomial": NegativeBinomial(),
    "normal": Normal(),
    "lognormal": Lognormal(),
}
