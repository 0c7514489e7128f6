"""Solve, estimate the error, move the mesh, and solve again, until the replay bears the answer out."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ocp import clock, input_sizes
from ocp.errors import SolveError
from ocp.formulas.numeric import Array
from ocp.model.schedule import Schedule
from ocp.optimality import kinks
from ocp.optimality.extremal import Extremal, element_times
from ocp.optimality.layout import breaks
from ocp.optimality.problem import Problem
from ocp.optimality.refinement import rule
from ocp.optimality.refinement.idle import with_idle_controls_off
from ocp.optimality.refinement.mesh import first_mesh, remeshed
from ocp.optimality.refinement.optimum import Optimum
from ocp.optimality.refinement.resolving import resolving
from ocp.optimality.refinement.rule import Accuracy
from ocp.optimality.refinement.switches import sharpened
from ocp.optimality.residuals import Residuals, residuals
from ocp.optimality.sizes import CostScale
from ocp.optimality.start import Start, simulated
from ocp.simulation.breaks import merged
from ocp.simulation.policies import with_formulas
from ocp.simulation.replay import replay

_log = logging.getLogger("ocp")

# With an error of this share of the cost a mesh's states are unreliable, so the next guess is a simulation.
STATES_UNRELIABLE = 1e-3
# With this share, so are its controls.
CONTROLS_UNRELIABLE = 0.05
# A control is idle while all its effects together are worth less than this share of the cost.
IDLE = 1e-7
# A switch whose time is known gets an element of this share of the horizon to itself.
RAMP = 4e-4
# After this many meshes the aim is eased.
PATIENCE = 3
# Fewer than one piece merges an element with its neighbours. That is for the first meshes:
# later on that would undo what the replay asked for.
MERGING_MESHES, FEWEST_PIECES_AT_FIRST, FEWEST_PIECES = 2, 0.4, 0.9
# An error estimate on a coarse mesh is not good enough to justify more pieces than this.
MOST_PIECES = 8
MOST_ELEMENTS = 1536

Guess = Start | Extremal


class NotConverged(SolveError):
    """A method found no optimum on the mesh that it was given."""


class OneMesh(Protocol):
    def __call__(self, problem: Problem, edges: Array, guess: Guess, size: float, /) -> Extremal:
        """The optimum on this mesh, of a problem whose cost has about this size. May raise NotConverged."""


@dataclass(frozen=True)
class Method:
    """A way to solve on one mesh, and how far to refine.

    `elements` fixes the count of elements. Otherwise the first mesh has `density` times the usual count.
    """

    solve: OneMesh
    accuracy: Accuracy
    cost_scale: CostScale
    elements: int | None = None
    density: float = 1.0
    most_elements: int = MOST_ELEMENTS


@dataclass(frozen=True, eq=False)
class _Solved:
    problem: Problem
    extremal: Extremal
    errors: Residuals
    size: float


def refined(problem: Problem, guess: Guess, method: Method) -> Optimum:
    """The answer on the last mesh on which the method converged. The verdict says whether it is good enough."""
    edges = starting_mesh(problem, guess, method.elements, method.density)
    affordable = min(method.most_elements, input_sizes.STATES_TIMES_POINTS // (3 * len(problem.initial)))
    most = method.elements or max(affordable, 2 * len(breaks(problem, edges[-1])))
    # Kinks are rounded more sharply on each mesh, until these widths are used up or no longer change the cost.
    first_width, *widths = kinks.WIDTHS if kinks.has_kinks(problem) else [0.0]

    solved = _first(problem, edges, guess, first_width, method, most)
    optimum, fall_in_cost, stalled = None, 0.0, False
    for attempt in range(method.accuracy.meshes + len(widths)):
        if attempt == PATIENCE:
            method = replace(method, accuracy=method.accuracy.eased())
        pieces = None if stalled else _pieces_by_estimates(solved, method.accuracy, attempt, fall_in_cost)
        if pieces is None and not widths:
            optimum = _replayed(problem, solved, method.accuracy)
            pieces = rule.by_replay(optimum, method.accuracy)
        mesh_is_final = pieces is None or (len(solved.extremal.edges) > most and attempt >= MERGING_MESHES)
        goes_on = (bool(widths) or not mesh_is_final) and not clock.expired()
        following = _next(problem, solved, pieces, widths, method, most, attempt) if goes_on else None
        if following is None:
            break
        change = solved.extremal.cost - following.extremal.cost
        widths = widths[1:] if abs(change) >= method.accuracy.replay * solved.size else []
        # Where only the cost is wanted, twice the elements with the same cost show that the estimates are noise.
        doubled = len(following.extremal.edges) >= 2 * len(solved.extremal.edges) - 1
        stalled = method.accuracy.controls is None and doubled and abs(change) < method.accuracy.cost * solved.size / 10
        # The first mesh is too coarse for its fall in cost to say anything about switches.
        solved, optimum, fall_in_cost = following, None, change if attempt else 0.0
    return optimum or _replayed(problem, solved, method.accuracy)


def _pieces_by_estimates(solved: _Solved, accuracy: Accuracy, attempt: int, fall_in_cost: float) -> Array | None:
    """Into how many pieces to cut each element, or None if no estimate objects."""
    problem, extremal = solved.problem, solved.extremal
    pieces = rule.by_residuals(problem, extremal, solved.errors, solved.size, accuracy, attempt)
    if pieces is None and fall_in_cost > accuracy.replay * solved.size:
        pieces = rule.about_switches(problem, extremal)
    return None if pieces is None else np.maximum(pieces, rule.by_excess(problem, extremal, solved.size, accuracy))


def starting_mesh(problem: Problem, guess: Guess, elements: int | None = None, density: float = 1.0) -> Array:
    end = float(np.clip(guess.schedule.end, problem.earliest, problem.latest))
    fixed, stretch = breaks(problem, end), end / guess.schedule.end
    if isinstance(guess, Start) and guess.jumps is not None and not elements:
        fixed = merged(
            fixed, (guess.jumps[:, None] + RAMP * end * np.array([-0.5, 0.5])).ravel().clip(0, end), RAMP / 4
        )
        fixed = merged(fixed, rule.touches(problem, guess), RAMP)
        edges = first_mesh(guess.times, guess.states, fixed, least=3 * len(fixed))
    elif isinstance(guess, Start):
        edges = first_mesh(
            guess.times * stretch, guess.states, fixed, elements, switching=list(guess.samples.u[problem.switching])
        )
    else:
        edges = merged(fixed, guess.edges * stretch, apart=1e-10)
    count = len(edges) - 1
    if density != 1 or (elements or count) != count:
        edges = remeshed(edges, np.full(count, density), fixed, elements)
    return edges


def _first(problem: Problem, edges: Array, guess: Guess, width: float, method: Method, most: int) -> _Solved:
    """If the mesh proves far too coarse for its answer, the guess is a better guide to the next mesh."""
    solved = _solved(problem, edges, guess, width, method)
    if (
        solved.errors.dynamics.sum() < CONTROLS_UNRELIABLE * solved.size
        or method.elements
        or not isinstance(guess, Start)
    ):
        return solved
    try:
        schedule = Schedule(guess.schedule.times * edges[-1] / guess.schedule.end, guess.schedule.values)
        return _solved(problem, *resolving(problem, schedule, edges, breaks(problem, edges[-1]), most), width, method)
    except SolveError:
        return solved


def _solved(problem: Problem, edges: Array, guess: Guess, width: float, method: Method) -> _Solved:
    t = element_times(edges) * guess.schedule.end / edges[-1]
    smooth = kinks.smoothed(problem, width, t, guess.states_at(t), guess.schedule.at(t))
    extremal = method.solve(smooth, edges, guess, _size(problem, guess, method.cost_scale))
    errors, size = residuals(smooth, extremal), _size(problem, extremal, method.cost_scale)
    _log.debug(
        "%d elements: cost %.10g; errors %.1e in the dynamics, %.1e at the minimum, %.1e as slack",
        len(edges) - 1, extremal.cost, *(part.sum() / size for part in (errors.dynamics, errors.minimum, errors.slack)),
    )  # fmt: skip
    return _Solved(smooth, extremal, errors, size)


def _size(problem: Problem, guess: Guess, cost_scale: CostScale) -> float:
    size = cost_scale.size(problem, guess.samples, guess.cost)
    return size if np.isfinite(size) else cost_scale.least


def _next(
    problem: Problem,
    solved: _Solved,
    pieces: Array | None,
    widths: list[float],
    method: Method,
    most: int,
    attempt: int,
) -> _Solved | None:
    """The answer on the next mesh and with the next width of kinks, or None if the method does not converge there."""
    guess = solved.extremal
    edges = solved.extremal.edges
    if pieces is not None:
        merging = attempt < MERGING_MESHES or method.elements
        pieces = pieces.clip(FEWEST_PIECES_AT_FIRST if merging else FEWEST_PIECES, MOST_PIECES)
        count = most if method.elements or pieces.sum() > most else None
        edges = remeshed(edges, pieces, breaks(problem, edges[-1]), count)
    width = widths[0] if widths else kinks.width_of(solved.problem)
    is_reliable = solved.errors.dynamics.sum() <= STATES_UNRELIABLE * solved.size
    with suppress(SolveError):
        run = guess if is_reliable else simulated(problem, guess.schedule, element_times(edges).ravel())
        return _solved(problem, edges, run, width, method)
    if is_reliable or method.elements or clock.expired():
        return None
    # The true run may turn sharply where the estimates, which rest on the wrong states, did not ask for elements.
    with suppress(SolveError):
        return _solved(
            problem, *resolving(problem, guess.schedule, edges, breaks(problem, edges[-1]), most), width, method
        )
    return None


def _replayed(posed: Problem, solved: _Solved, accuracy: Accuracy) -> Optimum:
    """The replay of the tidiest schedule that is as accurate as was asked, or else of the plainest."""
    problem, extremal = solved.problem, solved.extremal

    def played(schedule: Schedule) -> Optimum:
        full = with_formulas(problem.model, problem.policy, schedule)
        return Optimum(posed, problem, extremal, replay(problem.model, full), solved.errors, solved.size)

    tidy = with_idle_controls_off(problem, extremal, IDLE * solved.size)
    plain = tidy if tidy is extremal.schedule else with_idle_controls_off(problem, extremal, 0.0)
    choices = list(dict.fromkeys([sharpened(problem, tidy), tidy, plain]))
    tried: list[Optimum] = []
    for schedule in choices:
        tried.append(played(schedule))
        if accuracy.met_by(tried[-1]):
            break
    last = tried[-1]
    # Where even the plain schedule falls short, a tidy one may do as well.
    as_good = replace(accuracy, replay=max(accuracy.replay, last.replay_gap), excess=max(accuracy.excess, last.excess))
    optimum = next(filter(as_good.met_by, tried), last)
    _log.debug("replay: gap %.1e, excess %.1e", optimum.replay_gap, optimum.excess)
    return optimum
