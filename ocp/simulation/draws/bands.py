"""The spread of states, outcomes and limited quantities over time, for fan charts."""

from dataclasses import dataclass

import numpy as np

from ocp.formulas.expression import Expr, symbol, total
from ocp.formulas.numeric import Array
from ocp.model.draws import Draws
from ocp.model.model import Model
from ocp.model.schedule import Schedule
from ocp.simulation.draws.replays import replay_draws

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
# Of each kind, this many quantities get a band. Quantiles come from this many draws at most, evenly spaced.
MOST_OF_A_KIND, MOST_DRAWS = 12, 2000


@dataclass(frozen=True, eq=False)
class Bands:
    """`quantiles[kind, name]` is (quantile, time). The kinds are `state`, `outcome` and `constraint`.

    A family is summed. An outcome is its rate. A constraint is its left side, or that side's total so far.
    """

    times: Array
    quantiles: dict[tuple[str, str], Array]


def bands(model: Model, schedule: Schedule, draws: Draws) -> Bands:
    infected = model.epidemic.infected if model.epidemic else ()
    states = _by_family(model, {name: symbol(name) for name in model.states})
    chosen = sorted(states, key=lambda family: not model.members(family, infected))[:MOST_OF_A_KIND]
    curves = {("state", name): expr for name, expr in states.items() if name in chosen}
    outcomes = _by_family(model, {name: formula.expr for name, formula in model.outcomes.items()})
    curves |= {("outcome", name): expr for name, expr in list(outcomes.items())[:MOST_OF_A_KIND]}
    integrals: dict[tuple[str, str], Expr] = {}
    for name, constraint in list(model.constraints.items())[:MOST_OF_A_KIND]:
        (integrals if constraint.kind == "total" else curves)["constraint", name] = constraint.left.expr
    some = draws.take(np.unique(np.linspace(0, len(draws) - 1, MOST_DRAWS).astype(int)))
    played = replay_draws(model, schedule, some, watch=list(curves.values()), watch_integrals=list(integrals.values()))
    with np.errstate(invalid="ignore"):
        quantiles = [np.quantile(rows, QUANTILES, axis=1) for rows in played.watched]
    return Bands(played.times, dict(zip([*curves, *integrals], quantiles, strict=True)))


def _by_family(model: Model, exprs: dict[str, Expr]) -> dict[str, Expr]:
    members: dict[str, list[Expr]] = {}
    for name, expr in exprs.items():
        members.setdefault(name.partition("[")[0] if model.groups else name, []).append(expr)
    return {family: total(parts) for family, parts in members.items()}
