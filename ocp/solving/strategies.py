"""Plans as strategies: whether two differ, and what one does, in a line."""

from collections.abc import Iterable

import numpy as np

from ocp.formulas.numeric import Array
from ocp.model.schedule import Schedule
from ocp.optimality.problem import Problem
from ocp.simulation.replay import Replay
from ocp.solving.solution import Alternative

# Two plans are one strategy if their controls differ on average by less than this share of what they use.
SAME_STRATEGY = 0.2
# Plans that ride a cap in cycles are compared by their mean use over this share of the horizon.
CYCLE = 0.12
# A control is on while it is beyond this share of its highest level, and unused below this share of its range.
ON, UNUSED = 0.1, 1e-3
MOST_SPELLS, MOST_PARTS = 3, 6
_SHARES = (np.arange(1000) + 0.5) / 1000


def distance(problem: Problem, one: Schedule, other: Schedule) -> float:
    """The mean difference of the controls, as a share of the larger mean use, plus that of the horizons."""
    first, second = (_use(problem, schedule) for schedule in (one, other))
    if problem.may_chatter:
        first, second = _running_mean(first), _running_mean(second)
    used = max(np.abs(first).sum(), np.abs(second).sum(), UNUSED * len(_SHARES))
    return float(np.abs(first - second).sum() / used + abs(one.end - other.end) / max(one.end, other.end))


def alternatives(problem: Problem, best: Replay, others: Iterable[Replay]) -> tuple[Alternative, ...]:
    """The cheapest plan of each other strategy, cheapest first."""
    kept = [best]
    for played in sorted(others, key=lambda played: played.cost):
        if all(distance(problem, played.course.schedule, k.course.schedule) > SAME_STRATEGY for k in kept):
            kept.append(played)
    return tuple(
        Alternative(r.cost, r.totals["burden"], r.totals["spending"], summary(problem, r.course.schedule), r.course)
        for r in kept[1:]
    )


def summary(problem: Problem, schedule: Schedule) -> str:
    """Such as "u is on from t = 0 to 85, at up to 0.6; v stays off"."""
    parts = []
    for j, use in zip(problem.free, _use(problem, schedule), strict=True):
        name, size = problem.form.controls[j], np.abs(use)
        if size.max() < UNUSED:
            parts.append(f"{name} stays off")
            continue
        changes = np.flatnonzero(np.diff(np.pad(size > ON * size.max(), 1))) / len(size) * schedule.end
        spells = [f"{start:.3g} to {stop:.3g}" for start, stop in changes.reshape(-1, 2)]
        when = f"from t = {' and '.join(spells)}"
        if len(spells) > MOST_SPELLS:
            when = f"in {len(spells)} spells between t = {changes[0]:.3g} and {changes[-1]:.3g}"
        highest = schedule.at(_SHARES * schedule.end)[j, size.argmax()]
        parts.append(f"{name} is on {when}, at up to {highest:.2g}")
    if problem.earliest < problem.latest:
        parts.append(f"it ends at t = {schedule.end:.3g}")
    return "; ".join(parts) if len(parts) <= MOST_PARTS else f"{'; '.join(parts[:MOST_PARTS])}; and so on"


def _running_mean(use: Array) -> Array:
    window = round(CYCLE * len(_SHARES))
    return np.array([np.convolve(row, np.full(window, 1 / window)) for row in use])


def _use(problem: Problem, schedule: Schedule) -> Array:
    """How far each free control is from off, as a share of its range, at even times."""
    free = problem.free
    return (schedule.at(_SHARES * schedule.end) - problem.off[:, None])[free] / (problem.high - problem.low)[free, None]
