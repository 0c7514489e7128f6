"""Caps that the past has made impossible to keep for a while, and how soon they can hold again."""

from dataclasses import replace

import numpy as np

from ocp.formulas.expression import ZERO, Expr, names, node, total
from ocp.formulas.numeric import Array
from ocp.model.derived import cost_of, derived, with_numbers
from ocp.model.model import Model
from ocp.model.parts import Constraint
from ocp.optimality.problem import orientation
from ocp.simulation.draws.replays import needed, replay_draws
from ocp.solving.search.alone import searched_plan
from ocp.studies.replanning.remainder import Grace, Remainder

# All these are shares of the cap's size. The past has reached a cap if it came this near.
REACHED = 1e-3
# The quickest way back aims this far under the cap, and has arrived at half of that.
UNDER = 0.02
# What a plan that rides its cap may start above it by rounding.
ROUNDING = 2e-5
# With no room at all only one plan would be feasible, and no optimiser converges to that. So the overshoot may be this
# share higher, and last this share longer, than on the quickest way back.
HIGHER, LONGER = 0.02, 0.1
SECONDS = 60.0


def graces(rest: Remainder) -> dict[str, Grace]:
    """Under draws, each covers as many of them as the cap's `confidence` asks for."""
    model, draws = rest.model, rest.draws
    caps = [
        c
        for c in model.constraints.values()
        if _is_a_cap(rest, c) and rest.so_far.limits[c.name].excess.max() > -REACHED
    ]
    if not caps:
        return {}
    sizes = {c.name: float(np.median(rest.so_far.limits[c.name].size)) for c in caps}
    excesses = [(c.left.expr - c.right.expr) * (orientation(c) / sizes[c.name]) for c in caps]
    hard = rest.so_far.limits[caps[0].name].deciding_draw(caps[0])
    quickest = searched_plan(_recovering(rest, hard, excesses), rest.policy.name, SECONDS)
    if quickest is None:
        return {}
    played = replay_draws(model, quickest, draws, watch=excesses)
    found = {}
    for cap, curves in zip(caps, played.watched, strict=True):
        spells = sorted(_spell(played.times, curve) for curve in curves.T)[: needed(cap, len(draws))]
        height, until = np.max(spells, axis=0)
        if height > 0:
            found[cap.name] = Grace(float(height) * sizes[cap.name], min(float(until), model.horizon.high))
    return found


def _is_a_cap(rest: Remainder, constraint: Constraint) -> bool:
    """On states alone. A limit that names a control can be kept at once."""
    written = rest.whole.constraints[constraint.name]
    used = names(written.left.expr, written.right.expr)
    return constraint.kind == "always" and constraint.relation != "==" and used.isdisjoint(rest.model.controls)


def _recovering(rest: Remainder, draw: int, excesses: list[Expr]) -> Model:
    """The problem of the least excess over the caps, within the limits on the controls."""
    model = with_numbers(rest.model, rest.draws.values_of(draw))
    on_controls = {
        name: c
        for name, c in model.constraints.items()
        if not _is_a_cap(rest, c) and not names(c.left.expr).isdisjoint(model.controls)
    }
    burden = total(node("max", excess + UNDER, ZERO) for excess in excesses)
    horizon = replace(model.horizon, low=model.horizon.high)
    return derived(model, cost=cost_of(model, burden=burden), constraints=on_controls, horizon=horizon)


def _spell(times: Array, excess: Array) -> tuple[float, float]:
    """The height and the end of an overshoot that is under way at the start, with some room. Zeros if there is none."""
    over = np.flatnonzero(excess > 0)
    if not len(over) or (np.diff(excess[: over[0] + 1]) < 0).any():
        return (ROUNDING, float(times[1])) if excess[0] > -ROUNDING else (0.0, 0.0)
    back = np.flatnonzero(excess[over[0] :] < -UNDER / 2)
    over = over[over < over[0] + back[0]] if len(back) else over
    top = float(excess[over].max())
    return top + HIGHER * (top - max(excess[0], 0.0)) + ROUNDING, (1 + LONGER) * float(
        times[min(over[-1] + 1, len(times) - 1)]
    )
