"""Tables about one or several solutions: constraints, switches, controls, and the evidence for each verdict."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.model.slips import slips
from ocp.reports.digits import listed, shown
from ocp.reports.document import Block, Column, Table, Text
from ocp.reports.words.amounts import percent, rounded
from ocp.reports.words.names import described, entry_of, policy_label
from ocp.simulation.quantities import derived_columns, trajectory
from ocp.solving.solution import Solution

SAMPLES = 100_000
VERDICTS = {
    "verified": "the controls meet Pontryagin's conditions, the replay agrees, no plan that was seen costs less, and a "
    "separate sweep reaches the same cost",
    "checked": "the controls meet Pontryagin's conditions, the replay agrees, and no plan that was seen costs less, "
    "but the sweep did not confirm it",
    "unverified": "one method and the replay only",
    "simulated": "there was nothing to optimise",
    "failed": "no trustworthy answer was found",
}
_CHECKS = {
    "sweep_cost": "sweep's cost", "cost_gap": "cost gap", "control_gap": "control gap", "costate_gap": "costate gap",
    "replay_gap": "replay gap", "minimum_gap": "minimum gap", "adjoint_gap": "adjoint gap", "elements": "elements",
    "sweep_iterations": "sweep iterations", "tolerance": "gap allowed", "starts": "starts searched",
}  # fmt: skip


def broken(solution: Solution) -> list[str]:
    return [name for name, status in solution.constraints.items() if not status.satisfied]


def own_notes(solution: Solution) -> list[str]:
    """Without those on the model and the draws, which open the report."""
    opening = [*slips(solution.model), *(solution.uncertainty.sample.notes if solution.uncertainty else ())]
    return [note for note in solution.notes if note not in opening]


def notes(solutions: Sequence[Solution]) -> list[Block]:
    """Each note once, with the policies that it is about."""
    about: dict[str, list[str]] = {}
    for solution in solutions:
        for note in own_notes(solution):
            about.setdefault(note, []).append(policy_label(solution.policy))
    return [Text(f"{listed(names)}: {note}") for note, names in about.items()]


def evidence_table(solutions: Sequence[Solution]) -> Table:
    columns = [Column("policy", text=policy_label), Column("verdict"), Column("cost", digits=9)]
    for key, label in _CHECKS.items():
        measured = any(getattr(solution.checks, key) is not None for solution in solutions)
        columns.append(
            Column(key, label, digits=9 if key == "sweep_cost" else 2, shown=measured and key != "sweep_iterations")
        )
    rows = [[s.policy, s.verdict, s.cost, *(getattr(s.checks, key) for key in _CHECKS), s.ipopt] for s in solutions]
    note = (
        "Gaps are relative. The cost, control and costate gaps are between collocation and the sweep. The replay gap "
        "is between the optimiser's own cost and an adaptive ODE solver's, from which every total comes. The minimum "
        "and adjoint gaps say how far Pontryagin's conditions are from holding."
    )
    return Table("evidence", "Evidence for each verdict", [*columns, Column("ipopt", shown=False)], rows, note)


def verdict_meanings(verdicts: Sequence[str]) -> list[Block]:
    texts = [Text(f"{verdict.capitalize()}: {VERDICTS[verdict]}.") for verdict in VERDICTS if verdict in verdicts]
    if {"verified", "checked", "unverified"} & set(verdicts):
        texts.append(Text("No search tries every plan, so no verdict proves that there is no better one."))
    return [*texts]


def constraints_table(solutions: Sequence[Solution]) -> list[Block]:
    rows = [
        [
            *(s.policy, name, f"{s.model.constraints[name].kind}: {s.model.constraints[name].left.text}"),
            *(status.value, status.limit, status.time),
            "BROKEN" if not status.satisfied else "binds" if status.active else "slack",
            status.shadow_price,
            *([s.uncertainty.kept[name], s.model.constraints[name].confidence] if s.uncertainty else []),
        ]
        for s in solutions
        for name, status in s.constraints.items()
    ]
    columns = [
        Column("policy", shown=len(solutions) > 1, text=policy_label),
        Column("constraint"),
        Column("rule", shown=len(solutions) == 1),
        Column("value", text=partial(rounded, digits=4)),
        Column("limit", text=partial(rounded, digits=4)),
        Column("time", "tightest at t", digits=3, shown=any(row[5] is not None for row in rows)),
        Column("status"),
        Column("shadow_price", "shadow price", text=rounded),
    ]
    note = "A shadow price is the change in the optimal cost per unit added to the limit."
    if any(solution.uncertainty for solution in solutions):
        columns += [Column("kept", "holds in", text=percent), Column("confidence", "must hold in", text=percent)]
        note += " The value is that in the hardest of the draws in which the constraint must hold."
    note += " A cap counts only in the future, once it can be kept." * any(solution.after for solution in solutions)
    return [Table("constraints", "Constraints", columns, rows, note)] if rows else []


def switches_table(solutions: Sequence[Solution]) -> list[Block]:
    switches = [(s.policy, name, times) for s in solutions for name, times in s.switches.items() if len(times)]
    if not switches:
        return []
    calendar = solutions[0].model.calendar
    when = calendar.day_of if calendar else shown
    brief = [[policy, name, listed([when(time) for time in times], 12)] for policy, name, times in switches]
    full = [[policy, name, time] for policy, name, times in switches for time in times]
    columns = [
        Column("policy", shown=len(solutions) > 1),
        Column("control", text=partial(described, solutions[0].model)),
    ]
    return [
        Table("", "Switching times", [*columns, Column("switches on" if calendar else "switches at t")], brief),
        Table("switches", "Switching times in full", [*columns, Column("t")], full, shown=False),
    ]


def trajectory_table(solution: Solution) -> Table:
    model, course = solution.model, solution.course
    assert course is not None
    values = trajectory(model, course)
    entries: dict[str, Any] = {**model.states, **model.controls}
    for heading, (kind, name) in derived_columns(model).items():
        entries[heading] = model.outcomes[name] if kind == "outcome" else entry_of(model, name)
    units = {"t": model.time_unit} | {name: entry.unit for name, entry in entries.items() if entry}
    columns = [Column(name, unit=units.get(name, "")) for name in values]
    rows = np.vstack(list(values.values())).T
    return Table("trajectory", f"Trajectory of {policy_label(solution.policy)}", columns, rows, shown=False)


def sample_times(end: float, every: float) -> list[float]:
    if not 0 < every < math.inf:
        raise InputError(f"The step for --every must be a positive number, not {every:g}.")
    if end / every > SAMPLES:
        raise InputError(f"A step of {every:g} gives more than {SAMPLES:,} rows over a horizon of {end:g}.")
    return [float(f"{step * every:.15g}") for step in range(math.ceil(end / every * (1 - 1e-9)))] + [end]


def sampled_table(solution: Solution, controls: Sequence[str], every: float) -> Table:
    model, course = solution.model, solution.course
    assert course is not None
    times = np.array(sample_times(float(course.times[-1]), every))
    # A step's time may fall a rounding error before the jump that it is meant to show.
    values = course.schedule.at(times * (1 + 1e-12))
    columns, rows = [Column("t", unit=model.time_unit, digits=6)], [times]
    for (name, control), row in zip(model.controls.items(), values, strict=True):
        columns.append(
            Column(
                name,
                unit=control.unit,
                digits=3,
                shown=name in controls,
                noise=control_noise(row, control.high - control.low),
            )
        )
        rows.append(row)
    title = f"Controls of {solution.policy}, every {every:g}" + (f" ({model.time_unit})" if model.time_unit else "")
    note = "Samples for reading. To replay the controls exactly, use trajectory.csv."
    if model.calendar:
        dated = [[row[0], model.calendar.day_of(row[0]), *row[1:]] for row in np.vstack(rows).T.tolist()]
        return Table("sampled_controls", title, [columns[0], Column("date"), *columns[1:]], dated, note)
    return Table("sampled_controls", title, columns, np.vstack(rows).T, note)


def control_noise(values: np.ndarray, span: float) -> float:
    """An interior-point method stops a little short of a bound. Below this size, a control reads as 0."""
    return max(1e-5 * float(np.abs(values).max()), 1e-7 * min(span, 1.0))


def used_controls(solution: Solution) -> list[str]:
    """The controls that the policy optimises or fixes. For a schedule, those that it ever turns on."""
    model, course = solution.model, solution.course
    try:
        optimised = model.policy(solution.policy).optimised if solution.verdict != "simulated" else ()
    except InputError:
        optimised = ()
    return [
        name
        for row, (name, control) in enumerate(model.controls.items())
        if name in optimised or (course is not None and (course.controls[row] != control.off).any())
    ]
