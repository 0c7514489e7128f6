"""Where to put the ends of elements."""

from collections.abc import Sequence

import numpy as np

from ocp.formulas.numeric import Array

# Counts come from a short ladder, so that a problem that was built once is soon used again.
COUNTS = np.array([base * 2**power for power in range(12) for base in (32, 48)])
# Neighbouring elements differ in length by about this factor at most.
GRADING = 2.5
SHORTEST = 1e-8
# A first mesh has so many elements within this share of the horizon of a control's swing.
PER_SWING, SWING_REACH = 8, 0.02


def first_mesh(
    times: Array,
    states: Array,
    fixed: Array,
    count: int | None = None,
    *,
    switching: Sequence[Array] = (),
    least: int = 0,
) -> Array:
    """Elements that follow a simulation's curvature, and shorten towards the end, where costates turn sharply.

    They are also short about each swing of the `switching` controls, which a long element would move.
    """
    end = times[-1]
    scaled = states / np.abs(states).max(axis=1, keepdims=True).clip(1e-300)
    bend = np.abs(np.gradient(np.gradient(scaled, times, axis=1), times, axis=1)).max(axis=0)
    middle = (times[1:] + times[:-1]) / 2
    density = 14 / end + 1.5 / (end - middle + end / 300) + 1.2 * (np.sqrt(bend[1:]) + np.sqrt(bend[:-1])) / 2
    for levels in switching:
        swings = np.append(0, np.cumsum(np.abs(np.diff(levels)))) / (np.ptp(levels) or 1)
        before, after = (np.interp(middle + side * SWING_REACH * end, times, swings) for side in (-1, 1))
        density = np.maximum(density, PER_SWING * (after - before).clip(max=1) / (2 * SWING_REACH * end))
    pieces = density * np.diff(times)
    return remeshed(times, pieces * min(1, 380 / pieces.sum()), fixed, count, least=least)


def splits(errors: Array, target: float, order: float) -> Array:
    """Into how many pieces to cut each element, for errors that sum to the target with the fewest pieces in all.

    An element's error is taken to go as its length to the power `order`.
    """
    roots = errors ** (1 / order)
    return roots * (roots.sum() / target) ** (1 / (order - 1))


def remeshed(edges: Array, pieces: Array, fixed: Array, count: int | None = None, *, least: int = 0) -> Array:
    """A mesh with about so many `pieces` in each old element, which keeps the `fixed` times as edges."""
    length = (np.diff(edges) / pieces).clip(SHORTEST * edges[-1])
    # Lengths may grow only in proportion to the distance from a short element.
    fine = (edges[:-1, None] + np.diff(edges)[:, None] * _SUBDIVISION).ravel()
    fine = np.append(fine, edges[-1])
    middle, length = (fine[1:] + fine[:-1]) / 2, np.repeat(length, len(_SUBDIVISION))
    rise = np.log(GRADING) * middle
    length = np.minimum(
        np.minimum.accumulate(length - rise) + rise, np.minimum.accumulate((length + rise)[::-1])[::-1] - rise
    )
    measure = np.concatenate([[0], np.cumsum(np.diff(fine) / length.clip(SHORTEST * edges[-1]))])
    marks = np.interp(fixed, fine, measure)
    wanted = np.diff(marks)
    if count is None:
        needed = max(np.ceil(wanted - 0.2).clip(1).sum(), least)
        count = int(COUNTS[min(int(np.searchsorted(COUNTS, 0.95 * needed)), len(COUNTS) - 1)])
    counts = np.ones(len(wanted), dtype=int)
    for _ in range(count - len(wanted)):
        counts[np.argmax(wanted / counts)] += 1
    parts = [np.interp(np.linspace(marks[i], marks[i + 1], n + 1)[1:-1], measure, fine) for i, n in enumerate(counts)]
    return np.union1d(fixed, np.concatenate(parts))


_SUBDIVISION = np.array([0, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 3 / 4, 15 / 16, 63 / 64])
