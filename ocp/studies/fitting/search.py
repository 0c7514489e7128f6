"""The highest likelihood, from many starts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ocp.formulas.numeric import Array
from ocp.studies.fitting.descent import descend
from ocp.studies.fitting.likelihood.likelihood import Likelihood, Point

# The integrator's tolerance for choosing starts, for descending from them, and for the answer.
SCREENING, ROUGH, TIGHT = 1e-3, 1e-4, 1e-11
# Where a descent stops, in log-likelihood.
ROUGH_GAIN, TIGHT_GAIN = 1e-3, 1e-8
# Starts agree if their log-likelihoods are this close: far too close to move an interval by a visible amount.
AGREEMENT = 0.02
# The search goes on, for up to so many rounds, until this many starts agree on the best.
ROUNDS, ENOUGH = 5, 4
# Each start is the best of this many random points.
CANDIDATES = 4
# Other maxima are kept, for the profiles to look at, if they are at most this far below the best.
RIVAL_GAP, RIVALS = 10.0, 5
# Two maxima are one if no coordinate differs by more than this.
SAME_PLACE = 0.05


@dataclass(frozen=True, eq=False)
class Search:
    """`reached` has the negative log-likelihood at which each start ended, and infinity where the model blew up."""

    best: Point
    rivals: tuple[Array, ...]
    reached: Array


def search(likelihood: Likelihood, starts: int | None, random: np.random.Generator) -> Search | None:
    """None if the model cannot be run anywhere that was tried."""
    unknowns, objective = likelihood.unknowns, partial(likelihood.point, tolerance=ROUGH)
    count = starts or max(12, 6 + 2 * len(unknowns))
    ends: list[Point] = []
    tried = 0
    for round_number in range(1 if starts else ROUNDS):
        given = [] if round_number else [unknowns.given]
        for z in [*given, *_starts(likelihood, count - len(given), random)]:
            tried += 1
            if (start := objective(z)) is not None:
                ends.append(descend(objective, start, unknowns.box, ROUGH_GAIN).point)
        ends.sort(key=lambda point: point.value)
        if sum(point.value - ends[0].value < _margin(ends[0]) for point in ends) >= ENOUGH:
            break
    leaders = [point.z for point in _distinct(ends) if point.value - ends[0].value < RIVAL_GAP][: 1 + RIVALS]
    if not leaders or (best := polished(likelihood, leaders[0])) is None:
        return None
    # The rough integrator shifts all values alike, so they are counted from the best, which is now known exactly.
    behind = np.array([point.value - ends[0].value for point in ends])
    reached = best.value + np.where(behind < _margin(ends[0]), 0.0, behind)
    return Search(best, tuple(leaders[1:]), np.append(reached, np.full(tried - len(ends), math.inf)))


def polished(likelihood: Likelihood, z: Array) -> Point | None:
    """The maximum near z, to the last digits."""
    objective = partial(likelihood.point, tolerance=TIGHT)
    if (point := objective(z)) is None:
        return None
    for _ in range(ROUNDS):
        found = descend(objective, point, likelihood.unknowns.box, TIGHT_GAIN)
        point = found.point
        if found.settled:
            break
    return point


def _margin(best: Point) -> float:
    """With counts in the millions, the rough integrator's own error is more than AGREEMENT."""
    return max(AGREEMENT, 1e-2 * ROUGH * abs(best.value))


def _starts(likelihood: Likelihood, count: int, random: np.random.Generator) -> Iterator[Array]:
    """The best of each handful of a Latin hypercube. The best of all would crowd into one basin."""
    unknowns, size = likelihood.unknowns, count * CANDIDATES
    shares = (random.permuted(np.tile(np.arange(size), (len(unknowns), 1)), axis=1).T + random.random((size, 1))) / size
    box = unknowns.box
    points = box.lower + shares * (box.upper - box.lower)
    # Bounds from 0 do not say whether the value is a rate of unknown size or, say, a day, so half are spread evenly.
    even = unknowns.coordinates(unknowns.low + shares * (unknowns.high - unknowns.low))
    points = np.where((unknowns.low == 0) & (random.random(shares.shape) < 0.5), even, points)
    points = box.clip(np.where(likelihood.matter, points, unknowns.given))
    for handful in points.reshape(count, CANDIDATES, len(unknowns)):
        yield min(handful, key=lambda z: likelihood.value(z, SCREENING))


def _distinct(points: list[Point]) -> list[Point]:
    kept: list[Point] = []
    for point in points:
        if all(np.abs(point.z - other.z).max() > SAME_PLACE for other in kept):
            kept.append(point)
    return kept
