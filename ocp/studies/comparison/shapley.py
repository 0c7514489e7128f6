"""Each control's share of the saving (Shapley, 1953)."""

import math
from collections.abc import Mapping, Sequence


def shapley_values(controls: Sequence[str], cost: Mapping[frozenset[str], float]) -> dict[str, float]:
    """What adding each control saves, averaged over every order of adding them. `cost` has every subset."""
    count = len(controls)
    return {
        control: math.fsum(
            (cost[subset] - cost[subset | {control}]) / (count * math.comb(count - 1, len(subset)))
            for subset in cost
            if control not in subset
        )
        for control in controls
    }
