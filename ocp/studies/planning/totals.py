"""A schedule over the whole horizon as a Solution, with its totals under the circumstances."""

from dataclasses import replace

from ocp.model.draws import OWN_VALUES
from ocp.model.model import Model
from ocp.model.schedule import Schedule
from ocp.simulation.draws.replays import replay_draws
from ocp.simulation.draws.uncertainty import Uncertainty
from ocp.simulation.replay import replay
from ocp.solving.answers import answer
from ocp.solving.solution import Solution
from ocp.studies.planning.circumstances import Circumstances


def totals(model: Model, policy: str, schedule: Schedule, given: Circumstances) -> Solution:
    """Its verdict is `simulated`. Raises SolveError if the schedule cannot be replayed."""
    own = answer(model, policy, "simulated", replay(model, schedule))
    if given.are_plain or not (given.draws or model.constraints):
        return replace(own, after=given.after)
    since = given.after.counted_from if given.after else {}
    replays = replay_draws(model, schedule, given.draws or OWN_VALUES, since=since)
    statuses = {name: replays.limits[name].status(constraint) for name, constraint in model.constraints.items()}
    own = replace(own, constraints=statuses, after=given.after)
    if given.draws is None:
        return own
    parts, outcomes, peaks, by_control = (
        {name: float(values.mean()) for name, values in group.items()}
        for group in (replays.totals, replays.outcomes, replays.peaks, replays.spending_by_control)
    )
    return replace(
        own, cost=sum(parts.values()), burden=parts["burden"], spending=parts["spending"], care=parts["care"],
        final=parts["final"], peak=parts["peak"], outcomes=outcomes, peaks=peaks, spending_by_control=by_control,
        notes=(*own.notes, *given.draws.notes), uncertainty=Uncertainty(given.draws, replays),
    )  # fmt: skip


def under_the_same(solution: Solution, schedule: Schedule, policy: str = "schedule") -> Solution:
    """Another schedule with the same past, in the same draws as this solution."""
    draws = solution.uncertainty.sample if solution.uncertainty else None
    past = schedule.until(solution.past) if solution.after else None
    return totals(solution.model, policy, schedule, Circumstances(draws, None, past, solution.after))
