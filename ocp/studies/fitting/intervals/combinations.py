"""Formulas that the data may determine though they determine none of the unknowns in them, such as b*m.

The Fisher information only proposes them. A formula is named once its own profile has borne that out.
"""

import operator
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import combinations, product

import numpy as np

from ocp.formulas.expression import Expr, symbol
from ocp.formulas.numeric import Array
from ocp.studies.fitting.intervals.profile import DROP, FAR, Profile
from ocp.studies.fitting.likelihood.likelihood import Point
from ocp.studies.fitting.likelihood.unknowns import Constants, Unknowns

# In a combination the errors of the parts cancel, and leave at most this share of their variance.
CANCELLED = 0.05
# Unknowns trade off if holding the others would shrink an unknown's variance this many times.
TRADE_OFF = 100.0
MOST_PARTNERS, MOST_PARTS = 5, 4
POWERS = (1, -1, 2, -2)
# Formulas are judged at this many points of a profile, since a + b and a*b look alike at one point where a = b.
PLACES = 3


class Ridge:
    """The valley along the profile of the unknown `index`. `loose` marks all unknowns that are not determined."""

    def __init__(self, unknowns: Unknowns, index: int, profile: Profile, loose: Array) -> None:
        self._unknowns, self._index, self._best = unknowns, index, profile.stops[0].point
        floor = sorted((stop for stop in profile.stops if stop.drop <= DROP / 2), key=lambda stop: stop.position)
        self._points: list[Point] = [floor[i].point for i in np.linspace(0, len(floor) - 1, PLACES).round().astype(int)]
        self._covariances = [point.covariance(FAR) for point in self._points]
        others = loose & (np.arange(len(unknowns)) != index)
        pairs = zip(self._points, self._covariances, strict=True)
        inflations = [free[index, index] / point.covariance(FAR, others)[index, index] for point, free in pairs]
        self.trades_off = bool(np.median(inflations) > TRADE_OFF)
        correlations = np.max([np.abs(c[index]) / np.sqrt(c[index, index] * np.diag(c)) for c in self._covariances], 0)
        # On a ridge of n unknowns, each pair has a correlation of about 1/(n - 1).
        linked = np.flatnonzero(others & (correlations > 0.5 / MOST_PARTNERS))
        self.partners: list[int] = sorted(linked[np.argsort(-correlations[linked])][:MOST_PARTNERS].tolist())

    def cancelling(self, exprs: Sequence[Expr]) -> list[Expr]:
        """Those of the formulas in which this unknown's error cancels against its partners', the best first."""
        if not exprs:
            return []
        formulas, shares = Constants(exprs, self._unknowns), []
        for point, covariance in zip(self._points, self._covariances, strict=True):
            slopes = formulas(self._unknowns.values(point.z))[1] * self._unknowns.slopes(point.z)
            with np.errstate(all="ignore"):
                own = slopes[:, self._index] ** 2 * covariance[self._index, self._index]
                shares.append(np.einsum("fi,ij,fj->f", slopes, covariance, slopes) / own)
        worst = np.max(shares, axis=0)
        return [exprs[i] for i in np.argsort(worst, kind="stable") if worst[i] < CANCELLED]

    def proposals(self) -> Iterator[list[Expr]]:
        """Products, ratios, sums and differences with one partner, then with two, and so on."""
        values = self._unknowns.values(self._best.z)
        for count in range(1, MOST_PARTS):
            found: list[Expr] = []
            for chosen in combinations(self.partners, count):
                parts = {i: symbol(self._unknowns.symbols[i]) for i in sorted([self._index, *chosen])}
                # The largest part leads a difference, which then reads beta - gamma.
                by_size = sorted(parts, key=lambda i: -values[i])
                found += [*_products(list(parts.values())), reduce(operator.add, parts.values())]
                found += _differences([parts[i] for i in by_size])
            yield found


def _products(parts: Sequence[Expr]) -> Iterator[Expr]:
    for powers in product(POWERS, repeat=len(parts)):
        if powers[0] > 0 and min(map(abs, powers)) == 1:
            factors = [
                part if abs(power) == 1 else part ** abs(power) for part, power in zip(parts, powers, strict=True)
            ]
            above = [factor for factor, power in zip(factors, powers, strict=True) if power > 0]
            below = [factor for factor, power in zip(factors, powers, strict=True) if power < 0]
            yield reduce(operator.truediv, below, reduce(operator.mul, above))


def _differences(parts: Sequence[Expr]) -> Iterator[Expr]:
    for signs in list(product((operator.add, operator.sub), repeat=len(parts) - 1))[1:]:
        total = parts[0]
        for sign, part in zip(signs, parts[1:], strict=True):
            total = sign(total, part)
        yield total
