"""The document of one solution."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ocp.formulas.expression import ZERO
from ocp.reports import style
from ocp.reports.digits import listed, shown
from ocp.reports.document import Block, Cell, Column, Document, Section, Table, Text, Worded, describe
from ocp.reports.model import title_of
from ocp.reports.solution import advice, aftermath, courses, evidence, groups, strategies
from ocp.reports.solution.panels import Curve
from ocp.reports.solution.phases import plan_table
from ocp.reports.solution.uncertainty.fans import fan_blocks
from ocp.reports.solution.uncertainty.tables import at_own_values, beside_nominal, by_draw, information, intervals
from ocp.reports.words import names
from ocp.reports.words.amounts import currency_sign, money, money_column, rounded
from ocp.reports.words.draws import AT_OWN_VALUES, worth_knowing
from ocp.solving.solution import PARTS, Solution


@describe.register
def _describe(solution: Solution, every: float | None = None) -> Document:
    model, simulated = solution.model, solution.verdict == "simulated"
    title = f"{title_of(model)}: {names.policy_label(solution.policy)}"
    options = {"policy": solution.policy, "verdict": solution.verdict, "ipopt": solution.ipopt, "every": every}
    command = "simulate" if simulated else "solve"
    if solution.course is None:
        found = [Section("Best plan found", strategies.best_found(solution), terminal=False)]
        return Document(title, _failure(solution), found, command, model, options)
    controls, baseline = evidence.used_controls(solution), advice.doing_nothing(solution)
    drawn = [solution.policy]
    curves = [curve_of(run, drawn) for run in (baseline, solution) if run]
    plan: list[Block] = [plan_table(solution, controls)] if controls else []
    plan += [evidence.sampled_table(solution, controls or list(model.controls), every)] if every is not None else []
    results: list[Block] = [_totals(solution, baseline), *evidence.constraints_table([solution])]
    binding = [name for name, status in solution.constraints.items() if status.active]
    figures = at_own_values(
        solution, [*courses.outcome_charts(model, curves), *courses.limit_charts(model, curves, binding)]
    )
    details: list[Block] = [
        *([_controls(solution, controls)] if controls else []),
        *evidence.switches_table([solution]),
    ]
    more: list[Block] = [*courses.control_charts(model, curves)]
    more += at_own_values(solution, [*courses.state_charts(model, curves), courses.cost_chart(model, curves)])
    more += [_states(solution), evidence.trajectory_table(solution)]
    spread = _across_draws(solution, curves[-1], baseline)
    sections = [
        Section("The plan", [*plan, *at_own_values(solution, [courses.overview_chart(model, curves)])]),
        Section("Results", [*results, *([] if spread else figures)]),
        Section("Across the draws", spread),
        Section("After the horizon", aftermath.blocks([solution], drawn), terminal=False),
        Section("By group", groups.by_group(solution, controls), terminal=False),
        Section("Other strategies", strategies.alternatives(solution)),
        Section("Each measure", details, folded=True),
        Section("More over time", [*(figures if spread else []), *more], terminal=False, folded=True),
        Section("Notes", [*map(Text, evidence.own_notes(solution))]),
        Section("Evidence", [] if simulated else _proof(solution, curves[-1]), terminal=False, folded=True, last=True),
    ]
    answer = [_headline(solution, baseline), *advice.advice(solution, baseline)]
    if solution.uncertainty and (known := solution.uncertainty.information):
        answer += worth_knowing(model, known.value, solution.cost or 0.0, known)
    answer += strategies.alternatives_sentence(solution)
    return Document(title, answer, sections, command, model, options, on_request=courses.single_charts(model, curves))


def _across_draws(solution: Solution, curve: Curve, baseline: Solution | None) -> list[Block]:
    if solution.uncertainty is None:
        return []
    fans = fan_blocks(solution, curve, baseline)
    return [intervals(solution), *fans, *beside_nominal(solution, curve), *information(solution), by_draw(solution)]


def curve_of(solution: Solution, drawn: list[str]) -> Curve:
    """`drawn` are all the policies in the report's figures."""
    assert solution.course is not None
    label = names.policy_label(solution.policy) + ("" if solution.feasible else " (breaks a constraint)")
    end_cost = (solution.final or 0.0) + (solution.peak or 0.0)
    look = style.policy_style(solution.policy, drawn) if drawn != ["none"] else {"color": style.COLOURS[0]}
    return Curve(label, solution.course, look, evidence.used_controls(solution), end_cost, solution.past)


def _headline(solution: Solution, baseline: Solution | None) -> Text:
    model, subject = solution.model, names.policy_with_contents(solution.model, solution.policy)
    if solution.verdict != "simulated":
        subject = "the best plan" + (
            "" if solution.policy == "all" else f" {'for ' * (subject[:5] != 'using')}{subject}"
        )
    elif solution.after and solution.policy == "all":
        # The past has left nothing to optimise, as when it has used up a budget.
        subject = "the only plan that is left"
    cost = f"{money(model, solution.cost or 0.0)}{advice.saving(solution, baseline)}"
    return Text(
        names.sentence(f"{subject} has a {advice.total_cost(solution)} of {cost}.") + aftermath.in_headline(solution)
    )


def _failure(solution: Solution) -> list[Text]:
    subject = names.policy_words(solution.model, solution.policy)
    if solution.unreachable:
        headline = names.sentence(f"{subject} {advice.shortfalls(solution)}.")
    else:
        headline = f"No plan that we can stand behind was found for {subject}. Verdict: failed."
    return [Text(headline, warning=True), *map(Text, evidence.own_notes(solution))]


def _proof(solution: Solution, curve: Curve) -> list[Block]:
    checks, proof = solution.checks, evidence.verdict_meanings([solution.verdict])
    gaps = {"cost": checks.cost_gap, "controls": checks.control_gap, "costates": checks.costate_gap}
    if measured := [f"{shown(gap, 2)} in {name}" for name, gap in gaps.items() if gap is not None]:
        proof.append(Text(f"The two methods differ, relatively, by {listed(measured)}."))
    proof.append(evidence.evidence_table([solution]))
    if solution.sweep_course is not None and curve.controls:
        proof.append(courses.agreement_chart(solution.model, [(curve, solution.sweep_course)]))
    return proof


def _totals(solution: Solution, baseline: Solution | None) -> Table:
    model, runs = solution.model, [run for run in (solution, baseline) if run]
    rows: list[list[Cell]] = []
    labels = {"cost": "total cost"}

    def add(key: str, values: list[float], unit: str, text: Callable[[float], str]) -> None:
        cells = [Worded(value, text(value)) for value in values]
        rows.append([key, cells[0], unit, *cells[1:]])

    for key in ("cost", *(part for part in PARTS if getattr(model.cost, part).expr is not ZERO)):
        values = [getattr(run, key) for run in runs]
        # The total is at its minimum, so it is known far better than its parts.
        digits = 3 if key != "cost" else 4 if currency_sign(model) else 7
        add(key, values, model.cost_unit, money_column(model, values, digits))
    for family in style.by_family(model, model.outcomes):
        members = model.members(family, model.outcomes) or [family]
        wholes = {f"sum({family})": members} if members != [family] else {}
        for key, parts in (wholes | {member: [member] for member in members}).items():
            values = [sum(run.outcomes[name] for name in parts) for run in runs]
            labels[key] = names.described(model, key if key in members else family, model.outcomes[parts[0]])
            add(key, values, model.outcomes[parts[0]].unit, rounded)
    add("horizon", [run.horizon or 0.0 for run in runs], model.time_unit, partial(rounded, digits=5))
    columns = [Column("quantity", text=lambda key: labels.get(key, key))]
    columns.append(Column("value", "this plan" if baseline else ""))
    columns.append(Column("unit", shown=any(row[2] for row in rows)))
    columns += [Column("doing_nothing", "doing nothing")] * bool(baseline)
    return Table("summary", "Totals", columns, rows, first=("quantity", "value", "doing_nothing"))


def _controls(solution: Solution, used: list[str]) -> Table:
    model, course = solution.model, solution.course
    assert course is not None
    rows = []
    for (name, control), values in zip(model.controls.items(), course.controls, strict=True):
        if name in used:
            mean = np.trapezoid(values, course.times) / course.times[-1]
            noise = evidence.control_noise(values, control.high - control.low)
            sizes = [0.0 if abs(size) < noise else float(size) for size in (values.min(), mean, values.max())]
            rows.append([name, *sizes, solution.spending_by_control.get(name), control.description])
    columns = [Column("control"), *(Column(key, digits=3) for key in ("lowest", "mean", "highest"))]
    spent = money_column(model, solution.spending_by_control.values())
    columns.append(Column("spending", unit=model.cost_unit, shown=bool(solution.spending_by_control), text=spent))
    columns.append(Column("description", shown=any(row[-1] for row in rows)))
    return Table("control_summary", "Controls", columns, rows)


def _states(solution: Solution) -> Table:
    assert solution.course is not None
    rows = [
        [name, state.value, solution.peaks.get(name), float(values[-1]), state.unit]
        for (name, state), values in zip(solution.model.states.items(), solution.course.states, strict=True)
    ]
    columns = [Column("state"), *(Column(key, text=rounded) for key in ("initial", "peak", "final"))]
    columns.append(Column("unit", shown=any(row[-1] for row in rows)))
    note = f"A peak is the mean over the draws. The others are {AT_OWN_VALUES}." if solution.uncertainty else ""
    return Table("state_summary", "States", columns, rows, note)
