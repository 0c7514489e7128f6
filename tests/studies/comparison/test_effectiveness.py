import csv
from fractions import Fraction
from itertools import combinations, pairwise, permutations
from pathlib import Path
from statistics import fmean

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ocp.studies.comparison.effectiveness import best_buys, levelled, merged, standings
from ocp.studies.comparison.shapley import shapley_values

planes = st.lists(st.tuples(st.integers(0, 12), st.integers(0, 12)), min_size=1, max_size=8)


def by_name(points):
    return tuple({f"p{index}": float(point[axis]) for index, point in enumerate(points)} for axis in (0, 1))


def test_the_frontier_of_the_reference_costs():
    with (Path(__file__).parents[3] / "data" / "policy_costs.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["model"] == "dengue_information"]
    found = standings(*({row["policy"]: float(row[key]) for row in rows} for key in ("spending", "infections")))
    assert {name: standing.status for name, standing in found.items()} == {
        **dict.fromkeys(["none", "F", "C"], "frontier"),
        **dict.fromkeys("BDEG", "dominated"),
        "A": "extended-dominated",
    }
    assert (found["F"].icer, found["F"].comparator) == (pytest.approx(0.103, abs=5e-4), "none")
    assert (found["C"].icer, found["C"].comparator) == (pytest.approx(2.46, abs=5e-3), "F")


@given(planes)
def test_the_frontier_is_what_wins_at_some_willingness_to_pay(points):
    slopes = {Fraction(b[0] - a[0], a[1] - b[1]) for a, b in combinations(points, 2) if a[1] != b[1]}
    prices = sorted({Fraction(1, 1000), Fraction(1000)} | {slope for slope in slopes if slope > 0})
    winners = set()
    for price in [*prices, *((a + b) / 2 for a, b in pairwise(prices))]:
        least = min(spent + price * harm for spent, harm in points)
        winners |= {point for point in points if point[0] + price * point[1] == least}
    for point, standing in zip(points, standings(*by_name(points)).values(), strict=True):
        dominated = any(other != point and other[0] <= point[0] and other[1] <= point[1] for other in points)
        assert standing.status == (
            "frontier" if point in winners else "dominated" if dominated else "extended-dominated"
        )


@given(planes, st.integers(0, 60))
def test_the_best_buy_has_the_highest_net_benefit(points, quarters):
    spending, harm = by_name(points)
    loss = {name: spending[name] + quarters / 4 * harm[name] for name in spending}
    assert loss[best_buys(spending, harm, quarters / 4)[0]] == min(loss.values())


def test_noise_makes_no_ratio():
    found = standings({"a": 0, "b": 100, "c": 100.0001}, {"a": 50, "b": 10.00001, "c": 10})
    assert found["b"] == found["c"]
    assert found["c"].icer == pytest.approx(2.5)


def test_ties_are_within_one_part_in_100_000_and_do_not_chain():
    assert len(set(levelled({"D": 1381622.89, "C": 1381675.45}).values())) == 2
    assert levelled({"a": 1, "b": 1 + 8e-6, "c": 1 + 16e-6}) == {"a": 1, "b": 1, "c": 1 + 16e-6}


def test_optima_of_one_cost_are_one_point_unless_their_parts_differ():
    spending, harm = {"a": 100, "b": 100.1, "c": 100.1, "d": 120}, {"a": 50, "b": 49.95, "c": 49.95, "d": 30}
    found = merged(spending, harm, {"a": 1000, "b": 1000.001, "c": 1001, "d": 1000})
    assert found == (spending | {"b": 100}, harm | {"b": 50})


def test_a_runaway_policy_makes_no_ties_among_the_others():
    assert levelled({"none": 1e20, "a": 10, "b": 20}) == {"none": 1e20, "a": 10, "b": 20}


@given(st.lists(st.integers(-100, 100), min_size=16, max_size=16))
def test_a_shapley_value_is_the_mean_saving_over_every_order(costs):
    subsets = [frozenset(subset) for size in range(5) for subset in combinations("abcd", size)]
    cost = dict(zip(subsets, costs, strict=True))
    for control, value in shapley_values("abcd", cost).items():
        before = [frozenset(order[: order.index(control)]) for order in permutations("abcd")]
        assert value == pytest.approx(fmean(cost[subset] - cost[subset | {control}] for subset in before), abs=1e-9)
