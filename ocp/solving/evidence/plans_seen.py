"""Every plan that was replayed on the way. None that keeps the constraints may cost less than the answer."""

import math
from contextlib import suppress

from ocp.errors import SolveError
from ocp.model.schedule import Schedule
from ocp.optimality.problem import Problem
from ocp.optimality.refinement.optimum import Optimum, price_of_excess
from ocp.simulation.policies import with_formulas
from ocp.simulation.replay import Replay, replay
from ocp.solving.answers import broken_limits, negative_states
from ocp.sweep.sweep import CORRECTABLE

# An excess over a limit is charged this many times its price, which is known only to first order.
CAUTION = 2.0


class PlansSeen:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._replays: list[Replay] = []

    def add(self, played: Replay) -> None:
        if not negative_states(self._problem.model, played):
            self._replays.append(played)

    def play(self, schedule: Schedule) -> None:
        problem = self._problem
        with suppress(SolveError):
            self.add(replay(problem.model, with_formulas(problem.model, problem.policy, schedule)))

    def cheapest_feasible(self) -> Replay | None:
        return min((r for r in self._replays if not broken_limits(r)), key=lambda played: played.cost, default=None)

    def lowest(self, answer: Optimum) -> tuple[float, Replay | None]:
        """The lowest cost that is shown to be within reach, with a slight excess over a limit paid at its price."""
        costs = [(self._attainable(played, answer), played) for played in self._replays]
        return min(costs, key=lambda pair: pair[0], default=(math.inf, None))

    def _attainable(self, played: Replay, answer: Optimum) -> float:
        if any(excess > CORRECTABLE for excess in played.excess.values()):
            return math.inf
        # A limit that does not bind in the answer has no price there, and so a plan must keep it outright.
        if any(not (played.constraints[n].satisfied or s.active) for n, s in answer.replay.constraints.items()):
            return math.inf
        return played.cost + CAUTION * price_of_excess(answer.problem, answer.extremal.multipliers, played)
