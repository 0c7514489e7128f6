"""Profile likelihoods: the best fit at each value of one target, out to the ends of its 95 % interval.

The interval holds the values whose profile is within 1.92 of the maximum (Venzon and Moolgavkar, 1988). The walk
follows the root of twice that drop, which is close to a straight line in the target's position.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial

import numpy as np

from ocp.formulas.numeric import Array
from ocp.studies.fitting.descent import Objective, descend
from ocp.studies.fitting.intervals.targets import Target, UnknownTarget
from ocp.studies.fitting.likelihood.likelihood import Likelihood, Point
from ocp.studies.fitting.likelihood.unknowns import Box

# The 97.5 % quantile of the normal distribution, and the drop in log-likelihood that goes with it.
ROOT = 1.959963984540054
DROP = ROOT**2 / 2
# The error allowed in a log-likelihood, from the integrator and from stopping a descent.
ACCURACY = 1e-4
# A step aims to raise the root by the first. One that raises it by more than the second may have left the valley.
RISE, MOST_RISE = 0.6, 1.3
# An end is found when the root is this close to ROOT. Interpolation then gives one more digit or two.
CLOSE = 3e-3
LONGEST_STEP, SHORTEST_STEP, MOST_STEPS, MOST_REFINEMENTS = 1.5, 1e-9, 100, 10
# A formula is held by a spring, so stiff that missing by a whole step would cost half the square of this.
STIFFNESS = 30.0
# A formula that moves by less than this share of a step can go no further.
STALLED = 1e-3
# Bounds on other unknowns make an end if the interval would be twice as wide without them.
INFLATION = 2.0**2
# How far in z an unknown is thought free to move, when guessing the next point and when judging a bound.
NEARBY, FAR = 3.0, 100.0


class Cause(Enum):
    """Why a profile ends."""

    DATA = auto()
    OWN_BOUND = auto()
    OTHER_BOUND = auto()
    FAILURE = auto()


@dataclass(frozen=True, eq=False)
class End:
    """`blockers` are the indices of the unknowns whose bounds made this end."""

    position: float
    cause: Cause
    blockers: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Stop:
    """One point of a profile. `drop` is how far its log-likelihood is below the maximum."""

    position: float
    drop: float
    point: Point

    @property
    def root(self) -> float:
        return math.sqrt(2 * max(self.drop, 0.0))


@dataclass(frozen=True, eq=False)
class Profile:
    """It `has_gap` if the walk from the maximum ended, and values that fit as well were then found further out."""

    target: Target
    stops: tuple[Stop, ...]
    low: End
    high: End
    has_gap: bool = False

    @property
    def is_determined(self) -> bool:
        return self.low.cause is Cause.DATA and self.high.cause is Cause.DATA


class Profiler:
    """`plausible` gathers every point that was seen within DROP of the maximum, starting with the `rivals` that are."""

    def __init__(self, likelihood: Likelihood, best: Point, rivals: Sequence[Array]) -> None:
        self._box = likelihood.unknowns.box
        self._objective = partial(likelihood.point, tolerance=likelihood.tolerance_for(best, ACCURACY))
        self.best = self._objective(best.z) or best
        starts = filter(None, map(self._objective, rivals))
        others = [descend(self._objective, start, self._box, ACCURACY).point for start in starts]
        self.plausible = [self.best, *(point for point in others if point.value - self.best.value <= DROP)]

    def profile(self, target: Target) -> Profile:
        stops = [self._stop(target, self.best)]
        low, high = (self._walk(target, stops[0], direction, stops) for direction in (-1, 1))
        return Profile(target, tuple(stops), low, high)

    def widened(self, profile: Profile) -> Profile:
        """The profile, walked on from any plausible point beyond its ends, such as one near a second maximum."""
        target, stops, ends = profile.target, list(profile.stops), {-1: profile.low, 1: profile.high}
        margin, has_gap = CLOSE * (profile.high.position - profile.low.position), profile.has_gap
        seen = [stop for point in self.plausible if math.isfinite((stop := self._stop(target, point)).position)]
        for direction, end in list(ends.items()):
            furthest = seen[int(np.argmax([direction * stop.position for stop in seen]))]
            if direction * (furthest.position - end.position) > margin:
                beyond = [stop for stop in seen if direction * (stop.position - end.position) > margin]
                first = min(beyond, key=lambda stop: stop.drop)
                ends[direction] = self._walk(target, first, direction, stops)
                if direction * (furthest.position - ends[direction].position) > margin:
                    ends[direction] = self._walk(target, furthest, direction, stops)
                stops.append(first)
                has_gap = has_gap or end.cause is Cause.DATA
        return Profile(target, tuple(stops), ends[-1], ends[1], has_gap)

    def _walk(self, target: Target, inside: Stop, direction: int, stops: list[Stop]) -> End:
        """Go from `inside` to the end in this direction, and add to `stops` on the way."""
        slopes = target.position(inside.point.z)[1]
        step = RISE * math.sqrt(slopes @ inside.point.covariance(NEARBY) @ slopes)
        step, may_resume = min(max(step, 10 * SHORTEST_STEP), LONGEST_STEP), True
        for _ in range(MOST_STEPS):
            wanted = inside.position + direction * step
            if isinstance(target, UnknownTarget):
                wanted = float(np.clip(wanted, self._box.lower[target.index], self._box.upper[target.index]))
                if wanted == inside.position:
                    return End(wanted, Cause.OWN_BOUND, (target.index,))
            asked, stop = abs(wanted - inside.position), self._best_at(target, wanted, inside, step)
            if stop is None or (stop.root - inside.root > MOST_RISE and asked > SHORTEST_STEP):
                if asked <= SHORTEST_STEP:
                    break
                step = asked / 3
            elif stop.root >= ROOT:
                inside, outside = self._bracket(target, inside, stop, stops)
                # A profile that seems to jump may only have lost its valley at the outer point.
                if min(ROOT - inside.root, outside.root - ROOT) < CLOSE or not may_resume:
                    return self._crossing(target, inside, outside)
                may_resume, step = False, max(step / 3, 2 * abs(outside.position - inside.position))
            elif direction * (stop.position - inside.position) < STALLED * asked:
                blockers = np.flatnonzero(self._box.touched_by(inside.point.z) & target.uses).tolist()
                return End(inside.position, Cause.OWN_BOUND if blockers else Cause.DATA, tuple(blockers))
            else:
                stops.append(stop)
                step = min(asked * RISE / max(stop.root - inside.root, RISE / 2.5), LONGEST_STEP)
                inside = stop
        return End(inside.position, Cause.FAILURE)

    def _bracket(self, target: Target, inside: Stop, outside: Stop, stops: list[Stop]) -> tuple[Stop, Stop]:
        """Narrow the two stops down to where the root is ROOT: by false position, and by halving if that is slow."""
        step = abs(outside.position - inside.position)
        stops.append(outside)
        for count in range(MOST_REFINEMENTS):
            if min(ROOT - inside.root, outside.root - ROOT) < CLOSE:
                break
            halfway = (inside.position + outside.position) / 2
            stop = self._best_at(target, halfway if count % 3 == 2 else _interpolated(inside, outside), inside, step)
            if stop is None:
                break
            stops.append(stop)
            inside, outside = (stop, outside) if stop.root < ROOT else (inside, stop)
        return inside, outside

    def _crossing(self, target: Target, inside: Stop, outside: Stop) -> End:
        point = min(inside, outside, key=lambda stop: abs(stop.root - ROOT)).point
        slopes, touched = target.position(point.z)[1], self._box.touched_by(point.z)
        if isinstance(target, UnknownTarget):
            touched &= ~target.uses

        def variance(held: Array) -> float:
            return float(slopes @ point.covariance(FAR, held) @ slopes)

        position, bounded = _interpolated(inside, outside), variance(touched)
        if not variance(np.zeros_like(touched)) > INFLATION * bounded:
            return End(position, Cause.DATA)
        each = np.eye(len(touched), dtype=bool)
        blockers = [i for i in np.flatnonzero(touched).tolist() if variance(touched & ~each[i]) > INFLATION * bounded]
        return End(position, Cause.OTHER_BOUND, tuple(blockers or np.flatnonzero(touched).tolist()))

    def _best_at(self, target: Target, position: float, near: Stop, step: float) -> Stop | None:
        """The best fit with the target at this position, or for a formula very close to it. None if the model fails."""
        z, slopes = near.point.z, target.position(near.point.z)[1]
        tangent = near.point.covariance(NEARBY, self._box.touched_by(z) & ~target.uses) @ slopes
        move = tangent * (position - near.position) / (slopes @ tangent or math.inf)
        guesses = [self._box.clip(z + move.clip(-NEARBY, NEARBY)), z]
        if isinstance(target, UnknownTarget):
            guesses = [np.where(target.uses, position, guess) for guess in guesses]
            found = self._descent(self._objective, guesses, self._box.holding(target.index, guesses[0]))
        else:
            spring = _Spring(self._objective, target, position, STIFFNESS / step)
            found = self._descent(spring, guesses, self._box)
            found = found and spring.without_spring[found.z.tobytes()]
        if found is None:
            return None
        if found.value - self.best.value <= DROP:
            self.plausible.append(found)
        return self._stop(target, found)

    @staticmethod
    def _descent(objective: Objective, guesses: Sequence[Array], box: Box) -> Point | None:
        start = next(filter(None, map(objective, guesses)), None)
        return start and descend(objective, start, box, ACCURACY).point

    def _stop(self, target: Target, point: Point) -> Stop:
        return Stop(target.position(point.z)[0], point.value - self.best.value, point)


class _Spring:
    """The objective plus a penalty on the target's distance from a position.

    Wherever its minimum puts the target, no other point with the target there fits better: it is on the profile.
    """

    def __init__(self, objective: Objective, target: Target, position: float, stiffness: float) -> None:
        self._objective, self._target, self._position, self._stiffness = objective, target, position, stiffness
        self.without_spring: dict[bytes, Point] = {}

    def __call__(self, z: Array) -> Point | None:
        position, slopes = self._target.position(z)
        if not np.isfinite(position + slopes.sum()) or (point := self._objective(z)) is None:
            return None
        self.without_spring[z.tobytes()] = point
        miss, pull = self._stiffness * (position - self._position), self._stiffness * slopes
        return Point(z, point.value + miss**2 / 2, point.gradient + miss * pull, point.curvature + np.outer(pull, pull))


def _interpolated(inside: Stop, outside: Stop) -> float:
    share = (ROOT - inside.root) / (outside.root - inside.root)
    return inside.position + share * (outside.position - inside.position)
