"""The most that a policy can do for its constraints over the draws, whatever that costs."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ocp.model.draws import Draws
from ocp.model.model import Model
from ocp.model.parts import Policy
from ocp.model.schedule import Schedule
from ocp.simulation.draws.replays import Replays, needed, replay_draws
from ocp.solving.search.alone import searched_plan
from ocp.solving.solution import Shortfall
from ocp.studies.uncertainty.guards import Guards
from ocp.studies.uncertainty.stack import eased

# So many plans are tried for the largest share of the draws.
TRIES = 4
HALVINGS = 4
SECONDS = 60.0


@dataclass(frozen=True, eq=False)
class Trial:
    """A plan, and how it does in every draw."""

    schedule: Schedule
    replays: Replays


def just_enough(model: Model, draws: Draws, uncertain: Iterable[str], weak: Trial, strong: Trial) -> Trial:
    """The blend of two plans that just keeps the constraints often enough, or else the weak one.

    How hard a draw is shows best under such a plan. Under a weak one, a draw that is easily mended may look the worst.
    """

    def is_enough(trial: Trial) -> bool:
        return all(trial.replays.limits[name].status(model.constraints[name]).satisfied for name in uncertain)

    if not is_enough(strong):
        return weak
    for _ in range(HALVINGS):
        edges = np.unique(weak.schedule.times)
        first = (weak.schedule.at(edges[:-1]) + strong.schedule.at(edges[:-1])) / 2
        last = (weak.schedule.at(edges[1:], before=True) + strong.schedule.at(edges[1:], before=True)) / 2
        schedule = Schedule.from_pieces(edges, first, last)
        blend = Trial(schedule, replay_draws(model, schedule, draws))
        weak, strong = (weak, blend) if is_enough(blend) else (blend, strong)
    return strong


def best_effort(model: Model, policy: Policy, draws: Draws, guards: Guards, seen: Iterable[Trial]) -> Trial | None:
    """The plan that breaks the constraints least in the hard draws. None if even the other constraints cannot hold."""
    limits = [(name, trial.replays.limits[name]) for trial in seen for name in guards.required]
    sizes = {name: float(np.median(limit.size)) for name, limit in limits}
    most = 1.5 * max(1.0, *(float(limit.excess[guards.hard].max()) for _, limit in limits))
    stack = eased(model, policy, draws.take(guards.hard), guards.imposed(guards.hard), sizes, most)
    if (found := searched_plan(stack.model, policy.name, SECONDS)) is None:
        return None
    schedule = stack.own_controls(found)
    return Trial(schedule, replay_draws(model, schedule, draws))


def widest_reach(model: Model, policy: Policy, draws: Draws, guards: Guards, first: Trial) -> list[Trial]:
    """Plans that each aim at a few more draws than the best before them keeps. This changes the `guards`."""
    trials = [first]
    wanted = {name: needed(model.constraints[name], len(draws)) for name in guards.required}

    def counts(trial: Trial) -> dict[str, int]:
        return {name: min(int(trial.replays.limits[name].holds.sum()), most) for name, most in wanted.items()}

    for attempt in range(TRIES):
        best = max(trials, key=lambda trial: sum(counts(trial).values()))
        kept = counts(best)
        if kept == wanted:
            break
        aims = {
            name: min(kept[name] + max((wanted[name] - kept[name]) // 3**attempt, 1), wanted[name]) for name in kept
        }
        guards.choose_anew(best.replays, aims)
        trials += filter(None, [best_effort(model, policy, draws, guards, trials)])
    return trials


def shortfalls(model: Model, uncertain: Iterable[str], trials: list[Trial]) -> dict[str, Shortfall]:
    """Each constraint that falls short in the best of these plans, with the nearest that any of them came."""
    found, uncertain = {}, list(uncertain)
    best = max(trials, key=lambda trial: sum(trial.replays.limits[name].share for name in uncertain))
    for name in uncertain:
        constraint, own = model.constraints[name], best.replays.limits[name]
        if not own.status(constraint).satisfied:
            alone = len(model.constraints) == 1
            limits = [trial.replays.limits[name] for trial in trials] if len(uncertain) == 1 else [own]
            nearest = min(limits, key=lambda limit: limit.excess[limit.deciding_draw(constraint)]).status(constraint)
            found[name] = Shortfall(nearest.limit, nearest.value, alone, own.share)
    return found
