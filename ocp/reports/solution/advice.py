"""A plan in plain words: what to do, what it costs and averts, which limit binds, the catch, and how sure we are."""

import math

from ocp.errors import SolveError
from ocp.formulas.expression import ZERO, symbol
from ocp.formulas.expression import names as names_in
from ocp.model.model import Model
from ocp.model.schedule import Schedule
from ocp.reports import style
from ocp.reports.digits import listed
from ocp.reports.document import Text
from ocp.reports.solution import aftermath, evidence, groups
from ocp.reports.solution.actions import actions
from ocp.reports.words import names
from ocp.reports.words.amounts import digits_to_tell_apart, money, percent, rounded
from ocp.simulation.aftermath import off_levels
from ocp.simulation.replay import replay
from ocp.solving.answers import answer
from ocp.solving.solution import AGREEMENT, Solution

MOST_OUTCOMES, MOST_LIMITS = 4, 3
_HOW_SURE = {
    "verified": "Two separate methods found this plan",
    "checked": "This plan passes the tests for an optimum, though the second method could not confirm it",
    "unverified": "One method found this plan, and no second one has checked it",
}


def doing_nothing(solution: Solution) -> Solution | None:
    """The same model and horizon with every control off. None if that is the plan, or cannot be simulated."""
    model, course = solution.model, solution.course
    if course is None or not (course.controls != off_levels(model)[:, None]).any():
        return None
    try:
        return answer(model, "none", "simulated", replay(model, Schedule.constant(off_levels(model), course.times[-1])))
    except SolveError:
        return None


def advice(solution: Solution, baseline: Solution | None) -> list[Text]:
    return [
        *_what_to_do(solution),
        Text(_cost(solution, baseline), lead="What it costs"),
        *_effects(solution, baseline),
        *_limits(solution),
        *aftermath.catch(solution),
        Text(how_sure(solution), lead="How sure"),
    ]


def saving(solution: Solution, baseline: Solution | None) -> str:
    """For example ", $1.48 bn (75 %) less than doing nothing"."""
    if baseline is None or baseline.cost is None or solution.cost is None or baseline is solution:
        return ""
    other, less = names.policy_words(solution.model, baseline.policy), baseline.cost - solution.cost
    if abs(less) <= AGREEMENT * abs(baseline.cost):
        return f", the same as {other}"
    share = f" ({percent(abs(less) / baseline.cost)})" if min(baseline.cost, solution.cost) > 0 else ""
    return f", {money(solution.model, abs(less))}{share} {'less' if less > 0 else 'more'} than {other}"


def _what_to_do(solution: Solution) -> list[Text]:
    model, course, controls = solution.model, solution.course, evidence.used_controls(solution)
    assert course is not None
    texts = [f"{actions(model, course.schedule, controls)}."] if controls else []
    texts += groups.order_sentences(solution, controls)
    if model.horizon.free and solution.verdict != "simulated":
        texts.append(f"The best time to end is {names.when(model, course.times[-1])}.")
    return [Text(" ".join(texts), lead="What is done" if solution.verdict == "simulated" else "What to do")] * bool(
        texts
    )


def _cost(solution: Solution, baseline: Solution | None) -> str:
    model, parts = solution.model, []
    if model.cost.spending.expr is not ZERO:
        parts.append(f"{money(model, solution.spending or 0.0)} is spent on the measures")
    if model.cost.care.expr is not ZERO:
        other = (
            f" ({money(model, baseline.care)} with {names.policy_words(model, baseline.policy)})"
            if baseline and baseline.care
            else ""
        )
        parts.append(f"care costs {money(model, solution.care or 0.0)}{other}")
    if any(part.expr is not ZERO for part in (model.cost.burden, model.cost.final, model.cost.peak)):
        harm = sum(part or 0.0 for part in (solution.burden, solution.final, solution.peak))
        valued = "the harm that remains is valued at" if harm >= 0 else "the gains are valued at"
        parts.append(f"{valued} {money(model, abs(harm))}")
    text = f"up to {names.when(model, solution.horizon or 0.0)}, {listed(parts or ['nothing'])}."
    text += " Together these are the total cost." if len(parts) > 1 else ""
    return text + ("" if model.cost_unit else " Costs are in the model's own units, since it names no currency.")


def _effects(solution: Solution, baseline: Solution | None) -> list[Text]:
    model, has_baseline = (
        solution.model,
        baseline is not None and baseline is not solution and baseline.cost is not None,
    )
    averted, others = [], []
    for name in style.by_family(model, model.outcomes)[:MOST_OUTCOMES]:
        members, words = model.members(name, model.outcomes) or [name], names.outcome_words(model, name)
        own = sum(solution.outcomes[member] for member in members)
        before = sum(baseline.outcomes[member] for member in members) if baseline and has_baseline else 0.0
        if before > own >= 0 and not math.isclose(before, own, rel_tol=AGREEMENT):
            digits = digits_to_tell_apart([before, before - own]) if own > 1e-4 * before else 3
            averted.append(f"{rounded(before - own, digits)} of the {rounded(before, digits)} {words}")
        elif before:
            others.append(f"{rounded(own)} {words} in place of {rounded(before)}")
        elif own or not has_baseline:
            others.append(f"{rounded(own)} {words}")
    rest = f"there are {listed(others)}." if others else ""
    if not averted or baseline is None:
        return [Text(rest, lead="What comes of it")] * bool(rest)
    text = f"{listed(averted)} that come with {names.policy_words(model, baseline.policy)}. {names.sentence(rest)}"
    return [Text(text.rstrip(), lead="What it averts")]


def _limits(solution: Solution) -> list[Text]:
    statuses = solution.constraints
    if broken := evidence.broken(solution):
        return [Text(f"these controls break {broken_limits(solution, broken)}.", True, "Limits")]
    binding = sorted((n for n, s in statuses.items() if s.active), key=lambda n: -abs(statuses[n].shadow_price or 0))
    texts = [_binding(solution, name) for name in binding[:MOST_LIMITS]]
    texts += [f"{len(binding) - MOST_LIMITS} more limits are reached."] * (len(binding) > MOST_LIMITS)
    if statuses and not binding:
        slack = [
            f"{limit_phrase(solution.model, n, s.limit)} (it comes to {rounded(s.value)})" for n, s in statuses.items()
        ]
        texts = [f"the plan stays clear of {listed(slack, MOST_LIMITS)}."]
    return [Text(" ".join([*texts[:1], *map(names.sentence, texts[1:])]), lead="Limits")] * bool(texts)


def limit_phrase(model: Model, name: str, limit: float) -> str:
    """For example "the limit of 2,500 on hospital beds"."""
    if _is_budget(model, name):
        return f"the budget of {money(model, limit, 6)}"
    kind = {"<=": "limit of {} on", ">=": "minimum of {} for", "==": "target of {} for"}
    bound = kind[model.constraints[name].relation].format(rounded(limit, _digits_of(limit)))
    return f"the {bound} {names.limit_words(model, name)}"


def _digits_of(limit: float) -> int:
    """All that a limit was written with, or three for one that a formula gives."""
    return next((digits for digits in range(3, 8) if float(f"{limit:.{digits}g}") == limit), 3)


def _is_budget(model: Model, name: str) -> bool:
    constraint = model.constraints[name]
    return constraint.left.written is symbol("spending") and (constraint.kind, constraint.relation) == ("total", "<=")


def broken_limits(solution: Solution, broken: list[str]) -> str:
    texts = []
    for name in broken:
        status = solution.constraints[name]
        value = rounded(status.value, digits_to_tell_apart([status.value, status.limit]))
        texts.append(f"{limit_phrase(solution.model, name, status.limit)}, with {value}")
    return listed(texts, MOST_LIMITS)


def _binding(solution: Solution, name: str) -> str:
    model, status = solution.model, solution.constraints[name]
    verb = "spends all of" if _is_budget(model, name) else "reaches"
    text = f"the plan {verb} {limit_phrase(model, name, status.limit)}."
    if not status.shadow_price:
        return text
    # A shadow price holds for small changes only, so the step is at most a hundredth of the limit.
    step = min(1.0, 10.0 ** math.floor(math.log10(abs(status.limit) / 100))) if status.limit else 0.01
    size = money(model, step) if _is_budget(model, name) else rounded(step)
    change = f"Each {size} {'more' if status.shadow_price < 0 else 'less'}"
    return f"{text} {change} would lower the total cost by {money(model, abs(status.shadow_price) * step, 2)}."


def shortfalls(solution: Solution) -> str:
    """What follows the policy's name, where it cannot keep a constraint."""
    model, texts = solution.model, []
    for name, shortfall in list(solution.unreachable.items())[:MOST_LIMITS]:
        constraint, words = model.constraints[name], names.limit_words(model, name)
        others = "" if shortfall.alone else " together with the other limits"
        if names_in(constraint.right.expr) <= model.values.keys():
            digits = digits_to_tell_apart([shortfall.nearest, shortfall.limit])
            nearest = (
                money(model, shortfall.nearest, digits)
                if _is_budget(model, name)
                else rounded(shortfall.nearest, digits)
            )
            need = "needs at least" if shortfall.nearest > shortfall.limit else "reaches at most"
            texts.append(f"cannot keep {limit_phrase(model, name, shortfall.limit)}{others}: it {need} {nearest}")
        else:
            texts.append(
                f"cannot keep the limit on {words}{others}: it misses by at least {rounded(abs(shortfall.nearest))}"
            )
    return "; and ".join(texts)


def how_sure(solution: Solution) -> str:
    if solution.verdict == "simulated":
        return "nothing was optimised, so this is simply what the model gives. Verdict: simulated."
    text = _HOW_SURE[solution.verdict]
    text += ". A wide search found none better" if solution.checks.starts else ". No other strategies were looked for"
    return (
        f"{text[0].lower()}{text[1:]}. That holds if the model and its values are right. Verdict: {solution.verdict}."
    )
