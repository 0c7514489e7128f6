"""Solve, estimate the error, move the mesh, and solve again, until the replay bears the answer out."""

import logging
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ocp import clock
from ocp.errors import SolveError
from ocp.model import limits
from ocp.model.numeric import Array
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
from ocp.optimality.sizes import Yardstick
from ocp.optimality.start import Start, simulated
from ocp.simulation.breaks import merged
from ocp.simulation.policies import with_formulas
from ocp.simulation.replay import replay

_log = logging.getLogger("ocp")

# With an error of this share of the cost the states may be the mesh's invention, so the next guess is a simulation.
UNTRUSTED = 1e-3
# With this share, the controls may be its invention too.
INVENTED = 0.05
# A control is idle while all its effects together are worth less than this share of the cost.
IDLE = 1e-7
# A switch whose time is known gets an element of this share of the horizon to itself.
RAMP = 4e-4
# After this many meshes the aim is eased.
PATIENCE = 3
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
    yardstick: Yardstick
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
    widths = list(kinks.WIDTHS if kinks.has_kinks(problem) else [0.0])
    affordable = min(method.most_elements, limits.STATES_TIMES_POINTS // (3 * len(problem.initial)))
    most = method.elements or max(affordable, 2 * len(breaks(problem, edges[-1])))

    solved = _first(problem, edges, guess, widths.pop(0), method, most)
    saved = 0.0
    for attempt in range(method.accuracy.meshes + len(widths)):
        if attempt == PATIENCE:
            method = replace(method, accuracy=method.accuracy.eased())
        pieces = rule.by_residuals(
            solved.problem, solved.extremal, solved.errors, solved.size, method.accuracy, attempt
        )
        if (
            pieces is None
            and problem.switching
            and not problem.may_chatter
            and saved > method.accuracy.replay * solved.size
        ):
            pieces = rule.about_switches(solved.problem, solved.extremal)
        optimum = _replayed(problem, solved, method.accuracy) if pieces is None and not widths else None
        if optimum:
            pieces = rule.by_replay(optimum, method.accuracy)
        elif pieces is not None:
            pieces = np.maximum(pieces, rule.by_excess(solved.problem, solved.extremal, solved.size, method.accuracy))
        at_capacity = len(solved.extremal.edges) > most and attempt >= 2
        finished = not widths and (pieces is None or at_capacity)
        following = (
            None if finished or clock.expired() else _next(problem, solved, pieces, widths, method, most, attempt)
        )
        if following is None:
            break
        # Kinks need no sharper rounding once that stops changing the cost.
        if widths and abs(following.extremal.cost - solved.extremal.cost) < method.accuracy.replay * solved.size:
            widths = []
        saved = (solved.extremal.cost - following.extremal.cost) * (attempt > 0)
        solved, optimum, widths = following, None, widths[1:]
    return optimum or _replayed(problem, solved, method.accuracy)


def starting_mesh(problem: Problem, guess: Guess, elements: int | None = None, density: float = 1.0) -> Array:
    end = float(np.clip(guess.schedule.end, problem.earliest, problem.latest))
    fixed, stretch = breaks(problem, end), end / guess.schedule.end
    if isinstance(guess, Start) and guess.jumps is not None and not elements:
        fixed = merged(
            fixed, (guess.jumps[:, None] + RAMP * end * np.array([-0.5, 0.5])).ravel().clip(0, end), RAMP / 4
        )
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
    """If the answer is mostly the mesh's invention, the guess is a better guide to the next mesh."""
    solved = _solved(problem, edges, guess, width, method)
    if solved.errors.dynamics.sum() < INVENTED * solved.size or method.elements or not isinstance(guess, Start):
        return solved
    try:
        schedule = Schedule(guess.schedule.times * edges[-1] / guess.schedule.end, guess.schedule.values)
        return _solved(problem, *resolving(problem, schedule, edges, breaks(problem, edges[-1]), most), width, method)
    except SolveError:
        return solved


def _solved(problem: Problem, edges: Array, guess: Guess, width: float, method: Method) -> _Solved:
    t = element_times(edges) * guess.schedule.end / edges[-1]
    smooth = kinks.smoothed(problem, width, t, guess.states_at(t), guess.schedule.at(t))
    extremal = method.solve(smooth, edges, guess, _size(problem, guess, method.yardstick))
    errors, size = residuals(smooth, extremal), _size(problem, extremal, method.yardstick)
    _log.debug(
        "%d elements: cost %.10g; errors %.1e in the dynamics, %.1e at the minimum, %.1e as slack",
        len(edges) - 1, extremal.cost, *(part.sum() / size for part in (errors.dynamics, errors.minimum, errors.slack)),
    )  # fmt: skip
    return _Solved(smooth, extremal, errors, size)


def _size(problem: Problem, guess: Guess, yardstick: Yardstick) -> float:
    size = yardstick.size(problem, guess.samples, guess.cost)
    return size if np.isfinite(size) else yardstick.least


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
    guess: Guess = solved.extremal
    edges = solved.extremal.edges
    if pieces is not None:
        # Elements are merged only at first: later on that would undo what the replay asked for.
        pieces = pieces.clip(0.4 if attempt < 2 or method.elements else 0.9, 8)
        count = most if method.elements or pieces.sum() > most else None
        edges = remeshed(edges, pieces, breaks(problem, edges[-1]), count)
    try:
        if solved.errors.dynamics.sum() > UNTRUSTED * solved.size:
            guess = simulated(problem, guess.schedule, element_times(edges).ravel())
        return _solved(problem, edges, guess, widths[0] if widths else kinks.width_of(solved.problem), method)
    except SolveError:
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
