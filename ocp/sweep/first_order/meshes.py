"""The forward-backward sweep (Lenhart and Workman, 2007), safeguarded, accelerated, and on a mesh of its own."""

import logging

import numpy as np

from ocp import clock
from ocp.errors import SolveError
from ocp.optimality.extremal import Extremal, element_times
from ocp.optimality.layout import breaks
from ocp.optimality.problem import Problem
from ocp.optimality.refinement.mesh import first_mesh, remeshed, splits
from ocp.optimality.residuals import residuals
from ocp.optimality.sizes import CostScale, limit_sizes
from ocp.optimality.start import LEAST_COST, Start
from ocp.sweep.first_order.iterate import Iterate, Penalty, Sweeper
from ocp.sweep.first_order.updates import accelerated, quasi_newton
from ocp.sweep.laws import Laws
from ocp.sweep.passes import Diverged

_log = logging.getLogger("ocp")

# Converged: the undamped change is on average this share of a control's range, and would save this share of the cost.
CHANGE = 2e-4
DESCENT = 1e-7
# The mesh may lose this share of the cost, and limits may be passed by this share.
MESH_ERROR = 1e-6
EXCESS = 1e-6
# A mesh that is already as large as most will ever get may lose this share.
LARGE_MESH_ERROR = 4e-6
MESHES = 7
# Once converged, a few more sweeps often gain two digits in the controls and costates.
POLISHING_SWEEPS = 4
PATIENCE = 8
MOST_ELEMENTS = 1024


def by_laws(
    problem: Problem, rules: Laws, start: Start, cost_scale: CostScale, patient: bool
) -> tuple[Extremal, int, str | None]:
    """The last iterate, the count of sweeps, and why it is not converged, if it is not.

    Pointwise limits are not imposed. Unless it is `patient`, it gives up on a mesh as soon as progress is slow.
    Raises SolveError if no pass can be completed.
    """
    guess: Start | Extremal = start
    fixed = breaks(problem, problem.latest)
    edges = first_mesh(start.times, start.states, fixed)
    most = max(MOST_ELEMENTS, 2 * len(edges))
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
            current, converged = _limited(current, cost_scale, patient and attempt > 0 and not targeted)
            if converged and rules.exact:
                current = accelerated(current, lambda iterate: iterate.change <= CHANGE / 1e4, POLISHING_SWEEPS)
            guess = current.extremal()
        except Diverged:
            edges = np.union1d(edges, (edges[1:] + edges[:-1]) / 2)
            if len(edges) > most or clock.expired():
                break
            continue
        penalty, sweeps = sweeper.penalty, sweeps + sweeper.sweeps
        errors = residuals(problem, guess)
        losses = errors.cost if rules.exact else errors.dynamics
        size = cost_scale.size(problem, guess.samples, current.cost)
        _log.debug("sweep: %d elements, %d sweeps, cost %.10g, change %.2g, descent %.2g, error %.2g", len(edges) - 1,
                   sweeps, current.cost, current.change, current.descent / size, losses.sum() / size)  # fmt: skip
        blocked = sweeper.too_long & (not converged)
        allowed = MESH_ERROR if len(edges) < MOST_ELEMENTS else LARGE_MESH_ERROR
        fine = losses.sum() <= allowed * size and not blocked.any()
        unsettled = f"its controls still change by {current.change:.1g} of their range after {sweeps} sweeps"
        trouble = unsettled if not converged else None if fine else "its mesh is still too coarse"
        swept = guess, sweeps, trouble
        far = current.descent > 1e3 * DESCENT * size and not blocked.any()
        hopeless = not converged and attempt >= (1 if fine or targeted or far or not patient else 3)
        if trouble is None or hopeless or clock.expired():
            break
        if not fine:
            pieces = splits(losses, 0.25 * MESH_ERROR * size, 4.5).clip(0.7 if attempt < 2 else 1, 6)
            pieces = np.where(blocked, 4, np.maximum(pieces, 1.5 * blocked.any()))
            edges = remeshed(edges, pieces, fixed, most if pieces.sum() > most else None)
    if swept is None:
        raise SolveError("its forward or backward pass diverges")
    return swept


def _settled(current: Iterate, cost_scale: CostScale, patient: bool) -> tuple[Iterate, bool]:
    exact = current.sweeper.rules.exact

    def done(iterate: Iterate) -> bool:
        if not exact:
            return iterate.change <= CHANGE / 100
        saving = iterate.descent / cost_scale.size(iterate.sweeper.problem, iterate.samples, iterate.cost)
        # Where H is all but flat the controls are not determined, and only the cost can settle.
        return saving <= DESCENT and (iterate.change <= CHANGE or saving <= 1e-3 * DESCENT)

    current = accelerated(current, done, 40 if exact else 150)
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
        current = accelerated(quasi_newton(current, done, 300 if patient else 60), done, 30)
        gain = before - current.merit
    return current, done(current)


def _limited(current: Iterate, cost_scale: CostScale, patient: bool) -> tuple[Iterate, bool]:
    """The method of multipliers, for total and final limits."""
    sweeper = current.sweeper
    imposed = np.array([not limit.pointwise for limit in sweeper.problem.form.limits], dtype=bool)
    if not imposed.any():
        return _settled(current, cost_scale, patient)
    sizes = limit_sizes(sweeper.problem, current.samples)
    if not sweeper.penalty.weights.any():
        sweeper.penalty = Penalty(
            np.zeros(len(sizes)), imposed * (current.size or cost_scale.least / LEAST_COST) / sizes**2
        )
    previous = np.inf
    for _ in range(25):
        penalty = sweeper.penalty
        current, converged = _settled(current.moved(current.u), cost_scale, patient)
        moves = np.abs(current.multipliers - penalty.multipliers) / np.where(imposed, penalty.weights, 1) / sizes
        if moves.max() <= EXCESS or not converged:
            return current, converged
        sweeper.penalty = Penalty(current.multipliers, penalty.weights * np.where(moves > 0.1 * previous, 5, 1))
        previous = moves.max()
    return current, False
