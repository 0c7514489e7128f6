"""Dominance and incremental cost-effectiveness ratios (Weinstein, 1990; Karlsson and Johannesson, 1996)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

from ocp.solving.solution import AGREEMENT

# Total cost is flat at its minimum, so its parts are known only to about the square root of its own accuracy.
PARTS_AGREEMENT = math.sqrt(AGREEMENT)


@dataclass(frozen=True)
class Standing:
    """`status` is `frontier`, `dominated` or `extended-dominated`.

    On the frontier, `icer` is the extra spending per unit averted against `comparator`, the previous policy there.
    Off it, `beaten_by` is a policy that dominates this one, or the two whose mixture does.
    """

    status: str
    icer: float | None = None
    comparator: str | None = None
    beaten_by: tuple[str, ...] = ()


def ties(one: float, other: float) -> bool:
    return abs(one - other) <= AGREEMENT * max(abs(one), abs(other))


def levelled(values: Mapping[str, float]) -> dict[str, float]:
    """Each value lowered to the least of the group that it ties with. Groups do not chain."""
    levels: dict[str, float] = {}
    level = None
    for name in sorted(values, key=values.__getitem__):
        if level is None or not ties(level, values[name]):
            level = values[name]
        levels[name] = level
    return {name: levels[name] for name in values}


def merged(
    spending: Mapping[str, float], harm: Mapping[str, float], optimal_cost: Mapping[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    """Optima that the solver cannot tell apart all take the place of the first, lest its noise become a ratio."""
    levels = levelled(optimal_cost)
    places: dict[float, list[str]] = {}
    like = {name: name for name in spending}
    for name in (name for name in spending if name in levels):
        firsts = places.setdefault(levels[name], [])
        for first in firsts:
            if all(math.isclose(part[name], part[first], rel_tol=PARTS_AGREEMENT) for part in (spending, harm)):
                like[name] = first
                break
        else:
            firsts.append(name)
    return {name: spending[like[name]] for name in like}, {name: harm[like[name]] for name in like}


def standings(spending: Mapping[str, float], harm: Mapping[str, float]) -> dict[str, Standing]:
    """Each policy's place, from what it spends and the harm that it leaves. Policies that tie in both share one."""
    spent, left = levelled(spending), levelled(harm)
    point = {name: (Fraction(spent[name]), Fraction(left[name])) for name in spending}
    first = {where: name for name, where in reversed(point.items())}

    def ratio(a: tuple[Fraction, Fraction], b: tuple[Fraction, Fraction]) -> Fraction:
        return (b[0] - a[0]) / (a[1] - b[1])

    undominated: list[tuple[Fraction, Fraction]] = []
    for where in sorted(first):
        if not undominated or where[1] < undominated[-1][1]:
            undominated.append(where)
    hull: list[tuple[Fraction, Fraction]] = []
    for where in undominated:
        while len(hull) > 1 and ratio(hull[-2], hull[-1]) > ratio(hull[-1], where):
            hull.pop()
        hull.append(where)

    found = {where: Standing("frontier") for where in hull[:1]}
    for before, after in pairwise(hull):
        a, b = first[before], first[after]
        found[after] = Standing("frontier", (spending[b] - spending[a]) / (harm[a] - harm[b]), a)
        for where in undominated:
            if before < where < after:
                found[where] = Standing("extended-dominated", beaten_by=(a, b))
    for where in first.keys() - found.keys():
        better = next(other for other in [*hull, *undominated] if other[0] <= where[0] and other[1] <= where[1])
        found[where] = Standing("dominated", beaten_by=(first[better],))
    return {name: found[where] for name, where in point.items()}


def net_benefit(willingness_to_pay: float, averted: float, extra_cost: float) -> float:
    """Net monetary benefit (Stinnett and Mullahy, 1998)."""
    return willingness_to_pay * averted - extra_cost


def best_buys(spending: Mapping[str, float], harm: Mapping[str, float], willingness_to_pay: float) -> list[str]:
    """The frontier policy of the highest net benefit at this price of a unit averted, then any that tie with it."""
    frontier = [name for name, standing in standings(spending, harm).items() if standing.status == "frontier"]
    loss = {name: -net_benefit(willingness_to_pay, -harm[name], spending[name]) for name in frontier}
    return sorted((name for name in loss if ties(loss[name], min(loss.values()))), key=loss.__getitem__)
