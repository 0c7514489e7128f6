"""Constraints that cannot hold: which one, and how near to it one can get."""

from dataclasses import replace

import numpy as np

from ocp import clock
from ocp.collocation.collocate import ROUGH
from ocp.errors import SolveError
from ocp.formulas.expression import ZERO, names
from ocp.formulas.numeric import evaluate
from ocp.model.parts import Cost, Formula
from ocp.model.schedule import Schedule
from ocp.optimality.problem import Limit, Problem, formulate, orientation
from ocp.optimality.refinement.optimum import Optimum
from ocp.optimality.start import survey
from ocp.simulation.replay import FEASIBILITY
from ocp.solving.evidence.candidates import Candidates
from ocp.solving.options import Options
from ocp.solving.search.explore import SEARCH_TIME, Search
from ocp.solving.solution import Shortfall

# How near one can get is first found roughly, and then finely if the limit is missed by less than this share.
ROUGH_ERROR = 1e-2


class OutOfReach(SolveError):
    """No controls keep the constraints in `shortfalls`."""

    def __init__(self, message: str, shortfalls: dict[str, Shortfall]) -> None:
        super().__init__(message)
        self.shortfalls = shortfalls


def check_initial_state(problem: Problem) -> None:
    model = problem.model
    at = {"t": 0.0, **model.values, **{name: state.value for name, state in model.states.items()}}
    for name, constraint in model.constraints.items():
        sides = [constraint.left.expr, constraint.right.expr]
        if constraint.kind == "always" and names(*sides) <= at.keys():
            left, right = evaluate(sides, at)
            over = abs(left - right) if constraint.relation == "==" else orientation(constraint) * (left - right)
            if over > 1e-9 * max(abs(left), abs(right)):
                raise SolveError(
                    f"{model.file.place(constraint.left.key)}: the initial state already breaks the constraint "
                    f"'{name}' ({constraint.left.text}): at t = 0 it is {left:.6g} against a limit of {right:.6g}."
                )


def without_useless_controls(problem: Problem) -> Problem:
    """With the controls off that nothing depends on, or that a total limit of zero rules out.

    Such a limit has no finite multiplier where spending is quadratic, so no optimiser would converge to it.
    """
    form, off = problem.form, problem.off
    rng = np.random.default_rng(0)
    t = problem.latest * rng.uniform(size=16)
    x = (np.abs(problem.initial)[:, None] + 1e-3) * rng.uniform(0.1, 2, (len(problem.initial), 16))
    low, high, kept = problem.low.copy(), problem.high.copy(), []
    for i, (limit, bound) in enumerate(zip(form.limits, problem.bounds, strict=True)):
        used = [j for j in problem.free if form.controls[j] in names(limit.expr)]
        if limit.kind == "total" and bound == 0 and used and not problem.evaluate([limit.expr], t, x, off).any():
            moved = [[rng.uniform(low[j], high[j], 16) if k == j else off[k] for k in range(len(off))] for j in used]
            if all((problem.evaluate([limit.expr], t, x, u) > 0).all() for u in moved):
                low[used] = high[used] = off[used]
                continue
        kept.append(i)
    acting = names(*form.exprs)
    idle = [j for j in problem.free if form.controls[j] not in acting]
    low[idle] = high[idle] = off[idle]
    form = replace(form, limits=tuple(form.limits[i] for i in kept))
    return replace(problem, form=form, low=low, high=high, bounds=problem.bounds[kept])


def feasible_controls(problem: Problem, options: Options) -> Schedule | None:
    """Controls that keep every constraint, if any are found. Raises OutOfReach if a constraint is."""
    limits = [(x, bound) for x, bound in zip(problem.form.limits, problem.bounds, strict=True) if x.kind != "peak"]
    for alone in (False, True) if len(limits) > 1 else (True,):
        findings, shortfalls = [], {}
        for limit, bound in limits:
            for sign in (1, -1) if limit.equality else (1,):
                best = _nearest(problem, limit, sign, bound, alone, options)
                if best and best.replay.cost - sign * bound > 0.1 * FEASIBILITY * best.size:
                    reached = best.replay.cost if abs(best.replay.cost) > FEASIBILITY * best.size else 0.0
                    findings.append(_finding(problem, limit, sign, reached, alone))
                    side = orientation(problem.model.constraints[limit.name])
                    shortfalls[limit.name] = Shortfall(float(side * bound) + 0.0, sign * side * reached + 0.0, alone)
                elif best and not limit.equality and (not alone or len(limits) == 1):
                    return best.extremal.schedule
        if findings:
            raise OutOfReach(" ".join(findings), shortfalls)
    return None


def _nearest(problem: Problem, limit: Limit, sign: int, bound: float, alone: bool, options: Options) -> Optimum | None:
    """The optimum of the problem whose cost is this limit's left side."""
    model = problem.model
    key, expr = model.constraints[limit.name].left.key, limit.expr if sign > 0 else -limit.expr
    parts = dict.fromkeys(("burden", "spending", "care", "final", "peak", "discount"), Formula("0", ZERO, ZERO, key))
    parts[{"always": "peak", "total": "burden", "final": "final"}[limit.kind]] = Formula("", expr, expr, key)
    others = {} if alone else {name: c for name, c in model.constraints.items() if name != limit.name}
    relaxed = without_useless_controls(
        formulate(replace(model, cost=Cost(**parts), constraints=others), problem.policy)
    )
    try:
        surveyed = survey(relaxed)
    except SolveError:
        return None
    with clock.phase(SEARCH_TIME):
        search = Search(relaxed, surveyed)
        search.explore()
    plans, candidates = search.plans(1), Candidates(relaxed, surveyed, replace(options, elements=None))
    found = candidates.refine(plans[0].run if plans else surveyed.runs[0], ROUGH, near=bool(plans))
    if found and (
        0 < found.cost - sign * bound < ROUGH_ERROR * found.optimum.size or not ROUGH.reached_by(found.optimum)
    ):
        found = candidates.polish(found) or found
    if found is None or clock.expired():
        return None
    optimum = found.optimum
    kept = all(excess < ROUGH_ERROR for excess in optimum.replay.excess.values())
    return optimum if kept and optimum.replay_gap < ROUGH_ERROR else None


def _finding(problem: Problem, limit: Limit, sign: int, reached: float, alone: bool) -> str:
    model = problem.model
    constraint = model.constraints[limit.name]
    direction = sign * orientation(constraint)
    others = "" if alone else " together with " + ", ".join(f"'{n}'" for n in model.constraints if n != limit.name)
    if names(constraint.right.expr) <= model.values.keys():
        extreme = "lowest" if direction > 0 else "highest"
        measure = {"always": "peak" if direction > 0 else "minimum", "total": "total", "final": "final value"}
        level = f"{direction * reached + 0.0:{'.0f' if 9999 < abs(reached) < 1e9 else '.4g'}}"
        nearest = f"the {extreme} {measure[limit.kind]} that was found possible is {level}"
    else:
        nearest = f"the best controls that were found still miss it by {reached:.4g}"
    return f"Infeasible: the constraint '{limit.name}' ({constraint.left.text}) cannot hold{others}; {nearest}."
