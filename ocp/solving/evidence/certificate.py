"""Whether an optimum meets Pontryagin's conditions, judged with derivatives that IPOPT never saw."""

from dataclasses import dataclass

import numpy as np

from ocp.formulas.numeric import Array
from ocp.optimality.extremal import NODES, WEIGHTS, WITH_START, element_times, lagrange
from ocp.optimality.hamiltonian import final_costates, slopes
from ocp.optimality.layout import breaks, layout
from ocp.optimality.refinement.optimum import Optimum
from ocp.optimality.residuals import residuals
from ocp.solving.answers import broken_limits, negative_states
from ocp.solving.solution import AGREEMENT, WIDER_AGREEMENT

# An error in the costates costs only its square, so it may be larger than one in the cost.
ADJOINT_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Certificate:
    """Each gap is a share of the cost. The replay shows which limits are `violated` and which states `negative`."""

    replay_gap: float
    minimum_gap: float
    adjoint_gap: float
    violated: tuple[str, ...]
    negative: tuple[str, ...]
    minimum_tolerance: float = AGREEMENT

    @property
    def broken(self) -> tuple[str, ...]:
        return self.violated + self.negative

    @property
    def only_negative(self) -> bool:
        """An accurate optimum that turns a state negative is the model's doing, and no other attempt would mend it."""
        return bool(self.negative) and len(self.faults) == len(self.negative)

    @property
    def faults(self) -> list[str]:
        gaps = (
            (self.replay_gap, AGREEMENT, "the replayed cost differs from IPOPT's by {:.1e} of it"),
            (
                self.minimum_gap,
                self.minimum_tolerance,
                "the controls miss Pontryagin's minimum condition by {:.1e} of the cost",
            ),
            (self.adjoint_gap, ADJOINT_TOLERANCE, "the costates miss their equations by {:.1e} of the cost"),
        )
        return [*self.broken, *(text.format(gap) for gap, allowed, text in gaps if not gap <= allowed)]


def certificate(optimum: Optimum) -> Certificate:
    problem, extremal = optimum.problem, optimum.extremal
    errors = residuals(problem, extremal)
    pointwise = errors.minimum.sum() + errors.slack.sum()
    minimum = pointwise + _pooled_gain(optimum) + _horizon_gain(optimum) + _slack_prices(optimum)
    return Certificate(
        optimum.replay_gap,
        float(minimum / optimum.size),
        float(_adjoint_defect(optimum) / optimum.size),
        tuple(broken_limits(optimum.replay)),
        tuple(negative_states(problem.model, optimum.replay)),
        # An optimum that switches infinitely often cannot be written down, so a plan can only come near it.
        WIDER_AGREEMENT if problem.may_chatter and _rides_a_state_limit(optimum) else AGREEMENT,
    )


def _rides_a_state_limit(optimum: Optimum) -> bool:
    problem, statuses = optimum.problem, optimum.replay.constraints
    limits = problem.limits_on_states
    return any(limit.kind == "peak" or statuses[limit.name].active for limit in limits)


def _totals(optimum: Optimum) -> Array:
    return np.where([limit.pointwise for limit in optimum.problem.form.limits], 0.0, optimum.extremal.multipliers)


def _weighted_gradients(optimum: Optimum, variables: tuple[str, ...]) -> Array:
    """The gradient of H times the quadrature weight, plus that of the limits' impulses, by element and point."""
    problem, extremal = optimum.problem, optimum.extremal
    t, x = element_times(extremal.edges, WITH_START), extremal.states
    u = extremal.schedule.at(t)
    gradients = np.zeros((len(variables), *t.shape))
    stages = (t[:, 1:], x[..., 1:], u[..., 1:], extremal.costates, _totals(optimum))
    gradients[..., 1:] = problem.evaluate(slopes(problem.form.hamiltonian, variables), *stages) * extremal.quadrature
    of_limits = problem.evaluate(slopes(problem.form.pointwise, variables), t, x, u, (), extremal.impulses)
    gradients += np.where(extremal.impulses.any(axis=0), of_limits, 0)
    return gradients


def _adjoint_defect(optimum: Optimum) -> float:
    """Over each element the costate must fall by the integral of dH/dx. The defect is weighted by the state."""
    extremal = optimum.extremal
    gradients = _weighted_gradients(optimum, optimum.problem.form.states)
    starts = extremal.costates @ lagrange(NODES, np.array(0.0))
    following = np.column_stack([(starts + gradients[..., 0])[:, 1:], final_costates(optimum.problem, extremal)])
    defect = starts - following - gradients[..., 1:].sum(axis=2)
    return float((np.abs(defect) * np.abs(extremal.states[..., 1:]).min(axis=2)).sum())


def _pooled_gain(optimum: Optimum) -> float:
    """What could be saved, to first order, by moving each level of the schedule to a bound.

    This covers what the pointwise test cannot: held controls, singular arcs, and arcs along a constraint.
    """
    problem, extremal = optimum.problem, optimum.extremal
    constrained = any(limit.pointwise for limit in problem.form.limits)
    pooled = problem.free if constrained else sorted({*problem.holds, *problem.linear})
    if not pooled:
        return 0.0
    edges, schedule = extremal.edges, extremal.schedule
    levels = layout(problem, edges)
    gradients = np.nan_to_num(_weighted_gradients(optimum, problem.form.controls), posinf=0, neginf=0)
    at_end = (edges[-1], extremal.states[:, -1, -1], extremal.controls[:, -1, -1], (), extremal.multipliers)
    gradients[:, -1, -1] += problem.evaluate(slopes(problem.form.endpoint, problem.form.controls), *at_end)
    gain = 0.0
    for j in pooled:
        index = np.concatenate([levels.first[j], levels.last[j]])
        slope = np.bincount(index, np.concatenate([gradients[j] @ (1 - WITH_START), gradients[j] @ WITH_START]))
        level = np.empty(len(slope))
        level[index] = np.concatenate([schedule.at(edges[:-1])[j], schedule.at(edges[1:], before=True)[j]])
        gain += np.maximum(slope * (level - problem.low[j]), slope * (level - problem.high[j])).sum()
    return gain


def _horizon_gain(optimum: Optimum) -> float:
    """What moving a free end time could save, to first order: the transversality condition."""
    problem, extremal = optimum.problem, optimum.extremal
    if problem.earliest == problem.latest:
        return 0.0
    form, end = problem.form, extremal.edges[-1]
    pivot = breaks(problem, end)[-2]
    x, u = extremal.states, extremal.schedule.at(element_times(extremal.edges, WITH_START))

    def lagrangian(moved: float) -> float:
        edges = extremal.edges + moved * (extremal.edges - pivot).clip(0)
        t = element_times(edges, WITH_START)
        stages = (t[:, 1:], x[..., 1:], u[..., 1:], extremal.costates, _totals(optimum))
        running = problem.evaluate([form.hamiltonian], *stages)[0] * np.diff(edges)[:, None] * WEIGHTS
        final, *limited = problem.evaluate(
            [form.endpoint, *(limit.expr for limit in form.limits)], t, x, u, (), extremal.multipliers
        )
        return float(
            running.sum() + final[-1, -1] + np.nansum(np.reshape(limited, extremal.impulses.shape) * extremal.impulses)
        )

    slope = (lagrangian(1e-5) - lagrangian(-1e-5)) / (2e-5 * (end - pivot))
    return max(slope * (end - problem.earliest), slope * max(end - problem.latest, -end))


def _slack_prices(optimum: Optimum) -> float:
    """A limit with room to spare must have no price, and no upper limit a negative one.

    A pointwise limit's price is spread over time, so each impulse is set against the room at its own point.
    """
    problem, extremal = optimum.problem, optimum.extremal
    t = element_times(extremal.edges, WITH_START)
    curves = problem.evaluate([x.expr for x in problem.form.limits], t, extremal.states, extremal.schedule.at(t))
    total = 0.0
    for i, (limit, multiplier) in enumerate(zip(problem.form.limits, extremal.multipliers, strict=True)):
        if limit.kind == "peak":
            total += abs((multiplier - 1) * optimum.replay.totals["peak"])
        elif not limit.equality:
            status = optimum.replay.constraints[limit.name]
            if limit.pointwise:
                total += np.nansum(np.abs(extremal.impulses[i] * (problem.bounds[i] - curves[i])))
                total += abs((multiplier - extremal.impulses[i].sum()) * status.limit)
            else:
                total += abs(multiplier * (status.value - status.limit))
            total += max(-multiplier, 0) * abs(status.limit)
    return total
