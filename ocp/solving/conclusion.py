"""An inquiry as a Solution: the verdict, the answer if there is one, and notes that say why."""

from dataclasses import replace

import numpy as np

from ocp.collocation.collocate import ROUGH
from ocp.collocation.nlp.ipopt import route
from ocp.optimality.extremal import Extremal
from ocp.optimality.problem import Problem
from ocp.optimality.refinement.switches import switching_times
from ocp.simulation.replay import Replay
from ocp.solving.answers import answer, failure, optimal_answer, with_costates
from ocp.solving.evidence.candidates import Candidate
from ocp.solving.inquiry import Inquiry, reasons_for_wider_tolerance
from ocp.solving.search.explore import CUT_SHORT
from ocp.solving.solution import AGREEMENT, Checks, Solution
from ocp.solving.strategies import alternatives, summary
from ocp.solving.verdict import Evidence, verdict
from ocp.sweep.passes import Diverged, costates_along

# With this many full swings of a control, the search cannot try every pattern of spells.
MANY_SWINGS = 9.5
# IPOPT resolves a costate where, times its state, it is worth this share of the cost.
RESOLUTION = 1e-3
NOT_SHOWN = "This plan keeps the constraints, but it is not shown to be optimal."


def conclusion(inquiry: Inquiry) -> Solution:
    evidence, best = inquiry.evidence(), inquiry.candidates.best
    word = verdict(evidence, inquiry.options.verify)
    if word == "failed" or best is None:
        return _failed(inquiry, evidence)
    notes = [*_reasons(inquiry, evidence, best, word), *_many_spells(best), *[CUT_SHORT] * inquiry.search_was_cut]
    optimum, certificate = best.optimum, best.certificate
    problem, extremal = optimum.problem, optimum.extremal
    checks = Checks(
        replay_gap=certificate.replay_gap,
        minimum_gap=certificate.minimum_gap,
        adjoint_gap=certificate.adjoint_gap,
        elements=len(extremal.edges) - 1,
        starts=inquiry.search.starts if inquiry.search else None,
    )
    if coordinates := problem.coordinates:
        problem, extremal = (
            problem.original,
            _resolved(problem.original, coordinates.to_model(extremal), optimum.size),
        )
    swept, sweep_course = inquiry.sweep_outcome.swept, None
    if swept and swept.arrived and evidence.independent:
        control_gap, costate_gap = _gaps(
            problem,
            replace(extremal, schedule=optimum.replay.course.schedule),
            replace(swept.extremal, schedule=swept.replay.course.schedule),
            optimum.size,
        )
        checks = replace(
            checks,
            sweep_cost=swept.cost,
            cost_gap=abs(swept.cost - best.cost) / evidence.size,
            tolerance=evidence.tolerance,
            control_gap=control_gap,
            costate_gap=costate_gap,
            sweep_iterations=swept.sweeps,
        )
        sweep_course = with_costates(inquiry.problem, swept.extremal, swept.replay.course)
    return replace(
        optimal_answer(problem, extremal, word, optimum.replay, notes),
        checks=checks,
        switches=switching_times(problem, optimum.replay.course.schedule),
        alternatives=alternatives(inquiry.problem, optimum.replay, _other_optima(inquiry, best)),
        summary=summary(inquiry.problem, optimum.replay.course.schedule),
        ipopt=route(inquiry.options.ipopt),
        sweep_course=sweep_course,
        _iterate=extremal,
    )


def _other_optima(inquiry: Inquiry, best: Candidate) -> list[Replay]:
    """The last accurate answer from each start. One that seems cheaper than the best owes that to a rough mesh."""
    accurate = (
        found for found in inquiry.candidates.found if not found.certificate.broken and ROUGH.reached_by(found.optimum)
    )
    last = {found.origin: found.optimum.replay for found in accurate}
    return [played for played in last.values() if played.cost >= best.cost - 0.1 * AGREEMENT * best.optimum.size]


def _resolved(problem: Problem, extremal: Extremal, size: float) -> Extremal:
    """In logarithms IPOPT finds a costate times its state. Where that is rounding noise, a backward pass fills in."""
    noise = np.abs(extremal.costates * extremal.states[..., 1:]) < RESOLUTION * size
    try:
        filled = costates_along(problem, extremal)
    except Diverged:
        filled = np.full(noise.shape, np.nan)
    return replace(extremal, costates=np.where(noise, filled, extremal.costates))


def _reasons(inquiry: Inquiry, evidence: Evidence, best: Candidate, word: str) -> list[str]:
    """Why the verdict is no higher, or what it rests on if that is less than usual."""
    if word == "unverified":
        return [f"This may be short of the optimum: {fault}." for fault in best.certificate.faults]
    if word == "checked":
        return [_why_unconfirmed(inquiry, evidence)]
    if evidence.tolerance > AGREEMENT:
        cause = " and ".join(reasons_for_wider_tolerance(best.optimum))
        return [f"The two methods must agree to {evidence.tolerance:.0e} of the cost, not {AGREEMENT:.0e}: {cause}."]
    return []


def _many_spells(best: Candidate) -> list[str]:
    problem, schedule = best.optimum.problem, best.optimum.replay.course.schedule
    swings = (
        np.abs(np.diff(schedule.values[problem.switching])).sum(axis=1)
        / (problem.high - problem.low)[problem.switching]
    )
    if swings.max(initial=0) < MANY_SWINGS:
        return []
    return [
        f"The plan switches about {swings.max():.0f} times. The search cannot try every pattern of spells, "
        "and another may be slightly cheaper. A `hold` gives a plan that is easier to follow."
    ]


def _why_unconfirmed(inquiry: Inquiry, evidence: Evidence) -> str:
    swept = inquiry.sweep_outcome.swept
    if swept is None:
        return inquiry.sweep_outcome.reason
    if not evidence.independent:
        return (
            "The sweep got further than IPOPT, which then started again from its controls. So it cannot confirm them."
        )
    if not swept.arrived:
        return f"The sweep did not arrive: {swept.trouble or 'its controls break a constraint'}."
    if swept.cost > evidence.cost:
        return f"The sweep stopped at another local optimum, with the higher cost {swept.cost:.7g}."
    return f"The sweep puts the cost at {swept.cost:.7g}, but its controls pass a limit slightly."


def _gaps(problem: Problem, one: Extremal, other: Extremal, size: float) -> tuple[float, float]:
    """The largest mean distance between two answers' controls, over their range, and costates, over their size."""
    t = (np.arange(1000) + 0.5) / 1000 * one.edges[-1]
    free = problem.free
    controls = np.abs(one.schedule.at(t) - other.schedule.at(t)).mean(axis=1)[free] / (problem.high - problem.low)[free]
    mine, theirs = one.costates_at(t), other.costates_at(t)
    # A costate too small to matter to the cost is measured against one that would just matter.
    least = 1e-3 * size / np.abs(one.states).max(axis=(1, 2)).clip(1e-30)
    costates = np.abs(mine - theirs).mean(axis=1) / np.maximum(np.abs(mine).max(axis=1), least)
    return float(controls.max(initial=0)), float(costates.max())


def _failed(inquiry: Inquiry, evidence: Evidence) -> Solution:
    model, policy = inquiry.problem.model, inquiry.problem.policy.name
    if inquiry.infeasible:
        advice = "Ease the constraint, or widen the bounds of the controls."
        return replace(
            failure(model, policy, str(inquiry.infeasible), advice), unreachable=inquiry.infeasible.shortfalls
        )
    notes = _causes(inquiry, evidence)
    played = inquiry.plans_seen.cheapest_feasible()
    if played is None:
        return failure(model, policy, *notes)
    notes.append(f"The best plan that was found costs {played.cost:.7g}. {NOT_SHOWN}")
    return replace(failure(model, policy, *notes), best_found=answer(model, policy, "simulated", played, [NOT_SHOWN]))


def _causes(inquiry: Inquiry, evidence: Evidence) -> list[str]:
    """The cause first, and then what to try."""
    options, certificate = inquiry.options, evidence.certificate
    if certificate and certificate.only_negative:
        return [f"IPOPT converged, but {'; '.join(certificate.faults)}."]
    if inquiry.out_of_time:
        seconds = options.seconds_for(inquiry.problem.model)
        return [f"The time limit of {seconds:g} s was reached. Raise it with --time-limit."]
    notes = []
    if certificate is None:
        notes.append(inquiry.candidates.failure)
    elif certificate.faults:
        notes.append(f"IPOPT converged, but {'; '.join(certificate.faults)}.")
    if evidence.beaten and certificate and not certificate.faults:
        notes.append(
            f"IPOPT reached a local optimum that costs {evidence.cost:.7g}, but other controls cost less, "
            "and could not be confirmed as an optimum."
        )
    if inquiry.problem.model.constraints and not inquiry.plans_seen.cheapest_feasible():
        notes.append(
            "No plan was found that keeps every constraint. Ease them one at a time, to see which is at fault."
        )
    if options.elements:
        return [*notes, "The mesh may be too coarse: raise the count of elements, or leave it out."]
    if options.local:
        return [*notes, "Leave out --local, so that a search finds a better start."]
    return [*notes, "Try --starts 20, a shorter horizon, or a `hold` on the controls."]
