"""Both methods on one problem, and the verdict that their answers earn."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ocp.collocation.ipopt import route
from ocp.collocation.switches import switching_times
from ocp.errors import SolveError
from ocp.model.conditions import StatedCondition, stated_conditions
from ocp.solving.answers import failure, optimal_answer, with_costates
from ocp.solving.candidate import Candidate
from ocp.solving.search import Search
from ocp.solving.second_opinion import Opinion, gaps, opinion
from ocp.solving.solution import AGREEMENT, Checks, Solution
from ocp.solving.sweeping import wrong_formulas
from ocp.sweep.laws import obstacle

# The sweep's cold starts: controls off, and if that leads elsewhere or nowhere, part of the way to their bounds.
COLD_STARTS = (0.0, 0.5, 1.0)
# Without verification an answer is given, with a warning, while its replay is this near.
ROUGH_AGREEMENT = 1e-3


def unverified(search: Search) -> Solution:
    best = search.best
    if best is None or search.undercut or best.certificate.broken or not best.certificate.replay_gap <= ROUGH_AGREEMENT:
        return _failed(search)
    warnings = [f"This may be short of the optimum: {fault}." for fault in best.certificate.faults]
    return _solution(search, best, "unverified", warnings)


def verified(search: Search) -> Solution:
    problem = search.problem
    if search.best and search.best.certificate.only_negative:
        return _failed(search)
    stated = stated_conditions(problem.model)
    doubt = wrong_formulas(problem.model, stated)
    if not doubt and (reason := obstacle(problem) or _binding_path_limit(search)):
        doubt = f"The sweep does not apply: {reason}."
    second = None
    if not doubt:
        second, doubt = _consulted(search, stated)
    if doubt and search.sound:
        search.opposite_start()
    best = search.best
    if best is not None and second is not None and second.feasible and _undercuts(second, best):
        return _failed(search, "The sweep found controls that cost less than IPOPT's, even after IPOPT started again.")
    if best is not None and not best.certificate.broken and second is not None and not doubt and not search.undercut:
        return _solution(search, best, "verified", [], second)
    if best is not None and search.sound:
        return _solution(search, best, "checked", [doubt], second if second and second.arrived else None)
    return _failed(search, doubt)


def _binding_path_limit(search: Search) -> str | None:
    """A sweep cannot impose such a limit, but where none binds it should find the same optimum without them."""
    for name, constraint in search.problem.model.constraints.items():
        if constraint.kind == "always" and (not search.best or search.best.optimum.replay.constraints[name].active):
            return f"the constraint '{name}' binds along the way"
    return None


def _undercuts(second: Opinion, best: Candidate) -> bool:
    return second.cost < best.cost - AGREEMENT * best.optimum.size


def _consulted(search: Search, stated: Sequence[StatedCondition]) -> tuple[Opinion | None, str]:
    """The sweep's best answer, and why it does not confirm IPOPT's, if it does not."""
    opinions: list[Opinion] = []
    doubt = ""
    for height in COLD_STARTS:
        try:
            second = opinion(search.problem, stated, search.settings.deadline, height)
        except SolveError as error:
            doubt = doubt or f"The sweep did not arrive: {str(error).rstrip('.')}."
            continue
        opinions.append(second)
        first = search.best
        if second.feasible and (first is None or not search.sound or _undercuts(second, first)):
            swept = second.swept.extremal
            search.attempt(partial(search.space.solve, swept if search.space is search.plain else swept.schedule))
            if search.best is not first:
                why = "found a lower cost than IPOPT" if first and _undercuts(second, first) else "got further"
                search.notes.append(f"The sweep {why}, so IPOPT started again from the sweep's controls.")
        best = search.best
        if best and second.arrived and abs(second.cost - best.cost) <= AGREEMENT * best.optimum.size:
            return second, ""
        if second.swept.trouble:
            doubt = doubt or f"The sweep did not arrive: {second.swept.trouble}."
        elif not second.feasible:
            doubt = doubt or "The sweep did not arrive: its controls break a constraint."
        elif best and not _undercuts(second, best):
            doubt = f"The sweep stopped at another local optimum, with the higher cost {second.cost:.7g}."
        # Another start helps a sweep that went elsewhere, and seldom one that is merely slow.
        if search.expired or not second.arrived or best is None or _undercuts(second, best):
            break
    return min(opinions, key=lambda o: (not o.feasible, o.cost), default=None), doubt


def _solution(
    search: Search, best: Candidate, verdict: str, notes: list[str], second: Opinion | None = None
) -> Solution:
    optimum, evidence = best.optimum, best.certificate
    problem, extremal = optimum.problem, optimum.extremal
    elements = len(extremal.edges) - 1
    if chart := problem.chart:
        problem, extremal = chart.original, chart.to_model(extremal)
    checks = Checks(
        replay_gap=evidence.replay_gap,
        minimum_gap=evidence.minimum_gap,
        adjoint_gap=evidence.adjoint_gap,
        elements=elements,
    )
    course = None
    if second is not None:
        control_gap, costate_gap = gaps(problem, extremal, second.swept.extremal, optimum.size)
        checks = replace(
            checks,
            sweep_cost=second.cost,
            cost_gap=abs(second.cost - best.cost) / optimum.size,
            control_gap=control_gap,
            costate_gap=costate_gap,
            sweep_iterations=second.swept.sweeps,
        )
        course = with_costates(search.problem, second.swept.extremal, second.replay.course)
    return replace(
        optimal_answer(problem, extremal, verdict, optimum.replay, [*notes, *search.notes]),
        checks=checks,
        switches=switching_times(problem, optimum.replay.course.schedule),
        ipopt=route(search.settings.ipopt),
        sweep_course=course,
        _iterate=None if optimum.problem.chart else extremal,
    )


def _failed(search: Search, *more: str) -> Solution:
    best = search.best
    notes = [search.failure] if best is None else []
    if best is not None and best.certificate.faults:
        notes.append(f"IPOPT converged, but {'; '.join(best.certificate.faults)}.")
    if search.undercut:
        notes.append("IPOPT reached a local optimum, but other controls cost less and could not be confirmed as one.")
    notes += filter(None, more)
    if search.settings.elements:
        notes.append("The mesh may be too coarse: raise the count of elements, or leave it out.")
    if search.expired:
        notes.append("The time limit was reached.")
    return failure(search.problem.model, search.problem.policy.name, *notes)
