"""Where the search starts, and how it changes a good plan in the hope of a better one.

Each function gives profiles: arrays over (free control, period) of shares of each control's range.
"""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from ocp.formulas.numeric import Array
from ocp.solving.search.grid import Grid

# The two ends alone are not enough: a lockdown may pay only from a start near the middle of its range.
LEVELS = (0.0, 0.5, 1.0, 0.25, 0.75)
# Spans of the horizon in which a start is on. Caps with linear costs need these, and so do seasons.
FIRST_PULSES = ((0.15, 0.5), (0.0, 0.75))
MORE_PULSES = ((0.0, 0.25), (0.3, 0.7), (0.5, 1.0), (0.08, 0.3), (0.0, 0.5))
# At most this many starts favour one control over the others, and this many changes of each kind are tried.
FAVOURITES, CHANGES = 4, 6
# A random nudge of this share of the range leaves a saddle.
NUDGE = 0.03
# Two periods are unlike if their levels differ by this share of the range. So many of them are changed at most.
UNLIKE, PULSINGS = 0.3, 16


def first_starts(grid: Grid) -> Iterator[Array]:
    """Constant levels, two pulses, and starts that break the symmetry between controls such as those of like towns."""
    shape = grid.index[grid.posed.free].shape
    yield from (np.full(shape, level) for level in LEVELS)
    yield from (_pulse(grid, *span) for span in FIRST_PULSES)
    count = shape[0]
    for favourite in range(min(count, FAVOURITES) if count > 1 else 0):
        chosen = np.arange(count) % FAVOURITES == favourite
        yield np.where(chosen[:, None], _pulse(grid, 0, 1), _off(grid))


def further_starts(grid: Grid) -> Iterator[Array]:
    """For a problem that has shown more than one optimum, whose controls switch, or that is small."""
    yield from (_pulse(grid, *span) for span in MORE_PULSES)
    yield from ((_pulse(grid, *span) + _off(grid)) / 2 for span in (*FIRST_PULSES, MORE_PULSES[1]))


def random_starts(grid: Grid, rng: np.random.Generator) -> Iterator[Array]:
    """Step functions with two to six steps, which are more often near a bound than in the middle."""
    while True:
        steps = int(rng.integers(2, 7))
        levels = rng.beta(0.5, 0.5, (len(grid.posed.free), steps))
        yield levels[:, np.searchsorted(np.sort(rng.uniform(size=steps - 1)), grid.middles)]


def nudged(profiles: Array, rng: np.random.Generator) -> Array:
    """Part of the nudge is the same in every period, since the way down from a saddle is usually a slow one."""
    noise = rng.uniform(-1, 1, profiles.shape) + rng.choice([-1, 1], (len(profiles), 1))
    return (profiles + NUDGE * noise).clip(0, 1)


def variations(grid: Grid, profiles: Array) -> Iterator[Array]:
    """Changes that no descent makes by itself: a spell on or off less, a pause more, and two controls exchanged."""
    spells = [(row, spell) for row in range(len(profiles)) for spell in _spells(profiles[row])]
    inner = [(row, spell) for row, spell in spells if len(spell) < profiles.shape[1]]
    for row, spell in sorted(inner, key=lambda found: len(found[1]))[:CHANGES]:
        beside = spell[0] - 1 if spell[0] else spell[-1] + 1
        yield _with(profiles, row, spell, profiles[row, beside])
    long_and_on = [(row, spell) for row, spell in spells if len(spell) >= 6 and profiles[row, spell].mean() > 0.5]
    for row, spell in sorted(long_and_on, key=lambda found: -len(found[1]))[: CHANGES // 2]:
        middle, half = len(spell) // 2, max(len(spell) // 10, 1)
        yield _with(profiles, row, spell[middle - half : middle + half], 0.0)
    for pair in islice(combinations(range(len(profiles)), 2), CHANGES // 2):
        exchanged = profiles.copy()
        exchanged[list(pair)] = profiles[list(pair[::-1])]
        yield exchanged
    yield from islice(_pulsings(grid, profiles), PULSINGS)


def _pulsings(grid: Grid, profiles: Array) -> Iterator[Array]:
    """For a held control of linear cost, which may do best in pulses of single periods.

    Each change swaps two unlike periods, or moves one period's use into the one before. The late ones come first,
    since a pulse gains most where its rebound has little time left.
    """
    posed = grid.posed
    rows = [row for row, j in enumerate(posed.free) if j in posed.holds and j in posed.linear]
    for k in range(profiles.shape[1] - 1, 0, -1):
        for row in rows:
            places = grid.index[posed.free[row]]
            before, now = (np.flatnonzero(places == places[period]) for period in (k - 1, k))
            earlier, later = profiles[row, k - 1], profiles[row, k]
            if places[k - 1] == places[k]:
                continue
            if abs(earlier - later) > UNLIKE:
                yield _with(_with(profiles, row, before, later), row, now, earlier)
            if min(earlier, later) > UNLIKE / 3:
                yield _with(_with(profiles, row, before, min(earlier + later, 1.0)), row, now, 0.0)


def _off(grid: Grid) -> Array:
    posed = grid.posed
    shares = (posed.off - posed.low)[posed.free] / (posed.high - posed.low)[posed.free]
    return np.repeat(shares[:, None], len(grid.middles), axis=1)


def _pulse(grid: Grid, start: float, stop: float) -> Array:
    off = _off(grid)
    return np.where((grid.middles > start) & (grid.middles < stop), off <= 0.5, off)


def _spells(profile: Array) -> list[Array]:
    """The runs of periods in which a control is above, or below, the middle of the range that it uses."""
    high = profile > (profile.min() + profile.max()) / 2
    return np.split(np.arange(len(profile)), np.flatnonzero(np.diff(high)) + 1) if np.ptp(profile) > 0.1 else []


def _with(profiles: Array, row: int, spell: Array, level: float) -> Array:
    changed = profiles.copy()
    changed[row, spell] = level
    return changed
