"""Solving every policy of a model, so that they can be ranked."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from itertools import combinations
from numbers import Real
from typing import TYPE_CHECKING

from ocp.errors import InputError, suggestion
from ocp.formulas.expression import ZERO
from ocp.model.files import load
from ocp.model.model import Model
from ocp.model.parts import Policy
from ocp.parallel.workers import Progress, Scheduler, Workers
from ocp.solving.options import Options
from ocp.solving.solution import Checks, Solution
from ocp.studies.comparison.containment import NEGLIGIBLE, contains
from ocp.studies.comparison.effectiveness import ties
from ocp.studies.comparison.result import Comparison
from ocp.studies.comparison.shapley import shapley_values
from ocp.studies.planning.circumstances import Circumstances, as_recorded, circumstances
from ocp.studies.tasks import failure, guarded_solve, policy_names
from ocp.studies.uncertainty.choice import with_chances
from ocp.tables import sources

if TYPE_CHECKING:
    from ocp.studies.planning.circumstances import DrawsSource, Moment, ScheduleSource

COMBINED_CONTROLS = 10

Task = tuple[Model, str, Options, Solution | None, Circumstances]


def compare(
    model: Model | str | os.PathLike[str],
    policies: str | Sequence[str] | None = None,
    *,
    all_combinations: bool = False,
    effect: str | None = None,
    willingness_to_pay: float | None = None,
    verify: bool = True,
    elements: int | None = None,
    starts: int = 1,
    time_limit: float | None = None,
    ipopt: str | None = None,
    local: bool = False,
    against: str = "none",
    draws: DrawsSource = None,
    scenarios: int | None = None,
    seed: int | None = None,
    value_of_information: bool = False,
    after: ScheduleSource = None,
    replan_at: Moment = None,
    between: str | None = None,
    jobs: int | None = 1,
    scheduler: Scheduler = None,
    progress: Progress | None = None,
) -> Comparison:
    """Solve several policies, and rank them by total cost and by cost-effectiveness.

    A policy that fails does not raise: it stays in the result with the verdict `failed`.

    Args:
        model: A Model, the name of a bundled one, or the path of a model file.
        policies: The policies to set against `none`. By default, the file's.
        all_combinations: Whether to solve every subset of the controls, and give each control's Shapley value.
        effect: The outcome to avert. By default, the first.
        willingness_to_pay: The most to spend for each unit of the effect averted.
        verify, elements, starts, time_limit, ipopt, local: As for `ocp.solve`. They apply to each solve.
        against: The baseline for savings, amounts averted and ICERs, such as a status quo.
        draws, scenarios, seed, value_of_information: As for `ocp.solve`. Every policy gets the same draws.
        after, replan_at, between: As for `ocp.solve`. Every policy, `none` too, begins when that schedule ends.
        jobs: The count of worker processes, or None for one per core.
        scheduler: A Dask address, Client or cluster to run on, in place of `jobs`.
        progress: Called as `progress(done, total)` as tasks end.
    """
    model, options = load(model), Options(verify, elements, starts, time_limit, ipopt, local)
    options.check(model, scheduler)
    if all_combinations and policies is not None:
        raise InputError("Ask for a list of policies or for all combinations, not both.")
    chosen = _combinations(model) if all_combinations else policy_names(model, policies)
    chosen += [] if model.policy(against).name in chosen else [against]
    effect = _effect(model, effect, willingness_to_pay)
    with sources.collecting() as files:
        given = circumstances(
            model, chosen, draws=draws, scenarios=scenarios, seed=seed, value_of_information=value_of_information,
            after=after, replan_at=replan_at, between=between,
        )  # fmt: skip
    # The longest solves go first, so that the workers end together.
    order = sorted(chosen, key=lambda name: -len(model.policy(name).optimised))
    with Workers(jobs, scheduler) as workers:
        tasks: list[Task] = [(model, name, options, None, given) for name in order]
        results = workers.map(_solve, tasks, progress=progress, lost=_lost)
        posed = [r for name, r in zip(order, results, strict=True) if model.policy(name).optimised] or results
        if isinstance(posed[0], InputError) and all(isinstance(result, InputError) for result in posed):
            raise posed[0]
        by_name = {name: _adopted(model, name, result) for name, result in zip(order, results, strict=True)}
        solutions = {name: by_name[name] for name in chosen}
        _restore_order(model, solutions, replace(options, starts=1), given, workers)
        if value_of_information:
            from ocp.studies.planning.information import with_information

            informed = with_information(list(solutions.values()), options, given, workers, progress)
            solutions = dict(zip(solutions, informed, strict=True))
    solutions = with_chances(solutions)
    ranked = sorted(solutions.values(), key=lambda s: (s.cost is None, not s.feasible, s.cost or 0.0))
    shapley, notes = _shapley(model, solutions) if all_combinations else (None, ())
    asked = {"policies": chosen, "all_combinations": all_combinations, "effect": effect}
    asked |= {"willingness_to_pay": willingness_to_pay, "against": against, **asdict(options)}
    asked |= as_recorded(draws=draws, scenarios=scenarios, seed=seed, after=after, replan_at=replan_at, between=between)
    by_rank = {solution.policy: solution for solution in ranked}
    comparison = Comparison(model, by_rank, effect, willingness_to_pay, shapley, notes, asked, against)
    sources.attach(comparison, files)
    return comparison


def _solve(task: Task) -> Solution | InputError:
    return guarded_solve(*task)


def _lost(task: Task, reason: str) -> Solution | InputError:
    return failure(task[0], task[1], reason)


def _adopted(model: Model, name: str, result: Solution | InputError) -> Solution:
    """A worker's result, with our model in place of the copy that came back."""
    return failure(model, name, str(result)) if isinstance(result, InputError) else replace(result, model=model)


def _effect(model: Model, effect: str | None, willingness_to_pay: float | None) -> str | None:
    known = [*model.outcomes, *(["burden"] if model.cost.burden.expr is not ZERO else [])]
    if effect is not None and effect not in known:
        raise InputError(f"{model.file.origin}: there is no outcome '{effect}'.{suggestion(effect, known)}")
    if willingness_to_pay is not None:
        if not isinstance(willingness_to_pay, Real) or not 0 <= willingness_to_pay < math.inf:
            raise InputError(f"The willingness to pay must be a number of at least 0, not {willingness_to_pay!r}.")
        if not known or model.cost.spending.expr is model.cost.care.expr is ZERO:
            raise InputError(
                f"{model.file.origin}: a willingness to pay needs `spending` under [cost], and an outcome."
            )
    return effect or next(iter(known), None)


def _interventions(model: Model) -> list[str]:
    """The controls. If they are too many to combine, all members of one count as one."""
    if len(model.controls) <= COMBINED_CONTROLS:
        return list(model.controls)
    return list(dict.fromkeys(name.partition("[")[0] for name in model.controls))


def _combinations(model: Model) -> list[str]:
    units = _interventions(model)
    if len(units) > COMBINED_CONTROLS:
        raise InputError(
            f"All combinations of {len(units)} controls are too many solves: the limit is "
            f"{COMBINED_CONTROLS} controls. Name the policies to compare."
        )
    found = ["none"]
    for size in range(1, len(units) + 1):
        for subset in combinations(units, size):
            name = "+".join(subset)
            # The file may use this very name for another policy. Naming a control twice changes nothing.
            wanted = Policy(name, model.policy(f"{name}+{subset[-1]}").optimised, {})
            while replace(model.policy(name), name=wanted.name, description="") != wanted or name == "none":
                name += f"+{subset[-1]}"
            found.append(name)
    return found


def _restore_order(
    model: Model, solutions: dict[str, Solution], options: Options, given: Circumstances, workers: Workers
) -> None:
    """Start each policy again that costs more than one that it contains."""
    policies = {name: model.policy(name) for name in solutions}
    tried: set[tuple[str, float | None]] = set()
    zero = NEGLIGIBLE * abs(solutions["none"].cost or 0.0)
    while True:
        ranked = sorted((s for s in solutions.values() if s.feasible), key=lambda s: s.cost or 0.0)
        restarts: list[tuple[str, Solution]] = []
        for name, solution in solutions.items():
            inside = (s for s in ranked if _beats(s, solution) and contains(model, policies[name], policies[s.policy]))
            better = next(inside, None) if policies[name].optimised else None
            if better is not None and (name, better.cost) not in tried:
                tried.add((name, better.cost))
                restarts.append((name, better))
        if not restarts:
            return
        results = workers.map(_solve, [(model, name, options, better, given) for name, better in restarts], lost=_lost)
        for (name, better), result in zip(restarts, results, strict=True):
            solutions[name] = _after_restart(solutions[name], _adopted(model, name, result), better, zero)


def _after_restart(first: Solution, second: Solution, better: Solution, zero: float) -> Solution:
    reason = f"A first solve ended at {first.cost:.7g}, above" if first.feasible else "A first solve failed, unlike"
    reason += f" policy {better.policy}, whose controls this one contains"
    if second.feasible and not _beats(better, second):
        return replace(second, notes=(*second.notes, f"{reason}. It was started again from there."))
    if not first.feasible:
        return first
    if max(abs(first.cost or 0.0), abs(better.cost or 0.0)) < zero:
        return replace(first, notes=(*first.notes, f"{reason}. Beside the cost of none, both are next to nothing."))
    note = f"{reason}, and starting again from there did no better. "
    note += f"It takes over the controls and totals of {better.policy}, which may not be its optimum."
    constraints = {name: replace(status, shadow_price=None) for name, status in better.constraints.items()}
    return replace(
        better, policy=first.policy, verdict="unverified", notes=(note,), checks=Checks(), constraints=constraints,
        sweep_course=None, alternatives=(), course=better.course and replace(better.course, costates=None),
    )  # fmt: skip


def _beats(one: Solution, other: Solution) -> bool:
    if one.cost is None or other.cost is None or not other.feasible:
        return one.feasible
    return one.cost < other.cost and not ties(one.cost, other.cost)


def _shapley(model: Model, solutions: Mapping[str, Solution]) -> tuple[dict[str, float] | None, tuple[str, ...]]:
    subsets = _combinations(model)
    unusable = [name for name in subsets if not solutions[name].feasible]
    if unusable:
        which = ", ".join(unusable[:5]) + (f" and {len(unusable) - 5} more" if len(unusable) > 5 else "")
        return None, (f"There are no Shapley values, since these failed or break a constraint: {which}.",)
    units = _interventions(model)
    cost = {
        frozenset(u for u in units if model.members(u, model.policy(name).optimised)): s.cost
        for name, s in solutions.items()
        if s.cost is not None and name in subsets
    }
    return shapley_values(units, cost), ()
