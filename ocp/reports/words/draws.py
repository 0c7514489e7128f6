"""The spread of a result in plain words."""

import numpy as np

from ocp.model.model import Model
from ocp.reports.digits import listed
from ocp.reports.document import Text
from ocp.reports.words import names
from ocp.reports.words.amounts import digits_to_tell_apart, money, percent, rounded
from ocp.simulation.draws.uncertainty import Information, Uncertainty
from ocp.solving.solution import AGREEMENT, Solution

# A parameter is named if knowing it alone gives this share of what knowing everything would.
WORTH_NAMING = 0.1
AT_OWN_VALUES = "at the model's own values"


def in_draws(share: float) -> str:
    """For example "90 % of the draws"."""
    return f"{'none' if share == 0 else 'all' if share == 1 else percent(share)} of the draws"


def varies(spread: Uncertainty, constraint: str) -> bool:
    limit = spread.replays.limits[constraint]
    return bool(np.ptp(limit.value - limit.limit) > 1e-7 * limit.size.max())


def spread_of(solution: Solution) -> list[Text]:
    model, spread = solution.model, solution.uncertainty
    if spread is None:
        return []
    drawn = listed(list(spread.sample.given), 6)
    text = f"the amounts here are means over {spread.draws:,} draw{'s' * (spread.draws > 1)} of {drawn}."
    ranges = [
        f"the {names.outcome_words(model, name)} between {rounded(interval.low)} and {rounded(interval.high)}"
        for name, interval in list(spread.outcomes.items())[:1]
    ]
    low, high = spread.cost.low, spread.cost.high
    if high - low > AGREEMENT * abs(high):
        digits = digits_to_tell_apart([low, high])
        ranges.insert(0, f"the total cost between {money(model, low, digits)} and {money(model, high, digits)}")
    text += f" The middle 95 % of them put {listed(ranges)}." if ranges and spread.draws > 1 else ""
    warnings = [Text(note, warning=True, lead="Check the draws") for note in spread.sample.notes]
    return [Text(text + _beside_nominal(solution, spread), lead="Uncertainty"), *warnings]


def _beside_nominal(solution: Solution, spread: Uncertainty) -> str:
    model, nominal = solution.model, spread.nominal
    if nominal is None or spread.nominal_plan_cost is None:
        return ""
    more = spread.nominal_plan_cost - spread.cost.mean
    cost = f"cost {money(model, abs(more), 2)} {'more' if more > 0 else 'less'}"
    cost = "cost about the same" if abs(more) <= 1e-3 * abs(spread.cost.mean) else cost
    broken = [
        f"the limit on {names.limit_words(model, name)} in {in_draws(1 - limit.share)}"
        for name, limit in nominal.replays.limits.items()
        if not limit.status(model.constraints[name]).satisfied
    ]
    breaks = f", {'and' if more > 0 else 'but'} break {listed(broken, 2)}" if broken else ""
    return f" A plan made for the model's own values alone would {cost}{breaks}."


def worth_knowing(model: Model, saving: float, cost: float, information: Information | None) -> list[Text]:
    """`saving` is what perfect knowledge would take off the mean `cost`."""
    share = f" ({percent(saving / cost)})" if cost > 0 else ""
    text = f"knowing the true values before planning would save {money(model, saving, 2)}{share}."
    if saving <= AGREEMENT * abs(cost):
        text = "knowing the true values before planning would save next to nothing."
    elif information:
        parts = [
            f"{names.described(model, name)} alone would save about {money(model, value, 2)}"
            for name, value in information.by_parameter.items()
            if value >= WORTH_NAMING * saving
        ]
        text += f" Knowing {listed(parts, 3)}." if parts else " No single value was found to account for much of that."
    if information and information.failed:
        text += f" The saving may be larger: {information.failed} of the draws could not be solved on their own."
    return [Text(text, lead="Worth finding out")]
