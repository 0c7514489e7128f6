"""The best times for a plan's switches, and the best count of its cycles."""

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ocp import clock
from ocp.optimality.start import Survey
from ocp.solving.search.cycles import in_cycles, rows_that_may_cycle
from ocp.solving.search.descent import Objective, downhill
from ocp.solving.search.shooting import Shooting
from ocp.solving.search.spells import Spells, is_bang_bang, stretching

_log = logging.getLogger("ocp")

# Times move until a step saves this share of the cost, or for this many passes of the integrator.
SETTLED, MOST_PASSES = 1e-9, 600
# The integrator takes this many times the search's steps to compare plans, and then to decide among the best.
FINER, FINEST = 3, 12
# So many plans go into that last round, if they cost within this share of the best.
FINALISTS, CLOSE = 3, 1e-3
# Cycles are pursued if they cost at most this share more than the plan that they replace.
PROMISING = 3e-3
# A descent that ends this far outside a limit has lost its way, and its periods may not even fill the horizon.
LOST = 0.5
# The count of cycles is doubled from the first of these up to the second, beyond which the optimiser is too slow.
FEWEST_CYCLES, MOST_CYCLES = 4, 60


@dataclass(frozen=True, eq=False)
class Timed:
    """Spells at their best times. A limit that they still pass by some share adds that share to the `cost`."""

    spells: Spells
    cost: float
    feasible: bool


class Timing:
    """`shooting` is the search's own. It gives the grid and the integrator."""

    def __init__(self, shooting: Shooting, survey: Survey, objective: Objective) -> None:
        self._coarse, self._survey, self._objective = shooting, survey, objective

    def moved(self, spells: Spells, finer: int = FINER, tied: bool = False) -> Timed:
        coarse = self._coarse
        grid, shares = stretching(coarse.grid, spells, tied)
        shooting = Shooting(grid, self._survey, coarse.integrator, coarse.positive, finer)
        objective = replace(self._objective, settled=SETTLED, most_work=MOST_PASSES * len(shooting.times))
        reached = downhill(shooting, shares, objective, lambda _: False)
        if reached.excess > LOST:
            return Timed(spells, math.inf, feasible=False)
        timed = Timed(grid.spells_of(reached.plan), reached.cost + reached.excess * objective.size, reached.feasible)
        _log.debug("search: %d periods at their best times cost %.7g", len(spells.edges) - 1, timed.cost)
        return timed

    def best_in_cycles(self, plans: Sequence[Spells]) -> list[Timed]:
        """What can stand for the strategy of the first plan, best first. Empty if no count of cycles comes close."""
        problem, spells = self._coarse.grid.posed, plans[0]
        rows = rows_that_may_cycle(problem, plans)
        if not rows:
            return []
        plain, margin = self.moved(spells), PROMISING * self._objective.size
        most = plain.cost + margin
        tried = [timed for row in rows for timed in self._in_cycles(spells, row, most) if timed.cost < most]
        if not tried:
            return []
        best = self._best_of([plain, *tried])
        # A level between the bounds stands for a curve, and with the curve the plain plan may yet win.
        may_win = not is_bang_bang(problem, plain.spells) and plain.cost < best.cost + margin
        return [best, plain] if may_win else [best]

    def _in_cycles(self, spells: Spells, row: int, most: float) -> list[Timed]:
        """The count is doubled while that pays. If it then costs less than `most`, it changes by ever smaller steps."""
        tried: dict[int, Timed] = {}

        def cost(count: int) -> float:
            if count not in tried:
                tried[count] = self.moved(in_cycles(spells, row, count), tied=True)
            return tried[count].cost

        best = FEWEST_CYCLES
        while cost(more := min(2 * best, MOST_CYCLES)) < cost(best) and not clock.expired():
            best = more
        step = max(best // 4, 1)
        while step and cost(best) < most and not clock.expired():
            counts = [best, *(count for count in (best - step, best + step) if 1 <= count <= MOST_CYCLES)]
            best, before = min(counts, key=cost), best
            step = step if best != before else step // 2
        return list(tried.values())

    def _best_of(self, plans: Iterable[Timed]) -> Timed:
        """Between the steps a plan passes its cap a little, and gains by it. So close plans are timed again finely."""
        ranked = sorted(plans, key=lambda timed: timed.cost)
        best, by_count = ranked[0], {len(timed.spells.edges): timed for timed in reversed(ranked)}
        close = [timed for timed in by_count.values() if timed.cost < best.cost + CLOSE * self._objective.size]
        finalists = sorted(close, key=lambda timed: timed.cost)[:FINALISTS]
        again = [self.moved(timed.spells, FINEST) for timed in finalists if not clock.expired()]
        return min(again, key=lambda timed: timed.cost, default=best)
