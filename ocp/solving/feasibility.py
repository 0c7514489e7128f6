"""Constraints that cannot hold: which one, and how near to it one can get."""

from dataclasses import replace

import numpy as np

from ocp.collocation.horizon import optimise_over_periods
from ocp.collocation.one_mesh import Settings
from ocp.collocation.refine import Optimum
from ocp.collocation.scaling import survey
from ocp.errors import SolveError
from ocp.model.expression import ZERO, names
from ocp.model.numeric import evaluate
from ocp.model.parts import Cost, Formula
from ocp.model.problem import Limit, Problem, formulate, orientation
from ocp.model.schedule import Schedule
from ocp.simulation.replay import FEASIBILITY

# How near one can get is first found on a mesh of this size, which is good to about this share.
ROUGH_ELEMENTS, ROUGH_ERROR = 96, 1e-2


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


def without_what_nothing_buys(problem: Problem) -> Problem:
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


def feasible_controls(problem: Problem, settings: Settings) -> Schedule | None:
    """Controls that keep every constraint, if any are found. Raises SolveError if a constraint is out of reach."""
    limits = [(x, bound) for x, bound in zip(problem.form.limits, problem.bounds, strict=True) if x.kind != "peak"]
    for alone in (False, True) if len(limits) > 1 else (True,):
        findings = []
        for limit, bound in limits:
            for sign in (1, -1) if limit.equality else (1,):
                best = _nearest(problem, limit, sign, alone, replace(settings, elements=ROUGH_ELEMENTS))
                if best and 0 < best.replay.cost - sign * bound < ROUGH_ERROR * best.size:
                    best = _nearest(problem, limit, sign, alone, replace(settings, elements=None))
                if best and best.replay.cost - sign * bound > 0.1 * FEASIBILITY * best.size:
                    reached = best.replay.cost if abs(best.replay.cost) > FEASIBILITY * best.size else 0.0
                    findings.append(_finding(problem, limit, sign, reached, alone))
                elif best and not limit.equality and (not alone or len(limits) == 1):
                    return best.extremal.schedule
        if findings:
            raise SolveError(" ".join(findings))
    return None


def _nearest(problem: Problem, limit: Limit, sign: int, alone: bool, settings: Settings) -> Optimum | None:
    """The optimum of the problem whose cost is this limit's left side."""
    model = problem.model
    key, expr = model.constraints[limit.name].left.key, limit.expr if sign > 0 else -limit.expr
    parts = dict.fromkeys(("burden", "spending", "final", "peak", "discount"), Formula("0", ZERO, ZERO, key))
    parts[{"always": "peak", "total": "burden", "final": "final"}[limit.kind]] = Formula("", expr, expr, key)
    others = {} if alone else {name: c for name, c in model.constraints.items() if name != limit.name}
    relaxed = without_what_nothing_buys(
        formulate(replace(model, cost=Cost(**parts), constraints=others), problem.policy)
    )
    try:
        starts, scales = survey(relaxed)
        optimum = optimise_over_periods(relaxed, starts[0], scales, settings)
    except SolveError:
        return None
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
        nearest = f"the {extreme} {measure[limit.kind]} that was found possible is {direction * reached + 0.0:.4g}"
    else:
        nearest = f"the best controls that were found still miss it by {reached:.4g}"
    return f"Infeasible: the constraint '{limit.name}' ({constraint.left.text}) cannot hold{others}; {nearest}."
