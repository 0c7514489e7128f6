"""The sweep for any problem: by control laws where there are any, and else to second order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ocp import clock
from ocp.errors import SolveError
from ocp.formulas.numeric import Array
from ocp.model.conditions import StatedCondition
from ocp.optimality.extremal import Extremal
from ocp.optimality.poles import without_poles
from ocp.optimality.problem import Problem, orientation
from ocp.optimality.refinement.horizon import optimise
from ocp.optimality.refinement.loop import Method, NotConverged
from ocp.optimality.refinement.rule import Accuracy
from ocp.optimality.sizes import CostScale, limit_sizes
from ocp.optimality.start import Start
from ocp.simulation.policies import with_formulas
from ocp.simulation.replay import Replay, replay
from ocp.sweep.first_order.meshes import by_laws
from ocp.sweep.laws import Laws, has_laws, laws
from ocp.sweep.second_order.barrier import SuccessiveSweep
from ocp.sweep.second_order.blocks import blocks_of

# A sweep's straight lines may pass a limit by a little. Up to this share, the multiplier corrects its cost for that.
CORRECTABLE = 3e-3
# A start that comes within this share of a pointwise limit is taken to mean that the limit binds.
NEARLY_BINDING = 0.02
# The second-order sweep holds dense matrices, of about 50 numbers for each element and pair of states or controls.
# States that never meet, as those of two scenarios, make no pair.
MOST_VARIABLES = 160
# Its first mesh has this many times the usual count of elements, so that it is not the collocation's.
DENSITY = 1.3
# A mesh that may be losing this share of the cost confirms nothing, even if its cost happens to agree.
TOO_COARSE = 1e-4


@dataclass(frozen=True, eq=False)
class Swept:
    """The sweep's last answer, and in `trouble` why it is not converged, if it is not.

    `overshoots` are by how much the replay passes each limit, in the limit's units. They are negative for room left.
    """

    extremal: Extremal
    replay: Replay
    overshoots: Array
    sweeps: int
    trouble: str | None

    @property
    def cost(self) -> float:
        """The replayed cost, corrected to first order for the room that is taken or left under each limit."""
        return self.replay.cost + float(self.extremal.multipliers @ self.overshoots)

    @property
    def feasible(self) -> bool:
        return all(excess <= CORRECTABLE for excess in self.replay.excess.values())

    @property
    def arrived(self) -> bool:
        return self.trouble is None and self.feasible


def sweep(
    problem: Problem, stated: Sequence[StatedCondition], start: Start, cost_scale: CostScale, accuracy: Accuracy
) -> Swept:
    """From a rough start. Raises SolveError, with a clause that says why, if there is no answer at all."""
    rules = laws(problem, stated)
    blocks = blocks_of(problem.form)
    too_large = blocks.count * (blocks.size + len(problem.free)) ** 2 > MOST_VARIABLES**2
    first = None
    # Under a limit the laws need many more sweeps, which is worth it to put a paper's own formulas to the test.
    suits_laws = not problem.form.limits or (bool(stated) and _leaves_room(problem, start))
    if has_laws(problem) and (too_large or not rules.exact or suits_laws):
        try:
            first = _first_order(problem, rules, start, cost_scale, patient=too_large)
            if first.arrived or too_large or not rules.exact or clock.expired():
                return first
        except SolveError:
            if too_large or not rules.exact:
                raise
    if too_large:
        raise SolveError(f"it has no control law here, and then takes at most {MOST_VARIABLES} states and controls")
    try:
        return _second_order(problem, start, cost_scale, accuracy)
    except NotConverged:
        if first is None:
            raise
        return first


def on_target(
    problem: Problem, stated: Sequence[StatedCondition], start: Start, cost_scale: CostScale, accuracy: Accuracy
) -> Swept:
    """As `sweep`, for when its own schedule is the answer: limits that the replay misses are moved by as much."""
    found = sweep(problem, stated, start, cost_scale, accuracy)
    missed = np.abs(found.extremal.multipliers * found.overshoots) > accuracy.replay * abs(found.cost)
    missed |= np.array([found.replay.excess.get(limit.name, 0.0) for limit in problem.form.limits]) > accuracy.excess
    if found.arrived and (missed * found.overshoots).any():
        tightened = replace(problem, bounds=problem.bounds - missed * found.overshoots)
        return sweep(tightened, stated, start, cost_scale, accuracy)
    return found


def _leaves_room(problem: Problem, start: Start) -> bool:
    run, limits = start.samples, problem.form.limits
    highest = problem.evaluate([limit.expr for limit in limits], run.t, run.x, run.u).max(axis=1)
    room = (problem.bounds - highest) / limit_sizes(problem, run)
    return all(not x.equality and left > NEARLY_BINDING for x, left in zip(limits, room, strict=True) if x.pointwise)


def _first_order(problem: Problem, rules: Laws, start: Start, cost_scale: CostScale, patient: bool) -> Swept:
    extremal, sweeps, trouble = by_laws(problem, rules, start, cost_scale, patient)
    played = replay(problem.model, with_formulas(problem.model, problem.policy, extremal.schedule))
    return Swept(extremal, played, _overshoots(problem, played), sweeps, trouble)


def _second_order(problem: Problem, start: Start, cost_scale: CostScale, accuracy: Accuracy) -> Swept:
    solver = SuccessiveSweep()
    optimum = optimise(
        without_poles(problem, start.samples), start, Method(solver, accuracy, cost_scale, density=DENSITY)
    )
    fine = max(optimum.replay_gap, optimum.residuals.cost.sum() / optimum.size) <= TOO_COARSE
    trouble = None if fine else "the time limit was reached" if clock.expired() else "its mesh is still too coarse"
    return Swept(optimum.extremal, optimum.replay, _overshoots(problem, optimum.replay), solver.sweeps, trouble)


def _overshoots(problem: Problem, played: Replay) -> Array:
    """A pointwise limit's price is spread over time, so its one worst overshoot corrects nothing."""
    overshoots = np.zeros(len(problem.bounds))
    for i, limit in enumerate(problem.form.limits):
        if not limit.pointwise:
            status = played.constraints[limit.name]
            overshoots[i] = orientation(problem.model.constraints[limit.name]) * (status.value - status.limit)
    return overshoots
