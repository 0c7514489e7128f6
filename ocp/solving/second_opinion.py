"""The sweep's answer, replayed, and how far it lies from the collocation's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ocp.model.conditions import StatedCondition
from ocp.model.problem import Problem, orientation
from ocp.simulation.extremal import Extremal
from ocp.simulation.policies import with_formulas
from ocp.simulation.replay import Replay, replay
from ocp.sweep.laws import laws
from ocp.sweep.sweep import Swept, sweep

# A sweep's straight lines may pass a limit by a little. Up to this share, the multiplier corrects its cost for that.
CORRECTABLE = 3e-3


@dataclass(frozen=True, eq=False)
class Opinion:
    """`cost` is the replayed cost, corrected to first order for the room that is left under each limit or taken."""

    swept: Swept
    replay: Replay
    cost: float

    @property
    def feasible(self) -> bool:
        return all(excess <= CORRECTABLE for excess in self.replay.excess.values())

    @property
    def arrived(self) -> bool:
        return self.swept.trouble is None and self.feasible


def opinion(problem: Problem, stated: Sequence[StatedCondition], deadline: float, height: float = 0.0) -> Opinion:
    swept = sweep(problem, laws(problem, stated), deadline, height)
    played = replay(problem.model, with_formulas(problem.model, problem.policy, swept.extremal.schedule))
    return Opinion(swept, played, played.cost + float(swept.extremal.multipliers @ _overshoots(problem, played)))


def on_target(problem: Problem, stated: Sequence[StatedCondition], deadline: float) -> Opinion:
    """As `opinion`, for when the sweep's own schedule is the answer: its limits are moved by what the replay misses."""
    found = opinion(problem, stated, deadline)
    binding = found.swept.extremal.multipliers != 0
    if found.arrived and binding.any():
        bounds = problem.bounds - binding * _overshoots(problem, found.replay)
        return opinion(replace(problem, bounds=bounds), stated, deadline)
    return found


def _overshoots(problem: Problem, played: Replay) -> np.ndarray:
    statuses = [(problem.model.constraints[x.name], played.constraints[x.name]) for x in problem.form.limits]
    return np.array([orientation(constraint) * (status.value - status.limit) for constraint, status in statuses])


def gaps(problem: Problem, one: Extremal, other: Extremal, size: float) -> tuple[float, float]:
    """The largest mean distance between two answers' controls, over their range, and costates, over their size."""
    t = (np.arange(1000) + 0.5) / 1000 * one.edges[-1]
    free = problem.free
    controls = np.abs(one.schedule.at(t) - other.schedule.at(t)).mean(axis=1)[free] / (problem.high - problem.low)[free]
    mine, theirs = one.costates_at(t), other.costates_at(t)
    # A costate too small to matter to the cost is measured against one that would just matter.
    least = 1e-3 * size / np.abs(one.states).max(axis=(1, 2)).clip(1e-30)
    costates = np.abs(mine - theirs).mean(axis=1) / np.maximum(np.abs(mine).max(axis=1), least)
    return float(controls.max()), float(costates.max())
