"""The negative log-likelihood as a function of the coordinates z."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ocp.formulas.expression import ONE, substitute
from ocp.formulas.numeric import Array
from ocp.model.inputs.surveillance.observed import Observed
from ocp.model.model import Model
from ocp.model.schedule import Schedule
from ocp.studies.fitting.likelihood.noise import NOISES
from ocp.studies.fitting.likelihood.predictions import Predictions
from ocp.studies.fitting.likelihood.unknowns import Constants, Unknowns

# A predicted count is at least this, so that a search can leave values under which a count is impossible.
LEAST_MEAN = 1e-100
# A predicted count may be negative by rounding, as N - S - R can be, up to this share of the largest one.
ROUNDING = 1e-6
TOLERANCES = (1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-11)


@dataclass(frozen=True, eq=False)
class Point:
    """`value` is the negative log-likelihood at `z`. `curvature` is close to the Fisher information there."""

    z: Array
    value: float
    gradient: Array
    curvature: Array

    def covariance(self, reach: float, held: Array | None = None) -> Array:
        """The inverse of the curvature, with the `held` coordinates fixed. A flat direction has the sd `reach`."""
        free = np.ones(len(self.z), dtype=bool) if held is None else ~held
        eigenvalues, directions = np.linalg.eigh(self.curvature[np.ix_(free, free)])
        found = np.zeros_like(self.curvature)
        found[np.ix_(free, free)] = directions / (eigenvalues.clip(0) + reach**-2) @ directions.T
        return found


class Likelihood:
    """Every method takes the integrator's `tolerance`. `matter` says which unknowns the likelihood depends on."""

    def __init__(self, model: Model, unknowns: Unknowns, series: Sequence[Observed], schedule: Schedule) -> None:
        self.unknowns, self.series = unknowns, series
        self._predictions = Predictions(model, unknowns, series, schedule)
        self._noises = [NOISES[one.observation.noise] for one in series]
        written = [one.observation.spread.expr if one.observation.spread else ONE for one in series]
        spreads = substitute(written, unknowns.formulas)
        self._spreads = Constants(spreads, unknowns)
        self.matter = self._predictions.matter | unknowns.used_by(spreads)

    def expected(self, z: Array, tolerance: float) -> tuple[list[Array], Array] | None:
        """The predictions for each series, and the spread of each one's noise. None where there are none."""
        values = self.unknowns.values(z)
        found, spreads = self._predicted(values, tolerance, slopes=False), self._spreads(values)[0]
        return None if found is None or not (spreads > 0).all() else ([table[:, 0] for table in found], spreads)

    def value(self, z: Array, tolerance: float) -> float:
        """Infinite where the model cannot be run."""
        if (expected := self.expected(z, tolerance)) is None:
            return math.inf
        parts = zip(self.series, self._noises, *expected, strict=True)
        with np.errstate(all="ignore"):
            value = -sum(float(noise.log_density(one.values, mean, spread).sum()) for one, noise, mean, spread in parts)
        return value if math.isfinite(value) else math.inf

    def point(self, z: Array, tolerance: float) -> Point | None:
        """None where the model cannot be run."""
        values = self.unknowns.values(z)
        spreads, spread_slopes = self._spreads(values)
        if not (spreads > 0).all() or (found := self._predicted(values, tolerance, slopes=True)) is None:
            return None
        value, gradient, curvature = 0.0, np.zeros(len(z)), np.zeros((len(z), len(z)))
        with np.errstate(all="ignore"):
            for one, noise, table, spread, spread_slope in zip(
                self.series, self._noises, found, spreads, spread_slopes, strict=True
            ):
                arguments, mean_slopes = (one.values, table[:, 0], spread), table[:, 1:]
                value -= float(noise.log_density(*arguments).sum())
                by_mean, by_spread = noise.scores(*arguments)
                gradient -= by_mean @ mean_slopes + by_spread.sum() * spread_slope
                of_mean, of_spread = noise.weights(*arguments)
                weighted = of_mean[:, None] * mean_slopes
                curvature += weighted.T @ weighted + of_spread @ of_spread * np.outer(spread_slope, spread_slope)
            chain = self.unknowns.slopes(z)
            point = Point(z, value, gradient * chain, curvature * np.outer(chain, chain))
            is_finite = np.isfinite(value + point.gradient @ point.gradient + point.curvature.sum())
        return point if is_finite else None

    def tolerance_for(self, point: Point, error: float) -> float:
        """The loosest tolerance that gives this point's value to within `error`. Large counts need a tight one."""
        close = [abs(self.value(point.z, tolerance) - point.value) < error for tolerance in TOLERANCES]
        # Errors of opposite signs may cancel by chance, so the next tighter tolerance must agree too.
        return next((t for t, pair in zip(TOLERANCES, pairwise(close), strict=False) if all(pair)), TOLERANCES[-1])

    def _predicted(self, values: Array, tolerance: float, *, slopes: bool) -> list[Array] | None:
        found = self._predictions(values, tolerance, slopes=slopes)
        for noise, table in zip(self._noises, found, strict=True) if found else ():
            means = table[:, 0]
            if noise.needs_positive_mean and not means.min() > LEAST_MEAN:
                if not means.min() >= -ROUNDING * np.abs(means).max():
                    return None
                table[means <= LEAST_MEAN] = LEAST_MEAN * np.eye(1, table.shape[1])
        return found
