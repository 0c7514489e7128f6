"""The document of one solution."""

import numpy as np

from ocp.formulas.expression import ZERO
from ocp.reports import style
from ocp.reports.digits import listed, shown
from ocp.reports.document import Block, Cell, Column, Document, Section, Table, Text, describe
from ocp.reports.model import title_of
from ocp.reports.solution import courses, evidence, groups, strategies
from ocp.solving.solution import Solution


@describe.register
def _describe(solution: Solution, every: float | None = None) -> Document:
    model, simulated = solution.model, solution.verdict == "simulated"
    title = f"{title_of(model)}: {solution.policy}"
    options = {"policy": solution.policy, "verdict": solution.verdict, "ipopt": solution.ipopt, "every": every}
    command = "simulate" if simulated else "solve"
    if solution.course is None:
        answer: list[str | Text] = [Text(f"Policy {solution.policy} failed.", warning=True), *solution.notes]
        found = [Section("Best plan found", strategies.best_found(solution), terminal=False)]
        return Document(title, answer, found, command, model, options)
    controls = evidence.used_controls(solution)
    curve = curve_of(solution, [solution.policy])
    results: list[Block] = [_totals(solution), *evidence.constraints_table([solution])]
    results += [*([_controls(solution, controls)] if controls else []), *evidence.switches_table([solution])]
    if every is not None:
        results.append(evidence.sampled_table(solution, controls or list(model.controls), every))
    figures: list[Block] = [courses.overview_chart(model, [curve]), *courses.control_charts(model, [curve])]
    figures += [*courses.state_charts(model, [curve]), courses.cost_chart(model, [curve])]
    proof: list[Block] = [*evidence.verdict_meanings([solution.verdict]), evidence.evidence_table([solution])]
    if solution.sweep_course is not None and controls:
        proof.append(courses.agreement_chart(model, [(curve, solution.sweep_course)]))
    sections = [
        Section("Results", results),
        Section("By group", groups.by_group(solution, controls), terminal=False),
        Section("Over time", [*figures, _states(solution), evidence.trajectory_table(solution)], terminal=False),
        Section("Other strategies", strategies.alternatives(solution)),
        Section("Evidence", [] if simulated else proof, terminal=False),
    ]
    return Document(title, _answer(solution), sections, command, model, options)


def curve_of(solution: Solution, names: list[str]) -> courses.Curve:
    assert solution.course is not None
    look = style.policy_style(solution.policy, names) if len(names) > 1 else {"color": style.COLOURS[0]}
    label = solution.policy + ("" if solution.feasible else " (breaks a constraint)")
    end_cost = (solution.final or 0.0) + (solution.peak or 0.0)
    return courses.Curve(label, solution.course, look, evidence.used_controls(solution), end_cost)


def money(solution: Solution, amount: float | None, digits: int = 7) -> str:
    return f"{shown(amount, digits)} {solution.model.cost_unit}".rstrip()


def _answer(solution: Solution) -> list[str | Text]:
    kind = "cost" if solution.verdict == "simulated" else "optimal cost"
    given = solution.policy == "schedule" and "schedule" not in solution.model.policies
    subject = "the schedule" if given else f"policy {solution.policy}"
    found: list[str | Text] = [f"The {kind} of {subject} is {money(solution, solution.cost)}."]
    found.append(f"Verdict: {solution.verdict} ({evidence.VERDICTS[solution.verdict]}).")
    checks = solution.checks
    gaps = {"cost": checks.cost_gap, "controls": checks.control_gap, "costates": checks.costate_gap}
    if measured := [f"{shown(gap, 2)} in {name}" for name, gap in gaps.items() if gap is not None]:
        found.append(f"The two methods differ, relatively, by {listed(measured)}.")
    if solution.model.horizon.free and solution.verdict != "simulated":
        found.append(f"The best end time is {shown(solution.horizon, 6)}.")
    if names := evidence.broken(solution):
        found.append(Text(f"These controls break the constraint{'s' * (len(names) > 1)} {listed(names)}.", True))
    found += groups.order_sentences(solution, evidence.used_controls(solution))
    return [*found, *strategies.alternatives_sentence(solution), *solution.notes]


def _totals(solution: Solution) -> Table:
    model, unit = solution.model, solution.model.cost_unit
    parts = [name for name in ("burden", "spending", "final", "peak") if getattr(model.cost, name).expr is not ZERO]
    rows: list[list[Cell]] = [[name, getattr(solution, name), unit] for name in ("cost", *parts)]
    for family in style.by_family(model, model.outcomes):
        members = model.members(family, model.outcomes)
        if members != [family]:
            rows.append(
                [f"sum({family})", sum(solution.outcomes[name] for name in members), model.outcomes[members[0]].unit]
            )
        rows += [[name, solution.outcomes[name], model.outcomes[name].unit] for name in members]
    rows.append(["horizon", solution.horizon, model.time_unit])
    columns = [Column("quantity"), Column("value", digits=7), Column("unit", shown=any(row[2] for row in rows))]
    return Table("summary", "Totals", columns, rows)


def _controls(solution: Solution, names: list[str]) -> Table:
    model, course = solution.model, solution.course
    assert course is not None
    rows = []
    for (name, control), values in zip(model.controls.items(), course.controls, strict=True):
        if name in names:
            mean = np.trapezoid(values, course.times) / course.times[-1]
            noise = evidence.control_noise(values, control.high - control.low)
            sizes = [0.0 if abs(size) < noise else float(size) for size in (values.min(), mean, values.max())]
            rows.append([name, *sizes, solution.spending_by_control.get(name), control.description])
    columns = [Column("control"), *(Column(key, digits=3) for key in ("lowest", "mean", "highest"))]
    columns.append(Column("spending", unit=model.cost_unit, shown=bool(solution.spending_by_control)))
    columns.append(Column("description", shown=any(row[-1] for row in rows)))
    return Table("control_summary", "Controls", columns, rows)


def _states(solution: Solution) -> Table:
    assert solution.course is not None
    rows = [
        [name, state.value, solution.peaks.get(name), float(values[-1]), state.unit]
        for (name, state), values in zip(solution.model.states.items(), solution.course.states, strict=True)
    ]
    columns = [Column("state"), *map(Column, ("initial", "peak", "final"))]
    return Table("state_summary", "States", [*columns, Column("unit", shown=any(row[-1] for row in rows))], rows)
