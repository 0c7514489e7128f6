"""Policies against each other in each draw: a probabilistic sensitivity analysis (Briggs et al., 2006)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.formulas.numeric import Array
from ocp.solving.solution import AGREEMENT, Solution

if TYPE_CHECKING:
    from ocp.simulation.draws.uncertainty import Interval

# Acceptability is given at about this many prices, up to this multiple of the highest ICER or the price that was given.
PRICES, BEYOND = 40, 2.0


@dataclass(frozen=True)
class Gains:
    """A policy against the baseline, draw by draw."""

    saving: Interval | None = None
    averted: Interval | None = None
    net_benefit: Interval | None = None


@dataclass(frozen=True)
class Acceptability:
    """At one price of a unit averted: the `probability` that each policy has the highest net benefit.

    `best` has the highest mean net benefit. Choosing among the same plans with the true values known would add
    `value_of_information` to that.
    """

    willingness_to_pay: float
    probability: Mapping[str, float]
    best: str
    value_of_information: float


@dataclass(frozen=True, eq=False)
class Choice:
    """`cloud[policy]` has what it averts and what more it costs in money than the baseline, as (2, draw).

    `perfect_information_cost` is the mean cost if each draw had its own best policy, and its own plan under that.
    """

    draws: int
    cheapest: Mapping[str, float]
    gains: Mapping[str, Gains]
    cloud: Mapping[str, Array]
    acceptability: Sequence[Acceptability]
    perfect_information_cost: float | None

    def to_dict(self) -> dict[str, Any]:
        return {
            "draws": self.draws,
            "cheapest": dict(self.cheapest),
            "perfect_information_cost": self.perfect_information_cost,
        }


def with_chances(solutions: Mapping[str, Solution]) -> dict[str, Solution]:
    """Each with its chance of being the cheapest. A policy that breaks a constraint cannot be chosen, and has none."""
    costs = {name: s.uncertainty.replays.cost for name, s in solutions.items() if s.uncertainty and s.feasible}
    chances = _chances_of_least(costs)
    return {
        name: replace(s, uncertainty=replace(s.uncertainty, cheapest=chances.get(name, 0.0))) if s.uncertainty else s
        for name, s in solutions.items()
    }


def choice_among(
    solutions: Mapping[str, Solution],
    against: str,
    effect: str | None,
    open_to_choice: Sequence[str],
    price: float | None,
    ratios: Sequence[float],
) -> Choice | None:
    """Acceptability is among the policies `open_to_choice`, at prices that cover `price` and the ICERs in `ratios`."""
    spreads = {name: solution.uncertainty for name, solution in solutions.items() if solution.uncertainty}
    if not spreads:
        return None
    from ocp.simulation.draws.uncertainty import Interval

    replays = {name: spread.replays for name, spread in spreads.items()}
    money = {name: own.totals["spending"] + own.totals["care"] for name, own in replays.items()}
    harm = {name: own.outcomes.get(effect, own.totals["burden"]) for name, own in replays.items() if effect}
    gains, cloud = {}, {}
    for name in replays if against in replays else ():
        gains[name] = Gains(Interval.of(replays[against].cost - replays[name].cost))
        if effect:
            averted, extra = cloud[name] = np.array([harm[against] - harm[name], money[name] - money[against]])
            benefit = None if price is None else Interval.of(price * averted - extra)
            gains[name] = replace(gains[name], averted=Interval.of(averted), net_benefit=benefit)
    points = [
        _acceptability(each, {name: each * harm[name] + money[name] for name in open_to_choice})
        for each in (_prices(price, ratios, cloud) if open_to_choice else ())
    ]
    cheapest = {name: spread.cheapest or 0.0 for name, spread in spreads.items()}
    return Choice(
        next(iter(spreads.values())).draws, cheapest, gains, cloud, points, _with_perfect_information(solutions)
    )


def _chances_of_least(losses: Mapping[str, Array]) -> dict[str, float]:
    """Policies that tie in a draw share it."""
    if not losses:
        return {}
    table = np.array(list(losses.values()))
    least = table.min(axis=0)
    wins = table <= least + AGREEMENT * np.abs(least)
    return dict(zip(losses, (wins / wins.sum(axis=0)).mean(axis=1).tolist(), strict=True))


def _acceptability(price: float, losses: Mapping[str, Array]) -> Acceptability:
    best = min(losses, key=lambda name: losses[name].mean())
    regret = losses[best] - np.min(list(losses.values()), axis=0)
    return Acceptability(price, _chances_of_least(losses), best, float(regret.mean()))


def _prices(price: float | None, ratios: Sequence[float], cloud: Mapping[str, Array]) -> list[float]:
    """Round steps from zero. Where a policy saves money and harm alike, the cloud's own slope gives the scale."""
    slopes = [np.abs(extra).mean() / np.abs(averted).mean() for averted, extra in cloud.values() if averted.any()]
    top = BEYOND * (max(price or 0.0, *ratios, 0.0) or max(slopes, default=0.0) or 1.0)
    decade = 10.0 ** math.floor(math.log10(top / PRICES))
    step = next(factor * decade for factor in (1, 2, 5, 10) if top <= 1.5 * PRICES * factor * decade)
    steps = [float(f"{count * step:.12g}") for count in range(math.ceil(top / step) + 1)]
    return sorted({*steps, *([] if price is None else [float(price)])})


def _with_perfect_information(solutions: Mapping[str, Solution]) -> float | None:
    """The cheapest policy's mean cost, less the mean of what each solved draw would save."""
    informed = [
        (s.uncertainty, s.uncertainty.information)
        for s in solutions.values()
        if s.uncertainty and s.uncertainty.information
    ]
    if not informed:
        return None
    best, information = min(informed, key=lambda pair: pair[0].cost.mean)
    lowest = np.min([spread.replays.cost[own.solved] - own.regrets for spread, own in informed], axis=0)
    return best.cost.mean - float(information.weights @ (best.replays.cost[information.solved] - lowest))
