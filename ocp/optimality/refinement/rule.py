"""The mesh rule: into how many pieces to cut each element, or None if the mesh will do."""

from dataclasses import dataclass, replace

import numpy as np

from ocp.formulas.numeric import Array
from ocp.optimality.extremal import NODES, Extremal, element_times, lagrange
from ocp.optimality.problem import Problem
from ocp.optimality.refinement.mesh import splits
from ocp.optimality.refinement.optimum import Optimum
from ocp.optimality.refinement.switches import blurred
from ocp.optimality.residuals import Residuals
from ocp.optimality.sizes import limit_sizes
from ocp.optimality.start import Start

# Where H is nearly flat its minimiser is ill-defined, so the controls' error alone refines only up to this count.
CONTROL_ELEMENTS = 96
# Beyond this count another solve takes long, so the mesh may lose as much as under a pointwise limit.
COSTLY_ELEMENTS = 1000
# A new mesh aims at this share of the allowed error, so that one more solve is usually enough.
MARGIN = 0.3
# A curve within this share of its limit's size may reach the limit on the next mesh.
NEAR_LIMIT = 3e-3
WIDEST_GAP = float(np.diff(NODES).max())


@dataclass(frozen=True)
class Accuracy:
    """When a mesh is fine enough.

    It may lose a share `cost` of the cost, or `path_cost` under a pointwise limit, along which straight lines converge
    only at second order, or `chatter_cost` where the true optimum may switch infinitely often.
    The replay may differ by a share `replay` of the cost, and pass a limit by `excess`.
    `controls` bounds their mean distance from H's minimiser, as a share of their spread; None asks only for the cost.
    After so many new `meshes`, the method hands in what it has.
    """

    cost: float
    path_cost: float
    chatter_cost: float
    replay: float
    excess: float
    controls: float | None = None
    meshes: int = 12

    def eased(self) -> "Accuracy":
        """For a plan whose switches move with each new mesh, so that no mesh is ever quite fitted to it."""
        return replace(self, chatter_cost=2.5 * self.chatter_cost, excess=2 * self.excess)

    def reached_by(self, optimum: Optimum) -> bool:
        """Whether the residuals, too, are about as small as was asked."""
        return self.met_by(optimum) and optimum.residuals.cost.sum() <= self.eased().chatter_cost * optimum.size

    def met_by(self, optimum: Optimum) -> bool:
        return optimum.replay_gap <= self.replay and optimum.excess <= self.excess


def by_residuals(
    problem: Problem, extremal: Extremal, errors: Residuals, size: float, accuracy: Accuracy, attempt: int
) -> Array | None:
    allowed = size * accuracy.cost
    if any(limit.pointwise for limit in problem.form.limits) or len(extremal.edges) > COSTLY_ELEMENTS:
        allowed = size * (accuracy.chatter_cost if problem.may_chatter else accuracy.path_cost)
    pieces = np.maximum(splits(errors.dynamics, MARGIN * allowed, 5), splits(errors.minimum, MARGIN * allowed, 3.5))
    pieces = np.maximum(pieces, splits(errors.slack, 2 * MARGIN * allowed, 3))
    too_coarse = errors.cost.sum() > allowed
    if accuracy.controls is not None and not problem.may_chatter:
        blur = blurred(problem, extremal)
        pieces, too_coarse = np.maximum(pieces, 2 * blur), too_coarse or blur.max() > 1
        still_cheap = attempt < 3 and len(blur) < CONTROL_ELEMENTS
        if still_cheap and errors.controls.sum() > accuracy.controls * (1 + attempt):
            return np.maximum(pieces, splits(errors.controls, 0.4 * accuracy.controls, 3).clip(max=3))
    return pieces if too_coarse else None


def about_switches(problem: Problem, extremal: Extremal) -> Array | None:
    """For a plan whose cost is still falling, though no residual shows why.

    A switch clings to the nearest ends of elements. So a spell that gains little by moving needs a finer mesh.
    """
    leaps = blurred(problem, extremal) > 0
    if not leaps.any() or any(limit.pointwise for limit in problem.form.limits):
        return None
    return np.where(np.convolve(leaps, np.ones(7))[3:-3] > 0, 2.0, 1.0)


def by_excess(problem: Problem, extremal: Extremal, size: float, accuracy: Accuracy) -> Array:
    """For a pointwise limit that is passed between the points at which it was imposed, or could be on the next mesh."""
    form, run = problem.form, extremal.samples
    exprs = [limit.expr for limit in form.limits]
    t = element_times(extremal.edges, np.linspace(0, 1, 13))
    between = problem.evaluate(exprs, t, extremal.states_at(t), extremal.schedule.at(t))
    at_stages = problem.evaluate(exprs, run.t, run.x, run.u)
    pieces = np.zeros(len(t))
    for i, limit_size in enumerate(limit_sizes(problem, run)):
        limit = form.limits[i]
        if limit.pointwise:
            peak = limit.kind == "peak"
            bound = max(at_stages[i].max(), between[i, :, 0].max()) if peak else problem.bounds[i]
            over = (np.abs(between[i] - bound) if limit.equality else between[i] - bound).max(axis=1).clip(0)
            if not limit.equality:
                # Where a curve only touches its limit, the place moves from mesh to mesh, and so into any gap nearby.
                bulge = -np.diff(between[i], 2).min(axis=1) * (len(t.T) - 1) ** 2 * WIDEST_GAP**2 / 8
                close = between[i].max(axis=1) > bound - NEAR_LIMIT * limit_size
                over = np.maximum(over, np.where(close & (not problem.controls_in(limit)), bulge / 2, 0))
            allowed = accuracy.replay * size if peak else accuracy.excess * limit_size
            pieces = np.fmax(pieces, np.sqrt(over / (MARGIN * allowed)))
    return pieces


def touches(problem: Problem, run: Start) -> Array:
    """The times at which a run touches a limit on states. A mesh with a point at each cannot pass the limit there."""
    limits, found = problem.form.limits, [np.empty(0)]
    curves = problem.evaluate([limit.expr for limit in limits], run.times, run.states, run.samples.u)
    middles = (run.times[1:] + run.times[:-1]) / 2
    for limit, curve, bound, size in zip(
        limits, curves, problem.bounds, limit_sizes(problem, run.samples), strict=True
    ):
        if limit.pointwise and not problem.controls_in(limit):
            slopes, top = np.diff(curve) / np.diff(run.times), curve.max() if limit.kind == "peak" else bound
            k = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] < 0) & (curve[1:-1] > top - NEAR_LIMIT * size))
            found.append(middles[k] + np.diff(middles)[k] * slopes[k] / (slopes[k] - slopes[k + 1]))
    return np.concatenate(found)


def by_replay(optimum: Optimum, accuracy: Accuracy) -> Array | None:
    """From what only the replay shows: a limit passed between points, or states that drift apart."""
    if accuracy.met_by(optimum):
        return None
    problem, extremal, played = optimum.problem, optimum.extremal, optimum.replay
    edges = extremal.edges
    pieces = by_excess(problem, extremal, optimum.size, accuracy).clip(1)
    if pieces.max() > MARGIN**-0.5:
        return pieces
    ends = np.append(extremal.states[..., 0], extremal.states[:, -1:, -1], axis=1)
    replayed = np.array([np.interp(edges, played.samples, row) for row in played.states])
    drift = (problem.coordinates.from_model(edges, replayed) if problem.coordinates else replayed) - ends
    local = (np.abs(np.diff(drift)) / np.abs(ends).max(axis=1, keepdims=True).clip(1e-300)).max(axis=0)
    weighted = np.abs(np.diff(drift) * (extremal.costates @ lagrange(NODES, np.array(0.5)))).sum(axis=0)
    shares = np.sum([part / (part.sum() or 1) for part in (local, weighted, optimum.residuals.cost)], axis=0)
    shortfall = max(optimum.replay_gap / accuracy.replay, optimum.excess / accuracy.excess)
    return np.maximum(pieces, splits(shares, 3 / min(10 * shortfall, 1e3), 4.5))
