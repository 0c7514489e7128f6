"""The state that the initial values lead to once the infected are put back among the susceptible."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ocp.analysis.conservation import ROUNDING, bordered, conserved, isolated, probes, steady_derivatives
from ocp.analysis.dynamics import (
    Field,
    Undefined,
    Values,
    column_count,
    columns_of,
    counters,
    rows_of,
    steady_rates,
    without,
)
from ocp.analysis.origins import origins
from ocp.formulas.expression import Expr, names
from ocp.formulas.numeric import Array
from ocp.model.model import Model
from ocp.model.parts import Epidemic
from ocp.simulation.ensemble import integrate

_UNBOUNDED = 1e18


@dataclass(frozen=True)
class DiseaseFree:
    """`states` has a column for each set of values, which is NaN where the uninfected come to no rest.

    The rows are those of `field`: the uninfected states that do not merely accumulate. `start` maps all initial values
    to the ones that were followed. In a `family`, other initial values would lead to another disease-free state.
    """

    field: Field
    states: Array
    start: Array
    family: bool
    trouble: str

    def at(self, model: Model, values: Values, infected: float = 0.0) -> dict[str, Array]:
        """The values, with the states replaced by the disease-free ones."""
        rest = {name: row if len(row) > 1 else row[0] for name, row in zip(self.field.states, self.states, strict=True)}
        return {**values, **dict.fromkeys(epidemic_of(model).infected, infected), **rest}


def epidemic_of(model: Model) -> Epidemic:
    if model.epidemic is None:
        raise Undefined(
            "The file has no [epidemic] table to say which states are infected, so R0 and equilibria are not defined."
        )
    return model.epidemic


def uninfected(model: Model, rates: Mapping[str, Expr], values: Values) -> tuple[Field, Array]:
    """The equations of the uninfected while nobody is infected, and the map from all initial values to theirs."""
    infected, idle = epidemic_of(model).infected, counters(model, rates)
    whole = Field({name: rate for name, rate in rates.items() if name not in idle})
    _require_invariance(whole, infected, values)
    healthy = [name for name in whole.states if name not in infected]
    field = Field(dict(zip(healthy, without([rates[name] for name in healthy], infected), strict=True)))
    return field, _start(model, whole, field, values)


def disease_free(model: Model, values: Values) -> DiseaseFree:
    infected, values = epidemic_of(model).infected, {**values, "t": 0.0}
    field, start = uninfected(model, steady_rates(model, values), values)
    used = [name for name, column in zip(model.states, start.T, strict=True) if column.any()]
    count = column_count(values, [*used, *(names(*field.rates.values()) - set(infected))])
    initial = start[:, start.any(axis=0)] @ rows_of(values, used, count)
    at = {**(values if count > 1 else columns_of(values, 0)), **dict.fromkeys(infected, 0.0)}
    laws = conserved(field, at)
    states, single, trouble = _relaxed(field, at, initial, laws, 1e-4)
    if not single.all():
        # Here the end depends on the path, so the path has to be accurate.
        states[:, ~single] = _relaxed(field, columns_of(at, ~single), initial[:, ~single], laws, 1e-9)[0]
    return DiseaseFree(field, states, start, bool(len(laws)) or not single.all(), trouble)


def disease_free_derivatives(
    model: Model, values: Values, rest: DiseaseFree, influence: Mapping[str, Array]
) -> dict[str, Array]:
    infected, states = epidemic_of(model).infected, rest.field.states
    formulas = dict(zip(states, without([model.equations[name].expr for name in states], infected), strict=True))
    start = rest.start @ np.array([influence[name] for name in model.states])
    fixed = {name: row for name, row in influence.items() if name not in model.states}
    at = {**values, **dict.fromkeys(infected, 0.0)}
    return dict(zip(states, steady_derivatives(rest.field, formulas, rest.states[:, 0], at, fixed, start), strict=True))


def _require_invariance(whole: Field, infected: tuple[str, ...], values: Values) -> None:
    """Without infected there must be no new infections (van den Driessche and Watmough, 2002, condition A4)."""
    points, at = probes(whole, values)
    sick = np.isin(whole.states, infected)
    points[sick] = 0
    arrivals = np.nan_to_num(whole.slope(points, at)).any(axis=1) & sick
    if arrivals.any():
        state = whole.states[arrivals.argmax()]
        sources = sorted(names(*without([whole.rates[state]], infected)) & set(whole.states))
        hint = f" If {' or '.join(sources)} carries the infection, list it under infected." if sources else ""
        raise Undefined(
            f"{state} changes even with nobody infected, so there is no disease-free state and no R0.{hint}"
        )


def _start(model: Model, whole: Field, field: Field, values: Values) -> Array:
    """The infected go back to where they came from, so that a population keeps its size however it is written."""
    start = np.array([[float(name == state) for state in model.states] for name in field.states])
    start = start.reshape(len(field.states), len(model.states))
    for law in conserved(whole, values):
        weights = {name: abs(weight) for name, weight in zip(whole.states, law, strict=True) if weight}
        members = [name for name in field.states if name in weights]
        if not members or (law.min() < 0 < law.max()):
            continue
        group = Field({name: field.rates[name] for name in members})
        if len(conserved(group, {**values, **dict.fromkeys(epidemic_of(model).infected, 0.0)})) == 1:
            home = max(members, key=lambda name: model.states[name].value)
            for name in weights.keys() - set(members):
                start[field.states.index(home), list(model.states).index(name)] += weights[name] / weights[home]
    for name, home in origins(epidemic_of(model), whole, values).items():
        column = start[:, list(model.states).index(name)]
        if not column.any():
            column[field.states.index(home)] = 1.0
    return start


def _relaxed(field: Field, values: Values, initial: Array, laws: Array, tolerance: float) -> tuple[Array, Array, str]:
    """Where the flow comes to rest, whether that state is isolated, and why some column has none."""
    if not len(initial):
        return initial, np.ones(initial.shape[1], dtype=bool), ""
    ceiling = _UNBOUNDED * np.maximum(np.abs(initial).max(axis=0), 1.0)

    def settled(columns: Array, x: Array, slope: Array, sizes: Array) -> Array:
        still = np.abs(slope) <= 1e-12 * field.turnover(x, columns_of(values, columns), sizes)
        return (still | (slope == 0)).all(axis=0) | (np.abs(x).max(axis=0) > ceiling[columns])

    flow = integrate(field.rates, values, initial, 1e40, tolerance=tolerance, depth=1e-3, steps=4000, settled=settled)
    x, sizes = flow.states, np.where(flow.arrived, flow.noise / (0.1 * tolerance), 1.0)
    runaway = np.abs(x) > ceiling
    good = flow.arrived & ~runaway.any(axis=0)
    x = np.where(good, x, 0.0)
    for _ in range(2):
        matrices, scale = bordered(np.nan_to_num(field.jacobian(x, values), posinf=0, neginf=0), laws, sizes)
        right = np.concatenate([-np.nan_to_num(field.slope(x, values)), np.zeros((len(laws), len(good)))])
        x = x + sizes * (np.linalg.pinv(matrices, rcond=ROUNDING) @ (right.T[:, :, None] / scale))[:, :, 0].T
    x = np.where(np.abs(x) < ROUNDING * sizes, 0.0, x)
    negative = good & (x < 0)
    if runaway.any() or negative.any():
        state = field.states[(runaway if runaway.any() else negative).any(axis=1).argmax()]
        trouble = f"{state} {'grows without bound' if runaway.any() else 'ends below zero'}"
    else:
        trouble = "" if good.all() else "the other states do not come to rest"
    return np.where(good & ~negative.any(axis=0), x, np.nan), isolated(matrices) | ~good, trouble
