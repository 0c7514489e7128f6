"""A local minimum inside a box, by a trust region.

The curvature is the Fisher information while the objective falls quickly, and is then updated by BFGS, which also
learns what a poor model's residuals add to it (Fletcher and Xu, 1987).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ocp.formulas.numeric import Array
from ocp.studies.fitting.likelihood.likelihood import Point
from ocp.studies.fitting.likelihood.unknowns import Box

Objective = Callable[[Array], Point | None]

ITERATIONS = 150
# In z, where 1 is a factor of e. No step is longer than the second, and a region as small as the third has stalled.
FIRST_RADIUS, LARGEST_RADIUS, SMALLEST_RADIUS = 1.0, 4.0, 1e-9
# A step that gains less log-likelihood than this, and than this share of it, is near enough to a minimum for BFGS.
NEAR, NEAR_SHARE = 0.5, 1e-3
# Curvature below this, or below this share of the terms that cancel in it, is rounding.
FLAT, FLAT_SHARE = 1e-9, 1e-14


@dataclass(frozen=True, eq=False)
class Descent:
    """It has not `settled` if it was still going down when its iterations ran out."""

    point: Point
    settled: bool


def descend(objective: Objective, start: Point, box: Box, gain: float) -> Descent:
    """Go down until a further step promises less than `gain`."""
    found, kinked = _descend(objective, start, box, gain)
    # The likelihood has a corner where a fitted jump passes a row's time. There, the other unknowns move on alone.
    held = box
    while kinked is not None and held.lower[kinked] < held.upper[kinked]:
        held = held.holding(kinked, found.point.z)
        found, kinked = _descend(objective, found.point, held, gain)
    return found if held is box else _descend(objective, found.point, box, gain)[0]


def _descend(objective: Objective, point: Point, box: Box, gain: float) -> tuple[Descent, int | None]:
    """Also gives the coordinate in which the gradient jumps, if that is what stopped it."""
    curvature, radius, turn = point.curvature, FIRST_RADIUS, np.zeros(len(point.z))
    for _ in range(ITERATIONS):
        z, promised = _trial(point, curvature, box, radius)
        if promised < gain:
            # Curvature that was learnt across a corner may be far too large, so the information has a say too.
            if _trial(point, point.curvature, box, LARGEST_RADIUS)[1] < 10 * gain:
                return Descent(point, True), None
            if promised < gain / 100 or radius < SMALLEST_RADIUS:
                return Descent(point, True), int(turn.argmax()) if turn.any() else None
        step, trial = z - point.z, objective(z)
        gained = -np.inf if trial is None else point.value - trial.value
        length = float(np.linalg.norm(step))
        if gained < 0.25 * promised:
            radius = 0.3 * length
        elif gained > 0.7 * promised:
            radius = min(max(radius, 2 * length), LARGEST_RADIUS)
        if trial is None:
            turn = np.abs(step * point.gradient)
            continue
        is_near = abs(gained) < max(NEAR, NEAR_SHARE * abs(point.value))
        if is_near:
            curvature = _updated(curvature, step, trial.gradient - point.gradient)
        if gained > 0:
            point, curvature = trial, curvature if is_near else trial.curvature
        else:
            turn = np.abs(trial.gradient - point.gradient) * (box.lower < box.upper)
    return Descent(point, False), None


def _updated(curvature: Array, step: Array, change: Array) -> Array:
    """BFGS with Powell's damping, which keeps the matrix positive (Nocedal and Wright, 2006, section 18.3)."""
    expected = curvature @ step
    modelled, seen = step @ expected, step @ change
    if not modelled > 1e-300:
        return curvature
    if seen < 0.2 * modelled:
        share = 0.8 * modelled / (modelled - seen)
        change, seen = share * change + (1 - share) * expected, 0.2 * modelled
    return curvature + np.outer(change, change / seen) - np.outer(expected, expected / modelled)


def _trial(point: Point, curvature: Array, box: Box, radius: float) -> tuple[Array, float]:
    """The next z, and the gain that the quadratic model promises there. A coordinate stays on a bound that it meets."""
    z, gradient = point.z.copy(), point.gradient
    free = ~(((z <= box.lower) & (gradient >= 0)) | ((z >= box.upper) & (gradient <= 0)))
    while free.any():
        slope, step = gradient + curvature @ (z - point.z), np.zeros(len(z))
        step[free] = _within_radius(slope[free], curvature[free][:, free], radius)
        bound = np.where(step > 0, box.upper, box.lower)
        with np.errstate(all="ignore"):
            room = np.where(step != 0, (bound - z) / step, np.inf)
        first = int(room.argmin())
        if room[first] >= 1:
            z += step
            break
        z += room[first] * step
        z[first], free[first] = bound[first], False
        radius *= 1 - room[first]
    z = box.clip(z)
    step = z - point.z
    return z, float(-gradient @ step - step @ curvature @ step / 2)


def _within_radius(gradient: Array, curvature: Array, radius: float) -> Array:
    """The minimum of a convex quadratic in a ball, by Newton's method on the damping (Moré and Sorensen, 1983)."""
    eigenvalues, directions = np.linalg.eigh(curvature)
    # Each direction has its own rounding. Beside very sharp rates, the curvature in a noise's sd is small but exact.
    terms = (np.sqrt(np.abs(curvature.diagonal())) @ np.abs(directions)) ** 2
    eigenvalues = np.maximum(eigenvalues, FLAT + FLAT_SHARE * terms)
    along, damping = directions.T @ gradient, 0.0
    with np.errstate(all="ignore"):
        for _ in range(30):
            step = along / (eigenvalues + damping)
            length = np.sqrt(step @ step)
            if not length > 1.05 * radius:
                break
            damping += (length / radius - 1) / ((step / length) ** 2 / (eigenvalues + damping)).sum()
    return np.nan_to_num(-directions @ step)
