"""A comparison in plain words: which policy to choose, what it is worth, and what became of the others."""

import numpy as np

from ocp.errors import SolveError
from ocp.formulas.expression import ZERO, substitute, terms
from ocp.formulas.expression import names as names_in
from ocp.model.model import Model
from ocp.model.parts import discounted
from ocp.reports import style
from ocp.reports.comparison.uncertainty import chances
from ocp.reports.digits import listed
from ocp.reports.document import Text
from ocp.reports.solution import advice, aftermath, evidence
from ocp.reports.words import names
from ocp.reports.words.amounts import money, percent, rounded
from ocp.simulation.integrate import integrate
from ocp.simulation.quantities import defined
from ocp.simulation.replay import TOLERANCE
from ocp.solving.solution import Solution
from ocp.studies.comparison.result import Comparison, net_cost

# A simpler policy is worth naming if its total cost is within this share of the lowest.
NEARLY = 0.01
# With more policies of one kind than this, they are named and not described.
DESCRIBED = 3


def recommended(comparison: Comparison) -> str | None:
    return comparison.most_cost_effective or comparison.cheapest


def has_plane(comparison: Comparison) -> bool:
    cost = comparison.model.cost
    return comparison.effect is not None and not (cost.spending.expr is ZERO and cost.care.expr is ZERO)


def answer(comparison: Comparison) -> list[Text]:
    best, solutions = recommended(comparison), comparison.solutions
    if best is None:
        found = [Text("No policy has an answer that keeps every constraint.", warning=True)]
    else:
        *about, how_sure = advice.advice(solutions[best], solutions[comparison.against])
        found = [
            Text(_headline(comparison, best)),
            *about,
            *chances(comparison, best),
            *_value_for_money(comparison),
            how_sure,
        ]
    others = [*_postponing(comparison, best), *_ruled_out(comparison), *_failures(comparison)]
    return [*found, *others, *map(Text, comparison.all_notes)]


def ratio_words(comparison: Comparison, ratio: float) -> str:
    """An ICER with its currency and unit."""
    model = comparison.model
    return "saves money" if ratio < 0 else f"{money(model, ratio)} per {names.one_unit(model, comparison.effect or '')}"


def _words(comparison: Comparison, policies: list[str] | tuple[str, ...]) -> str:
    return listed([names.policy_words(comparison.model, name) for name in policies], 5)


def _headline(comparison: Comparison, best: str) -> str:
    model, solution = comparison.model, comparison.solutions[best]
    choice = names.policy_with_contents(model, best)
    cost = money(model, solution.cost or 0.0) + advice.saving(solution, comparison.solutions[comparison.against])
    among = " of those that keep the limits" * any(
        not s.feasible for s in comparison.solutions.values() if model.constraints
    )
    if comparison.willingness_to_pay is None:
        tied = comparison.assessments[best].tied_with
        text = f"The best option is {choice}. It has the lowest {advice.total_cost(solution)}{among}: {cost}."
    else:
        tied = tuple(comparison.best_buys[1:])
        price = ratio_words(comparison, comparison.willingness_to_pay)
        text = f"At {price} averted, the most cost-effective option{among} is {choice}. "
        text += f"Its {advice.total_cost(solution)} is {cost}."
    return text + (f" It ties with {_words(comparison, tied)}." if tied else "") + aftermath.in_headline(solution)


def _value_for_money(comparison: Comparison) -> list[Text]:
    texts = [*_steps(comparison), *_disagreement(comparison)] if has_plane(comparison) else []
    return advice.paragraph("Value for money", [*texts, *_simpler(comparison)])


def _steps(comparison: Comparison) -> list[str]:
    """The frontier, from the policy that takes the least money to the one that averts the most."""
    model, texts = comparison.model, list[str]()
    unit = names.one_unit(model, comparison.effect or "")
    for name in comparison.frontier_steps:
        row, policy = comparison.assessments[name], names.policy_with_contents(model, name)
        policy = names.policy_words(model, name) if name == recommended(comparison) else policy
        if (row.icer if row.icer is not None else row.acer or 0.0) < 0:
            texts.append(
                f"{policy} saves more money than it takes, against {_words(comparison, [comparison.against])}."
            )
        elif row.icer is not None and not texts:
            other = _words(comparison, [row.comparator or ""])
            texts.append(f"against {other}, {policy} costs {money(model, row.icer)} for each {unit} averted.")
        elif row.icer is not None:
            texts.append(f"going on to {policy} costs {money(model, row.icer)} for each further {unit} averted.")
    if len(texts) > DESCRIBED + 1:
        texts[DESCRIBED:] = [f"the table of cost-effectiveness has {len(texts) - DESCRIBED} more steps."]
    return texts


def _disagreement(comparison: Comparison) -> list[str]:
    """Why the lowest total cost and cost-effectiveness point to different policies, if they do."""
    model, cheapest, winners = comparison.model, comparison.cheapest, comparison.best_buys
    if cheapest is None:
        return []
    row, lowest = comparison.assessments[cheapest], names.policy_words(model, cheapest)
    rivals = winners[:1] if winners else list(row.beaten_by)
    if not rivals or {cheapest, *row.tied_with} & {*winners, *rivals}:
        return []
    own, rival = comparison.solutions[cheapest], comparison.solutions[rivals[0]]
    effect = names.outcome_words(model, comparison.effect or "")
    if winners:
        price = "and values harm by the model's own weights, not at this price"
        return [f"{lowest} has a lower total cost, because that counts {_what_else(own, rival)}, {price}."]
    if len(rivals) > 1:
        better = f"a mixture of {_words(comparison, rivals)} would do better than {lowest}"
    else:
        less, fewer = net_cost(own) - net_cost(rival), (comparison.harm_of(own) or 0) - (comparison.harm_of(rival) or 0)
        gains = [f"takes {money(model, less, 2)} less in money"] if less > 0 else []
        gains += [f"leaves {rounded(fewer, 2)} fewer {effect}"] if fewer > 0 else []
        better = f"{_words(comparison, rivals)} does better than {lowest}: it {listed(gains)}"
    return [
        f"judged by money and {effect} alone, {better}.",
        f"{lowest} still has the lowest total cost, because that also counts {_what_else(own, rival)}.",
    ]


def _what_else(cheapest: Solution, rival: Solution) -> str:
    """The part of the total, other than money, in which the cheapest policy gains most."""
    model = cheapest.model
    written = terms(model.cost.burden.written)
    parts = defined(model)
    gains = {
        "what is left at the end": (rival.final or 0.0) - (cheapest.final or 0.0),
        "the height of the peak": (rival.peak or 0.0) - (cheapest.peak or 0.0),
    }
    rates = [formula.expr for formula in model.equations.values()]
    rates += [discounted(term, model.cost) for term in substitute(written, parts)]
    try:
        own, other = (
            integrate(model, rates, s.course.schedule, np.unique(s.course.times), TOLERANCE)[len(model.states) :, -1]
            for s in (cheapest, rival)
            if s.course
        )
    except SolveError:
        return "the whole burden"
    for term, gain in zip(written, other - own, strict=True):
        counted = style.by_family(model, [name for name in (*model.states, *parts) if name in names_in(term)])
        key = listed([_counted(model, name) for name in counted], 3) or "the whole burden"
        gains[key] = gains.get(key, 0.0) + gain
    return max(gains, key=gains.__getitem__)


def _counted(model: Model, name: str) -> str:
    """For example "aware people", for a state that is described as "aware"."""
    entry, words = names.entry_of(model, name), names.described(model, name)
    return f"{words} {entry.unit}" if entry.description and entry.unit.isalpha() and " " not in words else words


def _simpler(comparison: Comparison) -> list[str]:
    model, best = comparison.model, recommended(comparison)
    if best is None or best != comparison.cheapest or not (lowest := comparison.solutions[best].cost):
        return []
    count = len(model.policy(best).optimised)
    for name, solution in comparison.solutions.items():
        share = ((solution.cost or 0.0) - lowest) / abs(lowest)
        is_tied = name in comparison.assessments[best].tied_with
        if solution.feasible and share <= NEARLY and len(model.policy(name).optimised) < count and not is_tied:
            return [
                f"{_words(comparison, [name])} has fewer measures, and its total cost is only {percent(share)} higher."
            ]
    return []


def _postponing(comparison: Comparison, best: str | None) -> list[Text]:
    """The other policies that have a catch after the horizon."""
    solutions = comparison.solutions
    late = [name for name, s in solutions.items() if name != best and s.feasible and aftermath.has_catch(s)]
    if not late:
        return []
    if best and aftermath.has_catch(solutions[best]):
        text = f"{_words(comparison, late)} {'have' if len(late) > 1 else 'has'} the same catch."
    else:
        more = f" The same kind of catch comes with {_words(comparison, late[1:])}." if late[1:] else ""
        text = f"{_words(comparison, late[:1])} {aftermath.what_follows(solutions[late[0]])}{more} {aftermath.MEND}"
    return [Text(text, warning=True, lead="Other options")]


def _ruled_out(comparison: Comparison) -> list[Text]:
    """The policies that break a limit or cannot keep one, gathered by limit."""
    model, by_limit = comparison.model, dict[str, list[str]]()
    for policy, solution in comparison.solutions.items():
        words = names.policy_words(model, policy)
        for name in evidence.broken(solution):
            status = solution.constraints[name]
            found = by_limit.setdefault(advice.limit_phrase(model, name, status.limit), [])
            value, often = (
                advice.beside_limit(model, name, status.value, status.limit),
                advice.how_often(solution, name),
            )
            found.append(f"{words} holds it {often}" if often else f"{words} comes to {value}")
        for name, shortfall in solution.unreachable.items():
            found = by_limit.setdefault(advice.limit_phrase(model, name, shortfall.limit), [])
            found.append(f"{words} {advice.need(model, name, shortfall)}")
    texts = [f"against {limit}, {listed(found, DESCRIBED)}." for limit, found in by_limit.items()]
    if len(texts) > DESCRIBED:
        texts[DESCRIBED:] = ["the table of constraints has the rest."]
    return advice.paragraph("Ruled out", texts)


def _failures(comparison: Comparison) -> list[Text]:
    failed = [name for name, s in comparison.solutions.items() if s.verdict == "failed" and not s.unreachable]
    if not failed:
        return []
    text = f"no trustworthy answer was found for {_words(comparison, failed)}, so a better option may be missing here."
    unknown = " Without that baseline, savings and amounts averted are unknown." * (comparison.against in failed)
    return [Text(f"{text} The notes say why.{unknown}", warning=True, lead="Failed")]
