"""Which draws a constraint must hold in, and which few of those the solver is told of.

A constraint is given up in the draws where it is hardest, as far as its `confidence` allows. The solver gets those of
the rest that a plan has broken, until none is (Campi and Garatti, 2011). If the plan then keeps the constraint in more
draws than it must, the hardest are given up anew, which can only lower the cost.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from ocp.formulas.numeric import Array
from ocp.model.model import Model
from ocp.simulation.draws.replays import LimitInDraws, Replays, needed
from ocp.simulation.replay import FEASIBILITY

# A constraint may hold in this share of the draws more than it must. The aim is a fifth of that, so that a draw
# that a finer plan breaks costs no further solve.
SLACK = 0.005
# A plan that shields one draw may leave an earlier or later epidemic bare. So one draw is added for each of these
# parts of the time over which the constraint is tight.
PARTS = 6
# So few draws can all be given to the solver.
FEW = 32
# A draw is no longer of concern once it has this share of the limit to spare.
CLEAR = 0.1
# Draws that are broken by less than this share of the limit are not added, since there may be hundreds like them. The
# hard draws get that much of a margin instead, and this much more for the difference between a draft and a solve.
MOST_MARGIN, SPARE = 4e-3, 3e-4


class Guards:
    """`required[name]` marks the draws in which a constraint must hold. `hard` are those that the solver is told of.

    There it must keep each constraint with its `margins` to spare, which are shares of the limit's size.
    """

    def __init__(self, model: Model, uncertain: Iterable[str], replays: Replays) -> None:
        self._constraints = {name: model.constraints[name] for name in uncertain}
        self.required: dict[str, Array] = {}
        self.hard: list[int] = []
        self.margins = dict.fromkeys(self._constraints, 0.0)
        self.choose_anew(replays)
        if len(replays.cost) <= FEW:
            self.hard = list(range(len(replays.cost)))

    def imposed(self, indices: Iterable[int]) -> dict[str, list[int]]:
        """For each constraint, the places among these draws where the solver must keep it."""
        indices = list(indices)
        is_hard = np.isin(indices, self.hard)
        return {name: np.flatnonzero(is_hard & required[indices]).tolist() for name, required in self.required.items()}

    def worst_excess(self, replays: Replays, name: str) -> float:
        """The largest over the limit that the solver gets, in the draws where it must keep that."""
        excess = replays.limits[name].excess[self.hard][self.required[name][self.hard]]
        return float(excess.max(initial=-np.inf)) + self.margins[name]

    def are_kept(self, replays: Replays) -> bool:
        """Whether a plan keeps every constraint that the solver gets."""
        return all(
            (limit.holds | ~self.required.get(name, np.True_))[self.hard].all()
            for name, limit in replays.limits.items()
        )

    def are_short(self, replays: Replays) -> list[str]:
        """The constraints that hold in too few draws."""
        return [name for name, c in self._constraints.items() if not replays.limits[name].status(c).satisfied]

    def have_slack(self, replays: Replays) -> bool:
        """Whether a constraint holds the plan back, though it is kept in more draws than it must be."""
        for name, constraint in self._constraints.items():
            limit = replays.limits[name]
            spare = limit.holds.sum() - needed(constraint, len(limit.holds))
            if spare > SLACK * len(limit.holds) and self.worst_excess(replays, name) > -10 * FEASIBILITY:
                return True
        return False

    def tighten(self, replays: Replays) -> None:
        """For each constraint that is broken where it is required: more hard draws, or else a margin."""
        for name, required in self.required.items():
            limit = replays.limits[name]
            if limit.holds[required].all():
                continue
            missed, before = float(limit.excess[required].max()), len(self.hard)
            if self.margins[name] + missed > MOST_MARGIN or len(required) <= FEW:
                self._add(hardest(limit, required & ~limit.holds))
            if len(self.hard) == before:
                self.margins[name] += missed + SPARE

    def choose_anew(self, replays: Replays, counts: Mapping[str, int] | None = None) -> None:
        """Require each constraint in the draws where this plan keeps it best: as many as it needs, or `counts`."""
        near = np.zeros(len(replays.cost), dtype=bool)
        for name, constraint in self._constraints.items():
            excess = replays.limits[name].excess
            count = counts[name] if counts else needed(constraint, len(excess)) + int(SLACK / 5 * len(excess))
            self.required[name] = np.isin(np.arange(len(excess)), np.argsort(excess, kind="stable")[:count])
            near |= self.required[name] & (excess > -CLEAR)
        self.hard = [index for index in self.hard if near[index]]
        self.margins = dict.fromkeys(self._constraints, 0.0)
        for name, required in self.required.items():
            self._add(hardest(replays.limits[name], required))

    def _add(self, indices: Iterable[int]) -> None:
        self.hard = list(dict.fromkeys([*self.hard, *indices]))


def hardest(limit: LimitInDraws, among: Array) -> list[int]:
    """The draw of the largest excess, and that in each part of the time in which others come near the limit."""
    order = np.flatnonzero(among)[np.argsort(-limit.excess[among], kind="stable")]
    order = order[: max(np.count_nonzero(limit.excess[order] > -CLEAR), 1)]
    times = limit.time[order]
    parts = np.minimum(PARTS * (times - times.min()) // (np.ptp(times) or 1.0), PARTS - 1)
    return order[np.sort(np.unique(parts, return_index=True)[1])].tolist()
