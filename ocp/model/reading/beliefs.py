"""The keys that say how well a parameter or an initial value is known."""

from collections.abc import Mapping
from typing import Any

from ocp.errors import suggestion
from ocp.model.distributions import SUPPORTS, Distribution
from ocp.model.reading.scope import Scope
from ocp.model.source import Key

BELIEFS = ("range", "fit", "distribution", "interval")


def read_beliefs(scope: Scope, key: Key, entry: Mapping[str, Any]) -> dict[str, Any]:
    """The fields `range`, `fit` and `distribution` of a Quantity."""
    spans = {name: scope.interval((*key, name), entry[name]) for name in ("range", "fit", "interval") if name in entry}
    for name in ("fit", "interval"):
        if name in spans and spans[name][0] == spans[name][1]:
            raise scope.source.error((*key, name), f"both ends are {spans[name][0]:g}. Write [low, high].")
    return {
        "range": spans.get("range"),
        "fit": spans.get("fit"),
        "distribution": _distribution(scope, key, entry, spans.get("interval")),
    }


def _distribution(
    scope: Scope, key: Key, entry: Mapping[str, Any], interval: tuple[float, float] | None
) -> Distribution | None:
    if "distribution" not in entry and interval is None:
        return None
    place = (*key, "distribution")
    family = scope.source.string(place, entry.get("distribution", ""))
    if family == "uniform":
        raise scope.source.error(place, "for a uniform distribution write range = [low, high] alone.")
    if family and family not in SUPPORTS:
        raise scope.source.error(place, f"unknown distribution '{family}'.{suggestion(family, SUPPORTS)}")
    if not family or interval is None:
        example = 'distribution = "lognormal", interval = [0.2, 0.5]'
        raise scope.source.error(key, f"a distribution and its 95 % interval go together, as in {example}.")
    lowest, highest = SUPPORTS[family]
    if not lowest < interval[0] < interval[1] < highest:
        where = "strictly between 0 and 1" if family == "beta" else "above 0"
        raise scope.source.error((*key, "interval"), f"the interval of a {family} distribution lies {where}.")
    return Distribution(family, *interval)
