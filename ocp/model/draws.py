"""Many sets of values for a model's uncertain parameters and initial values."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral

import numpy as np

from ocp import input_sizes
from ocp.errors import InputError
from ocp.formulas.numeric import Array
from ocp.model.distributions import Distribution
from ocp.model.model import Model

# This many draws show the range in which a value is likely to lie.
MANY = 20
# So many negative values are exceptions, however small the table.
FEW = 2


@dataclass(frozen=True, eq=False)
class Draws:
    """Each array has one entry for each draw. `numbers` count the draws from 1, as messages name them.

    `given` has what was drawn. `values` adds every parameter and initial value that follows from that.
    """

    given: Mapping[str, Array] = field(default_factory=dict)
    values: Mapping[str, Array] = field(default_factory=dict)
    numbers: Array = field(default_factory=lambda: np.ones(1, dtype=int))
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.numbers)

    def take(self, which: Sequence[int] | Array) -> Draws:
        rows = np.asarray(which, dtype=int)
        given, values = ({name: column[rows] for name, column in part.items()} for part in (self.given, self.values))
        return replace(self, given=given, values=values, numbers=self.numbers[rows])

    def values_of(self, index: int) -> dict[str, float]:
        return {name: float(column[index]) for name, column in self.values.items()}


# A single draw in which nothing is drawn.
OWN_VALUES = Draws()


def sampled(model: Model, count: int, seed: int) -> Draws:
    """A Latin hypercube (McKay, Beckman and Conover, 1979) of the model's own distributions and ranges."""
    if not 1 <= count <= input_sizes.DRAWS:
        raise InputError(f"The count of draws must be from 1 to {input_sizes.DRAWS:,}, not {count}.")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"The seed must be a whole number of at least 0, not {seed!r}.")
    given = {}
    for name, quantity in {**model.parameters, **model.states}.items():
        belief = quantity.distribution or (Distribution("uniform", *quantity.range) if quantity.range else None)
        if belief and belief.low < belief.high:
            # Each name has a stream of its own, so that its draws stay the same when another becomes uncertain.
            rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
            given[name] = belief.frozen().ppf((rng.permutation(count) + rng.uniform(size=count)) / count)
    if not given:
        raise InputError(
            f"{model.file.origin}: there is nothing to draw, since no value has a `range` or a `distribution`. "
            "Add one, as in beta = { value = 0.3, range = [0.2, 0.4] }, or give a table of draws."
        )
    return completed(model, given, lambda index: f"{model.file.origin}, draw {index + 1}")


def completed(model: Model, given: Mapping[str, Array], place: Callable[[int], str]) -> Draws:
    """With the values that follow from the given ones. `place` names a draw in a message."""
    values = {name: value for name, value in model.all_values_with(given).items() if np.ndim(value)}
    for name, column in values.items():
        for index in np.flatnonzero(~np.isfinite(column))[:1]:
            raise InputError(f"{place(index)}: with these values, {name} is undefined or infinite.")
        for index in np.flatnonzero(column < 0)[:1] if model.epidemic and name in model.states else ():
            raise InputError(f"{place(index)}: with these values, {name} starts at {column[index]:.6g}, below zero.")
    try:
        first = model.with_values({name: float(column[0]) for name, column in given.items()})
    except InputError as error:
        raise InputError(f"{place(0)}: {error}") from None
    numbers = np.arange(len(next(iter(given.values())))) + 1
    return Draws(
        given,
        values,
        numbers,
        (*_on_signs(model, given), *_on_own_values(model, given), *_on_the_plan(model, first, values)),
    )


def _on_signs(model: Model, given: Mapping[str, Array]) -> list[str]:
    """A value that is often negative can take either sign. One that seldom is, or always, is likely to be a slip."""
    quantities = {**model.parameters, **model.states}
    negatives = {name: np.count_nonzero(column < 0) for name, column in given.items()}
    return [
        f"{name} is negative in {count:,} of the draws. Check that the model means this."
        for name, count in negatives.items()
        if quantities[name].value > 0 and count and not max(len(given[name]) / 4, FEW) < count < len(given[name])
    ]


def _on_own_values(model: Model, given: Mapping[str, Array]) -> list[str]:
    own = {name: quantity.value for name, quantity in {**model.parameters, **model.states}.items()}
    outside = [
        name for name, column in given.items() if len(column) >= MANY and not column.min() <= own[name] <= column.max()
    ]
    if not outside:
        return []
    return [
        f"The model's own value lies outside all the draws for {', '.join(outside[:8])}. Single curves, the aftermath "
        "and the plan for the own values rest on those. After a fit, give its parameters.csv with --params too."
    ]


def _on_the_plan(model: Model, drawn: Model, values: Mapping[str, Array]) -> list[str]:
    fixed = [formula.expr for policy in model.policies.values() for formula in policy.fixed.values()]
    moved = {
        "the horizon": model.horizon != drawn.horizon,
        "the controls' bounds and times": model.controls != drawn.controls,
        "the series": model.series != drawn.series,
        "the policies' formulas": not model.names_behind(fixed).isdisjoint(values),
    }
    parts = " and ".join(part for part, differs in moved.items() if differs)
    return [f"One plan serves all the draws, so the model's own values are used for {parts}."] if parts else []
