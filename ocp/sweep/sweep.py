"""The forward-backward sweep (Lenhart and Workman, 2007), safeguarded, accelerated, and on a mesh of its own."""

import logging
import time
from dataclasses import dataclass

import numpy as np

from ocp.errors import SolveError
from ocp.model.numeric import Array
from ocp.model.problem import Problem
from ocp.model.schedule import Schedule
from ocp.simulation.breaks import breaks
from ocp.simulation.extremal import Extremal, element_times
from ocp.simulation.mesh import first_mesh, remeshed, splits
from ocp.simulation.residuals import residuals
from ocp.simulation.start import LEAST_COST, Start, level, simulated, typical_cost
from ocp.sweep.iterate import Iterate, Penalty, Sweeper
from ocp.sweep.laws import Laws
from ocp.sweep.passes import Diverged
from ocp.sweep.updates import accelerated, quasi_newton

_log = logging.getLogger("ocp")

# Converged: the undamped change is on average this share of a control's range, and would save this share of the cost.
CHANGE = 2e-4
DESCENT = 1e-7
# The mesh may lose this share of the cost, and limits may be passed by this share.
MESH_ERROR = 1e-6
EXCESS = 1e-6
MESHES = 7
PATIENCE = 8
MOST_ELEMENTS = 1024


@dataclass(frozen=True, eq=False)
class Swept:
    """The last iterate, and in `trouble` why it is not converged, if it is not."""

    extremal: Extremal
    sweeps: int
    trouble: str | None


def sweep(problem: Problem, rules: Laws, deadline: float, height: float = 0.0) -> Swept:
    """Starts from constant controls, at a share `height` of the way from off to their farther bound.

    Pointwise limits are not imposed. Raises SolveError if no pass can be completed.
    """
    end = problem.latest
    guess: Start | Extremal = simulated(problem, Schedule.constant(level(problem, height), end))
    assert isinstance(guess, Start)
    fixed = breaks(problem, end)
    edges = first_mesh(guess.times, guess.states, fixed)
    least = LEAST_COST * typical_cost(problem, [guess])
    penalty = Penalty(*np.zeros((2, len(problem.bounds))))
    # A target at the end makes the sweep a shooting method, which either arrives soon or not at all.
    targeted = any(limit.kind == "final" for limit in problem.form.limits)
    swept, sweeps = None, 0
    for attempt in range(MESHES):
        sweeper, t = Sweeper(problem, rules, edges, penalty), element_times(edges)
        try:
            states = guess.states_at(t)
            current = sweeper.at(
                guess.schedule.at(t), states, guess.costates_at(t) if isinstance(guess, Extremal) else 0 * states
            )
            current, converged = _limited(current, least, deadline, patient=attempt > 0 and not targeted)
            guess = current.extremal()
        except Diverged:
            edges = np.union1d(edges, (edges[1:] + edges[:-1]) / 2)
            if len(edges) > MOST_ELEMENTS or time.monotonic() > deadline:
                break
            continue
        penalty, sweeps = sweeper.penalty, sweeps + sweeper.sweeps
        errors = residuals(problem, guess)
        losses = errors.cost if rules.exact else errors.dynamics
        size = max(abs(current.cost), 1e-2 * current.size, least) or 1.0
        _log.debug("sweep: %d elements, %d sweeps, cost %.10g, change %.2g, descent %.2g, error %.2g", len(edges) - 1,
                   sweeps, current.cost, current.change, current.descent / size, losses.sum() / size)  # fmt: skip
        blocked = sweeper.too_long & (not converged)
        fine = losses.sum() <= MESH_ERROR * size and not blocked.any()
        unsettled = f"its controls still change by {current.change:.1g} of their range after {sweeps} sweeps"
        swept = Swept(guess, sweeps, unsettled if not converged else None if fine else "its mesh is still too coarse")
        far = current.descent > 1e3 * DESCENT * size and not blocked.any()
        hopeless = not converged and attempt >= (1 if fine or targeted or far else 3)
        if swept.trouble is None or hopeless or time.monotonic() > deadline:
            break
        if not fine:
            pieces = splits(losses, 0.25 * MESH_ERROR * size, 4.5).clip(0.7 if attempt < 2 else 1, 6)
            pieces = np.where(blocked, 4, np.maximum(pieces, 1.5 * blocked.any()))
            edges = remeshed(edges, pieces, fixed, MOST_ELEMENTS if pieces.sum() > MOST_ELEMENTS else None)
    if swept is None:
        raise SolveError("its forward or backward pass diverges")
    return swept


def _settled(current: Iterate, least: float, deadline: float, patient: bool) -> tuple[Iterate, bool]:
    exact = current.sweeper.rules.exact

    def done(iterate: Iterate) -> bool:
        if not exact:
            return iterate.change <= CHANGE / 100
        saving = iterate.descent / (max(abs(iterate.cost), 1e-2 * iterate.size, least) or 1.0)
        # Where H is all but flat the controls are not determined, and only the cost can settle.
        return saving <= DESCENT and (iterate.change <= CHANGE or saving <= 1e-3 * DESCENT)

    current = accelerated(current, done, 40 if exact else 150, deadline)
    gain = np.inf
    for cycle in range(PATIENCE if patient else 1):
        # After three cycles it goes on only while it closes in on the cost.
        if (
            not exact
            or done(current)
            or not current.size
            or (cycle >= 3 and not 0 < gain < 100 * DESCENT * current.size)
        ):
            break
        before = current.merit
        current = accelerated(quasi_newton(current, done, 300 if patient else 60, deadline), done, 30, deadline)
        gain = before - current.merit
    return current, done(current)


def _limited(current: Iterate, least: float, deadline: float, patient: bool) -> tuple[Iterate, bool]:
    """The method of multipliers, for total and final limits."""
    sweeper = current.sweeper
    imposed = np.array([not limit.pointwise for limit in sweeper.problem.form.limits], dtype=bool)
    if not imposed.any():
        return _settled(current, least, deadline, patient)
    sizes = _limit_sizes(current)
    if not sweeper.penalty.weights.any():
        sweeper.penalty = Penalty(np.zeros(len(sizes)), imposed * (current.size or least / LEAST_COST) / sizes**2)
    previous = np.inf
    for _ in range(25):
        penalty = sweeper.penalty
        current, converged = _settled(current.moved(current.u), least, deadline, patient)
        moves = np.abs(current.multipliers - penalty.multipliers) / np.where(imposed, penalty.weights, 1) / sizes
        if moves.max() <= EXCESS or not converged:
            return current, converged
        sweeper.penalty = Penalty(current.multipliers, penalty.weights * np.where(moves > 0.1 * previous, 5, 1))
        previous = moves.max()
    return current, False


def _limit_sizes(current: Iterate) -> Array:
    problem = current.sweeper.problem
    curves = np.abs(problem.evaluate([x.expr for x in problem.form.limits], current.sweeper.t, current.x, current.u))
    sizes = [
        c.mean() * problem.latest if x.kind == "total" else c.max()
        for x, c in zip(problem.form.limits, curves, strict=True)
    ]
    return np.array([abs(bound) or size or 1.0 for bound, size in zip(problem.bounds, sizes, strict=True)])
