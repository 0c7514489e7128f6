"""A plan in plain words: what to do, what it costs and averts, which limit binds, the catch, and how sure we are."""

import math
from dataclasses import replace

from ocp.errors import SolveError
from ocp.formulas.expression import ZERO, symbol
from ocp.formulas.expression import names as names_in
from ocp.model.draws import OWN_VALUES
from ocp.model.model import Model
from ocp.reports import style
from ocp.reports.digits import listed
from ocp.reports.document import Text
from ocp.reports.solution import aftermath, evidence, groups
from ocp.reports.solution.actions import actions
from ocp.reports.words import names
from ocp.reports.words.amounts import digits_to_tell_apart, money, percent, rounded
from ocp.reports.words.draws import in_draws, spread_of, varies
from ocp.simulation.aftermath import off_levels, then_off
from ocp.simulation.draws.replays import replay_draws
from ocp.solving.solution import AGREEMENT, Shortfall, Solution
from ocp.studies.planning.totals import under_the_same

MOST_OUTCOMES, MOST_LIMITS = 4, 3
_HOW_SURE = {
    "verified": "Two separate methods found this plan",
    "checked": "This plan passes the tests for an optimum, though the second method could not confirm it",
    "unverified": "One method found this plan, and no second one has checked it",
}


def doing_nothing(solution: Solution) -> Solution | None:
    """The same horizon, draws and past, with every control off. None if that is the plan, or cannot be simulated."""
    model, course = solution.model, solution.course
    if course is None or not (course.schedule.after(solution.past).values != off_levels(model)[:, None]).any():
        return None
    try:
        return under_the_same(solution, then_off(model, course.schedule, solution.past, course.times[-1]), "none")
    except SolveError:
        return None


def advice(solution: Solution, baseline: Solution | None) -> list[Text]:
    return [
        *_so_far(solution),
        *_what_to_do(solution),
        Text(_cost(solution, baseline), lead="What it costs"),
        *_effects(solution, baseline),
        *_limits(solution),
        *spread_of(solution),
        *aftermath.catch(solution),
        Text(how_sure(solution), lead="How sure"),
    ]


def total_cost(solution: Solution) -> str:
    return "mean total cost" if solution.uncertainty else "total cost"


def saving(solution: Solution, baseline: Solution | None) -> str:
    """For example ", which is $1.48 bn (75 %) less than doing nothing"."""
    if baseline is None or baseline.cost is None or solution.cost is None or baseline is solution:
        return ""
    other, less = names.policy_words(solution.model, baseline.policy), baseline.cost - solution.cost
    if abs(less) <= AGREEMENT * abs(baseline.cost):
        return f", the same as {other}"
    share = f" ({percent(abs(less) / baseline.cost)})" if min(baseline.cost, solution.cost) > 0 else ""
    return f", which is {money(solution.model, abs(less))}{share} {'less' if less > 0 else 'more'} than {other}"


def _so_far(solution: Solution) -> list[Text]:
    model, after = solution.model, solution.after
    if after is None:
        return []
    now = names.when(model, after.time)
    texts = [f"the measures up to {now} are kept, and count in every total. “Doing nothing” means stopping then."]
    for name in list(dict.fromkeys([*after.resumed, *after.broken_before]))[:MOST_LIMITS]:
        limit = limit_phrase(model, name, solution.constraints[name].limit)
        if name not in after.resumed:
            texts.append(f"{limit} was broken before then{', in too many of the draws' * bool(solution.uncertainty)}.")
        elif after.resumed[name] >= (solution.horizon or 0.0):
            texts.append(f"no way was found to get back under {limit}, so the plan only holds the excess down.")
        else:
            again, worst = names.when(model, after.resumed[name]), _overshoot(solution, name)
            texts.append(f"after that past, {limit} is broken whatever is done{worst}. It counts again from {again}.")
    return [replace(text, warning=len(texts) > 1) for text in paragraph("Already done", texts)]


def _overshoot(solution: Solution, name: str) -> str:
    """How far a cap is passed in the part of the plan that is still to come."""
    model, spread = solution.model, solution.uncertainty
    assert solution.course is not None
    draws = spread.sample if spread else OWN_VALUES
    limit = replay_draws(model, solution.course.schedule, draws, since={name: solution.past}).limits[name]
    worst = int(limit.excess.argmax())
    value = beside_limit(model, name, float(limit.value[worst]), float(limit.limit[worst]))
    return f", in {in_draws(1 - limit.share)}, and at worst reaches {value}" if spread else f", and reaches {value}"


def _counted(solution: Solution, name: str) -> str:
    """The limit, with the time from which it is judged if that is not the start."""
    model, since = solution.model, solution.after.counted_from.get(name) if solution.after else None
    limit = limit_phrase(model, name, solution.constraints[name].limit)
    return limit if since is None else f"{limit} from {names.when(model, since)} on"


def _what_to_do(solution: Solution) -> list[Text]:
    model, course, controls = solution.model, solution.course, evidence.used_controls(solution)
    assert course is not None
    texts = [f"{actions(model, course.schedule, controls, solution.past)}."] if controls else []
    texts += groups.order_sentences(solution, controls)
    if model.horizon.free and solution.verdict != "simulated":
        texts.append(f"The best time to end is {names.when(model, course.times[-1])}.")
    return paragraph("What is done" if solution.verdict == "simulated" else "What to do", texts)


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
    text = f"{listed(parts or ['nothing'])}, up to {names.when(model, solution.horizon or 0.0)}."
    text += " Together these are the total cost." if len(parts) > 1 else ""
    return text + ("" if model.cost_unit else " Costs are in the model's own units, since it names no currency.")


def _effects(solution: Solution, baseline: Solution | None) -> list[Text]:
    model = solution.model
    has_baseline = baseline is not None and baseline is not solution and baseline.cost is not None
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
    other, end = names.policy_words(model, baseline.policy), names.when(model, solution.horizon or 0.0)
    text = f"{listed(averted)} that come with {other}, up to {end}. {names.sentence(rest)}"
    return [Text(text.rstrip(), lead="What it averts")]


def _limits(solution: Solution) -> list[Text]:
    statuses = solution.constraints
    if broken := evidence.broken(solution):
        return [Text(f"these controls break {broken_limits(solution, broken)}.", True, "Limits")]
    binding = sorted((n for n, s in statuses.items() if s.active), key=lambda n: -abs(statuses[n].shadow_price or 0))
    texts = [_binding(solution, name) for name in binding[:MOST_LIMITS]]
    texts += [f"{len(binding) - MOST_LIMITS} more limits are reached."] * (len(binding) > MOST_LIMITS)
    uncertain = [name for name in statuses if name not in binding and how_often(solution, name)]
    texts += [f"the plan keeps {_counted(solution, n)} {how_often(solution, n)}." for n in uncertain[:MOST_LIMITS]]
    if statuses and not texts:
        slack = [f"{_counted(solution, n)} (it comes to {rounded(s.value)})" for n, s in statuses.items()]
        texts = [f"the plan stays clear of {listed(slack, MOST_LIMITS)}."]
    return paragraph("Limits", texts)


def how_often(solution: Solution, name: str) -> str:
    """For example "in 90 % of the draws". Nothing, if the draws do not matter to this constraint."""
    spread = solution.uncertainty
    return f"in {in_draws(spread.kept[name])}" if spread and varies(spread, name) else ""


def limit_phrase(model: Model, name: str, limit: float) -> str:
    """For example "the limit of 2,500 on hospital beds"."""
    if _is_budget(model, name):
        return f"the budget of {money(model, limit, 6)}"
    if not names_in(model.constraints[name].right.expr) <= model.values.keys():
        return f"the limit on {names.limit_words(model, name)}"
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
        value = beside_limit(solution.model, name, status.value, status.limit)
        often = how_often(solution, name)
        how = f"which holds {often}" if often else f"with {value}"
        texts.append(f"{limit_phrase(solution.model, name, status.limit)}, {how}")
    return listed(texts, MOST_LIMITS)


def _binding(solution: Solution, name: str) -> str:
    model, status = solution.model, solution.constraints[name]
    verb = "spends all of" if _is_budget(model, name) else "reaches"
    text = f"the plan {verb} {_counted(solution, name)}."
    if often := how_often(solution, name):
        text = f"the plan keeps {_counted(solution, name)} {often}, and only just in the hardest."
    if not status.shadow_price:
        return text
    # A shadow price holds for small changes only, so the step is at most a hundredth of the limit.
    step = min(1.0, 10.0 ** math.floor(math.log10(abs(status.limit) / 100))) if status.limit else 0.01
    size = money(model, step) if _is_budget(model, name) else rounded(step)
    change = f"Each {size} {'more' if status.shadow_price < 0 else 'less'}"
    change += "" if _is_budget(model, name) else " on that limit"
    return f"{text} {change} would lower the total cost by {money(model, abs(status.shadow_price) * step, 2)}."


def shortfalls(solution: Solution) -> str:
    """What follows the policy's name, where it cannot keep a constraint."""
    model, missed = solution.model, list(solution.unreachable.items())[:MOST_LIMITS]
    shares = [f"{limit_phrase(model, n, s.limit)} in {in_draws(s.share)}" for n, s in missed if s.share is not None]
    if shares and len(model.constraints) > 1:
        return f"cannot keep its limits together: the best plan that was found keeps {listed(shares)}"
    return "; and ".join(
        f"cannot keep {limit_phrase(model, name, shortfall.limit)}: it {need(model, name, shortfall)}"
        for name, shortfall in missed
    )


def need(model: Model, name: str, shortfall: Shortfall) -> str:
    """For example "needs at least 3,100"."""
    others = "" if shortfall.alone else " if the other limits hold"
    if shortfall.share is not None:
        aim = "" if shortfall.alone else " for all the limits"
        return f"holds it in {in_draws(shortfall.share)} under the best plan that was found{aim}"
    if not names_in(model.constraints[name].right.expr) <= model.values.keys():
        return f"misses by at least {rounded(abs(shortfall.nearest))}{others}"
    verb = "needs at least" if shortfall.nearest > shortfall.limit else "reaches at most"
    return f"{verb} {beside_limit(model, name, shortfall.nearest, shortfall.limit)}{others}"


def beside_limit(model: Model, name: str, value: float, limit: float) -> str:
    """A constraint's value, with enough digits to tell it from its limit."""
    digits = digits_to_tell_apart([value, limit])
    return money(model, value, digits) if _is_budget(model, name) else rounded(value, digits)


def paragraph(lead: str, sentences: list[str]) -> list[Text]:
    """Nothing, if there are no sentences. The first one runs on from the lead."""
    return [Text(" ".join([sentences[0], *map(names.sentence, sentences[1:])]), lead=lead)] if sentences else []


def how_sure(solution: Solution) -> str:
    if solution.verdict == "simulated":
        return "nothing was optimised, so this is simply what the model gives. Verdict: simulated."
    text = _HOW_SURE[solution.verdict]
    text += ". A wide search found none better" if solution.checks.starts else ". No other strategies were looked for"
    spread = solution.uncertainty
    if spread and (used := spread.scenarios + spread.hard_draws) < spread.draws:
        text += f". It was made from {used} of the draws, and tested on all"
    premise = "the model is right and the draws cover the truth" if spread else "the model and its values are right"
    return f"{text[0].lower()}{text[1:]}. That holds if {premise}. Verdict: {solution.verdict}."
