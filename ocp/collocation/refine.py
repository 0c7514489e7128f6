"""Solve, estimate the error, move the mesh, and solve again, until the replay bears the answer out."""

import logging
import time
from dataclasses import dataclass

import numpy as np

from ocp.collocation import kinks
from ocp.collocation.one_mesh import NotConverged, Settings, simulation_of, solve_on_mesh
from ocp.collocation.scaling import Scales
from ocp.collocation.switches import blurred, sharpened
from ocp.model import limits
from ocp.model.numeric import Array
from ocp.model.problem import Problem
from ocp.model.schedule import Schedule
from ocp.simulation.breaks import breaks, merged
from ocp.simulation.extremal import NODES, Extremal, element_times, lagrange
from ocp.simulation.mesh import first_mesh, remeshed, splits
from ocp.simulation.policies import with_formulas
from ocp.simulation.replay import Replay, replay
from ocp.simulation.residuals import Residuals, residuals
from ocp.simulation.start import Start

_log = logging.getLogger("ocp")

# The mesh is fine enough when it may lose this share of the cost (the second under a pointwise limit, along which
# straight lines converge only at second order), ...
COST_ERROR, PATH_ERROR = 5e-7, 3e-6
# ... controls are on average this near to minimising H, as a share of their spread, ...
CONTROL_ERROR = 3e-3
# ... and the replay has this share of difference in cost, and of excess over any limit.
REPLAY_ERROR = 2e-6
EXCESS = 1e-5
# With an error this large the states may be the mesh's invention, so the next solve starts from a simulation.
UNTRUSTED = 1e-3
# Where H is nearly flat its minimiser is ill-defined, so the controls' error alone refines only up to this count.
CONTROL_ELEMENTS = 96
MOST_ELEMENTS = 1536


@dataclass(frozen=True, eq=False)
class Optimum:
    """`problem` is what IPOPT solved, with kinks rounded. `size` is what errors in the cost are measured against."""

    problem: Problem
    extremal: Extremal
    replay: Replay
    residuals: Residuals
    size: float

    @property
    def replay_gap(self) -> float:
        return abs(self.replay.cost - self.extremal.cost) / self.size


def optimise(problem: Problem, guess: Start | Extremal, scales: Scales, settings: Settings) -> Optimum:
    """The last answer that IPOPT converged to. Whether it is good enough is for the verdict to say."""
    edges = starting_mesh(problem, guess, settings)
    widths = list(kinks.WIDTHS if kinks.has_kinks(problem) else [0.0])
    most = settings.elements or max(
        min(MOST_ELEMENTS, limits.STATES_TIMES_POINTS // (3 * len(scales.states))), 2 * len(edges)
    )
    last = None
    for attempt in range(settings.rounds + len(widths) - 1):
        t = element_times(edges) * guess.schedule.end / edges[-1]
        smooth = kinks.smoothed(problem, widths[0], t, guess.states_at(t), guess.schedule.at(t))
        try:
            extremal, scales = solve_on_mesh(problem, smooth, edges, guess, scales, settings)
        except NotConverged:
            if last is None:
                raise
            break
        errors, floored = residuals(smooth, extremal), scales.floored(extremal).any()
        fitted = scales.fitted(extremal.states, max(abs(extremal.cost), 1e-2 * errors.size))
        if last and abs(last[1].cost - extremal.cost) < REPLAY_ERROR * fitted.cost:
            widths = widths[:1]
        last = (smooth, extremal, errors, fitted.cost)
        pieces = _pieces(smooth, extremal, errors, fitted.cost, attempt)
        _log.debug(
            "%d elements: cost %.10g, error %.2g", len(edges) - 1, extremal.cost, errors.cost.sum() / fitted.cost
        )
        full = len(edges) > most and attempt >= 2
        if pieces is None and len(widths) == 1 and scales.suit(fitted):
            optimum = _replayed(*last)
            pieces = _pieces_by_replay(optimum)
            if pieces is None or full:
                return optimum
        if (full and len(widths) == 1) or settings.rounds == 1 or time.monotonic() > settings.deadline:
            break
        guess, edges, scales, widths = extremal, extremal.edges, fitted, widths[1:] or widths
        if errors.dynamics.sum() > UNTRUSTED * scales.cost:
            if floored and (attempt or problem.model.epidemic):
                break
            guess = simulation_of(problem, extremal)
            scales = scales.fitted(guess.states, guess.cost)
        if pieces is not None:
            pieces = pieces.clip(0.4 if attempt < 2 or settings.elements else 0.9, 8)
            fixed = breaks(problem, edges[-1])
            edges = remeshed(edges, pieces, fixed, most if settings.elements or pieces.sum() > most else None)
    assert last is not None
    return _replayed(*last)


def starting_mesh(problem: Problem, guess: Start | Extremal, settings: Settings) -> Array:
    end = float(np.clip(guess.schedule.end, problem.earliest, problem.latest))
    fixed, stretch = breaks(problem, end), end / guess.schedule.end
    if isinstance(guess, Start):
        edges = first_mesh(guess.times * stretch, guess.states, fixed, settings.elements)
    else:
        edges = merged(fixed, guess.edges * stretch, apart=1e-10)
    count = len(edges) - 1
    if settings.density != 1 or (settings.elements or count) != count:
        edges = remeshed(edges, np.full(count, settings.density), fixed, settings.elements)
    return edges


def _pieces(problem: Problem, extremal: Extremal, errors: Residuals, size: float, attempt: int) -> Array | None:
    """Into how many pieces to cut each element, or None if the mesh will do."""
    blur = blurred(problem, extremal)
    rough = errors.controls.sum() > CONTROL_ERROR * (1 + attempt) and attempt < 3 and len(blur) < CONTROL_ELEMENTS
    allowed = size * (PATH_ERROR if any(limit.pointwise for limit in problem.form.limits) else COST_ERROR)
    if errors.cost.sum() <= allowed and blur.max() <= 1 and not rough:
        return None
    pieces = np.maximum(splits(errors.cost, 0.3 * allowed, 4.5), 2 * blur)
    return np.maximum(pieces, splits(errors.controls, 0.4 * CONTROL_ERROR, 3).clip(max=3)) if rough else pieces


def _replayed(problem: Problem, extremal: Extremal, errors: Residuals, size: float) -> Optimum:
    def played(schedule: Schedule) -> Optimum:
        full = with_formulas(problem.model, problem.policy, schedule)
        return Optimum(problem, extremal, replay(problem.model, full), errors, size)

    optimum = played(sharpened(problem, extremal))
    if problem.switching and _pieces_by_replay(optimum) is not None:
        plain = played(extremal.schedule)
        return plain if _pieces_by_replay(plain) is None else optimum
    return optimum


def _pieces_by_replay(optimum: Optimum) -> Array | None:
    """As `_pieces`, from what only the replay shows: a limit passed between points, or states that drift apart."""
    problem, extremal, played = optimum.problem, optimum.extremal, optimum.replay
    excess = max((played.excess[limit.name] for limit in problem.form.limits if limit.kind != "peak"), default=0.0)
    if optimum.replay_gap <= REPLAY_ERROR and excess <= EXCESS:
        return None
    _log.debug("replay: gap %.2g, excess %.2g", optimum.replay_gap, excess)
    edges = extremal.edges
    pieces = np.ones(len(edges) - 1)
    t = element_times(edges, np.linspace(0, 1, 9))
    between = problem.evaluate([x.expr for x in problem.form.limits], t, extremal.states_at(t), extremal.schedule.at(t))
    for limit, bound, curve in zip(problem.form.limits, problem.bounds, between, strict=True):
        if limit.pointwise:
            bound = played.totals["peak"] - abs(played.cost - extremal.cost) if limit.kind == "peak" else bound
            over = (np.abs(curve - bound) if limit.equality else curve - bound).max(axis=1).clip(0)
            allowed = (
                REPLAY_ERROR * optimum.size if limit.kind == "peak" else EXCESS * (abs(bound) or np.abs(curve).max())
            )
            pieces = np.maximum(pieces, np.sqrt(over / (0.3 * allowed or 1)))
    if pieces.max() > 1.8:
        return pieces
    ends = np.append(extremal.states[..., 0], extremal.states[:, -1:, -1], axis=1)
    replayed = np.array([np.interp(edges, played.samples, row) for row in played.states])
    drift = (problem.chart.from_model(edges, replayed) if problem.chart else replayed) - ends
    local = (np.abs(np.diff(drift)) / np.abs(ends).max(axis=1, keepdims=True).clip(1e-300)).max(axis=0)
    weighted = np.abs(np.diff(drift) * (extremal.costates @ lagrange(NODES, np.array(0.5)))).sum(axis=0)
    shares = np.sum([part / (part.sum() or 1) for part in (local, weighted, optimum.residuals.cost)], axis=0)
    shortfall = max(optimum.replay_gap / REPLAY_ERROR, excess / EXCESS)
    return np.maximum(pieces, splits(shares, 3 / min(10 * shortfall, 1e3), 4.5))
