"""Controls that are given, and so need only a replay."""

import numpy as np

from ocp.model.model import Model
from ocp.model.schedule import Schedule
from ocp.optimality.problem import Problem
from ocp.simulation.policies import with_formulas
from ocp.simulation.replay import replay
from ocp.solving.answers import answer, broken_limits, negative_states
from ocp.solving.solution import Solution

UNDER_THESE = "Under these controls"


def fixed_policy(problem: Problem) -> Solution:
    model, notes = problem.model, []
    if model.horizon.free:
        notes.append(f"The horizon is free, and this run goes to its upper bound, {problem.latest:g}.")
    if any(model.controls[name].low < model.controls[name].high for name in problem.policy.optimised):
        notes.append("Nothing is left to optimise: these controls have no effect, or a limit of zero rules them out.")
    schedule = with_formulas(model, problem.policy, Schedule.constant(problem.low, problem.latest))
    return _simulated(model, problem.policy.name, schedule, notes)


def given_schedule(model: Model, schedule: Schedule) -> Solution:
    return _simulated(model, "schedule", schedule, [])


def _simulated(model: Model, name: str, schedule: Schedule, notes: list[str]) -> Solution:
    played = replay(model, schedule)
    faults = broken_limits(played) + negative_states(model, played)
    faults += unruly_controls(model, schedule)
    return answer(model, name, "simulated", played, [*notes, *(f"{UNDER_THESE} {fault}." for fault in faults)])


def unruly_controls(model: Model, schedule: Schedule) -> list[str]:
    """Where the schedule does what a control's `hold`, `from` or `until` rules out."""
    faults = []
    for control, levels in zip(model.controls.values(), schedule.values, strict=True):
        if control.hold:
            starts, ends = (
                times[np.diff(levels) != 0] / control.hold for times in (schedule.times[:-1], schedule.times[1:])
            )
            at_window = np.isclose(starts[:, None] * control.hold, [control.first, control.last]).any(axis=1)
            if np.any((starts != ends) | ((np.abs(starts - starts.round()) > 1e-6) & ~at_window)):
                faults.append(f"{control.name} changes more often than its hold of {control.hold:g} allows")
        middles, used = (schedule.times[:-1] + schedule.times[1:]) / 2, levels != control.off
        closed = ((middles < control.first) | (middles > control.last)) & (np.diff(schedule.times) > 0)
        for time in schedule.times[:-1][closed & (used[:-1] | used[1:])][:1]:
            faults.append(f"{control.name} is used at t = {time:g}, which its `from` or `until` rules out")
    return faults
