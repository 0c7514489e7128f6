"""The document of a comparison."""

from collections.abc import Callable
from typing import Any

from ocp.formulas.expression import ZERO
from ocp.reports import style
from ocp.reports.comparison import figures
from ocp.reports.digits import listed, shown
from ocp.reports.document import Block, Column, Document, Section, Table, Text, describe
from ocp.reports.model import policy_summary, title_of
from ocp.reports.solution import courses, evidence, groups, strategies
from ocp.reports.solution.contents import curve_of, money
from ocp.solving.solution import Solution
from ocp.studies.comparison.result import Comparison


@describe.register
def _describe(comparison: Comparison, every: float | None = None) -> Document:
    model, solutions = comparison.model, list(comparison.solutions.values())
    solved = [solution for solution in solutions if solution.course is not None]
    drawn = drawn_policies(comparison)
    curves = [curve_of(comparison.solutions[name], ["none", *drawn]) for name in drawn]
    pairs = [
        (curve, sweep)
        for name, curve in zip(drawn, curves, strict=True)
        if (sweep := comparison.solutions[name].sweep_course) is not None and curve.controls
    ]
    ranking: list[Block] = [_ranking(comparison), _everything(comparison)]
    over_time: list[Block] = []
    if solved:
        ranking.append(figures.cost_chart(comparison))
        if len(drawn) < len(solved):
            over_time.append(Text(f"The figures show {len(drawn)} of the {len(solved)} policies."))
        over_time += [*courses.control_charts(model, curves), *courses.state_charts(model, curves)]
        over_time += [courses.cost_chart(model, curves), _peaks(comparison, solved)]
    proof = [*evidence.verdict_meanings([s.verdict for s in solutions]), evidence.evidence_table(solutions)]
    sections = [
        Section("Total cost", ranking),
        Section("Cost-effectiveness", _effectiveness(comparison, drawn)),
        Section("Share of the saving", _shapley(comparison)),
        Section("Spending by control", _by_control(comparison, solved), terminal=False),
        Section("Constraints", evidence.constraints_table(solutions)),
        Section("Switching times", evidence.switches_table(solutions)),
        Section("Notes", evidence.notes(solutions)),
        Section("Over time", over_time, terminal=False),
        Section("Other strategies", _beside(solutions, strategies.alternatives)),
        Section("Best plans found", _beside(solutions, strategies.best_found), terminal=False),
        Section("Evidence", proof + ([courses.agreement_chart(model, pairs)] if pairs else []), terminal=False),
        Section("Each policy", [_policy(s, every) for s in solved], terminal=every is not None, folded=every is None),
    ]
    options = {**comparison.options, "every": every}
    return Document(f"{title_of(model)}: policies compared", _answer(comparison), sections, "compare", model, options)


def _beside(solutions: list[Solution], blocks_of: Callable[[Solution], list[Block]]) -> list[Block]:
    """Blocks about single policies, with their files in each policy's folder."""
    return [Section(s.policy, blocks, folder=s.policy) for s in solutions if (blocks := blocks_of(s))]


def drawn_policies(comparison: Comparison) -> list[str]:
    """As many policies as there are colours, in the file's order: `none`, the cheapest, and the frontier first."""
    solved = [name for name, solution in comparison.solutions.items() if solution.course is not None]
    distinct = {comparison.assessments[name].rank: name for name in reversed(solved)}.values()
    wanted = dict.fromkeys(
        name
        for name in [*solved[:1], *reversed(comparison.frontier_steps), *reversed(distinct), *solved]
        if name != "none"
    )
    chosen = {"none", *list(wanted)[: len(style.COLOURS)]}
    return [name for name in comparison.options.get("policies", solved) if name in chosen and name in solved]


def _answer(comparison: Comparison) -> list[str | Text]:
    solutions, best = comparison.solutions, comparison.cheapest
    found: list[str | Text] = []
    if best is None:
        found.append(Text("No policy has an answer that keeps every constraint.", warning=True))
    else:
        solution, row, none = solutions[best], comparison.assessments[best], solutions["none"]
        who = f"Policies {listed([best, *row.tied_with])} tie for" if row.tied_with else f"Policy {best} has"
        sentence = f"{who} the lowest total cost, {money(solution, solution.cost)}"
        if row.saving and row.saving > 0 and "none" not in row.tied_with and none.cost and solution.cost is not None:
            share = f" ({shown(100 * row.saving / none.cost, 3)} %)" if solution.cost >= 0 else ""
            sentence += f", which is {shown(row.saving, 6)}{share} below that of none"
        found.append(
            f"{sentence}. {f'The verdict of {best}' if row.tied_with else 'Its verdict'} is {solution.verdict}."
        )
    if _has_plane(comparison) and comparison.frontier:
        icers = {
            " = ".join(tied): comparison.assessments[name].icer for name, tied in comparison.frontier_steps.items()
        }
        steps = [name if icer is None else f"{name} (ICER {shown(icer, 3)})" for name, icer in icers.items()]
        found.append(f"By spending and {comparison.effect} averted, the frontier is {listed(steps, 12)}.")
        if winners := comparison.best_buys:
            price = f"{shown(comparison.willingness_to_pay, 6)} per unit of {comparison.effect} averted"
            verb = "tie as" if len(winners) > 1 else "is"
            found.append(f"At a willingness to pay of {price}, {listed(winners)} {verb} the most cost-effective.")
        elif len(steps) > 1:
            found.append("Which of these is the most cost-effective depends on the willingness to pay.")
    if breaking := [name for name, solution in solutions.items() if evidence.broken(solution)]:
        found.append(Text(f"Not ranked, for breaking a constraint: {listed(breaking)}.", warning=True))
    if failed := [name for name, solution in solutions.items() if solution.verdict == "failed"]:
        baseline = " Without none, savings and amounts averted are unknown." if "none" in failed else ""
        found.append(Text(f"Failed, and so not ranked: {listed(failed)}. The notes say why.{baseline}", warning=True))
    return [*found, *comparison.all_notes]


def _has_plane(comparison: Comparison) -> bool:
    return comparison.effect is not None and comparison.model.cost.spending.expr is not ZERO


def _ranking(comparison: Comparison) -> Table:
    model = comparison.model
    parts = [name for name in ("burden", "spending", "final", "peak") if getattr(model.cost, name).expr is not ZERO]
    parts = parts if len(parts) > 1 else []
    rows = []
    for name, solution in comparison.solutions.items():
        row = comparison.assessments[name]
        rank = "" if row.rank is None else f"{row.rank} (tie)" if row.tied_with else str(row.rank)
        verdict = solution.verdict + (
            f", breaks {listed(evidence.broken(solution), 2)}" if evidence.broken(solution) else ""
        )
        amounts = [getattr(solution, key) for key in ("cost", *parts)]
        rows.append([name, rank, *amounts, row.saving, solution.horizon, verdict, policy_summary(model.policy(name))])
    columns = [Column("policy"), Column("rank"), Column("cost", "total cost", digits=7)]
    columns += [Column(key, digits=5) for key in (*parts, "saving")]
    columns += [Column("horizon", unit=model.time_unit, digits=5, shown=model.horizon.free), Column("verdict")]
    columns.append(Column("controls", shown=not comparison.options.get("all_combinations")))
    note = "Saving is against none. Costs within 1e-5 of each other are a tie."
    return Table(
        "ranking", "Total cost", columns, rows, (f"Costs are in {model.cost_unit}. " if model.cost_unit else "") + note
    )


def _everything(comparison: Comparison) -> Table:
    model, records = comparison.model, comparison.records()
    units = dict.fromkeys(("cost", "burden", "spending", "final", "peak", "saving", "net_benefit"), model.cost_unit)
    units |= {"horizon": model.time_unit, "averted": comparison.effect or ""}
    columns = [Column(key, unit=units.get(key, "")) for key in records[0]]
    return Table("policies", "Every total of every policy", columns, [list(r.values()) for r in records], shown=False)


def _effectiveness(comparison: Comparison, drawn: list[str]) -> list[Block]:
    if not _has_plane(comparison):
        return []
    effect = str(comparison.effect)
    rows: list[list[Any]] = []
    solved = [s for s in comparison.solutions.values() if s.cost is not None]
    for solution in sorted(solved, key=lambda s: (not s.feasible, s.spending, s.policy != "none")):
        row = comparison.assessments[solution.policy]
        numbers: list[Any] = [solution.spending, comparison.harm_of(solution), row.averted, row.acer, row.icer]
        against = row.comparator or " and ".join(row.beaten_by)
        rows.append([solution.policy, *numbers, row.net_benefit, row.status or "breaks a constraint", against])
    if not rows:
        return []
    columns = [Column("policy"), Column("spending", digits=5), Column("effect", effect, digits=5)]
    columns += [
        Column("averted", digits=5),
        Column("acer", "ACER", digits=3),
        Column("icer", "ICER", digits=3),
    ]
    columns += [Column("net_benefit", "net benefit", digits=5, shown=comparison.willingness_to_pay is not None)]
    note = (
        f"ACER is the extra spending per unit of {effect} averted, against none. ICER is the same against the previous "
        "policy on the frontier. A dominated policy is beaten by another, which spends no more and averts no less; "
        "an extended-dominated one by a mixture of two."
    )
    table = Table(
        "cost_effectiveness", "Cost-effectiveness", [*columns, Column("status"), Column("against")], rows, note
    )
    return [table, figures.plane_chart(comparison, drawn)]


def _shapley(comparison: Comparison) -> list[Block]:
    if not comparison.shapley:
        return []
    model, whole = comparison.model, sum(comparison.shapley.values())
    noise = 1e-7 * abs(comparison.solutions["none"].cost or 0.0)
    rows = [
        [
            name,
            value,
            100 * value / whole if whole > 100 * noise else None,
            model.controls[model.members(name, model.controls)[0]].description,
        ]
        for name, value in sorted(comparison.shapley.items(), key=lambda entry: -entry[1])
    ]
    columns = [Column("control"), Column("shapley", "Shapley value", model.cost_unit, 5, noise=noise)]
    columns += [Column("share", unit="%", digits=3, noise=1e-4), Column("description", shown=any(r[3] for r in rows))]
    note = (
        "What adding each control saves, averaged over every order of adding them. The values sum to the saving of all."
    )
    return [Table("shapley", "Share of the saving", columns, rows, note), figures.shapley_chart(comparison)]


def _by_control(comparison: Comparison, solved: list[Solution]) -> list[Block]:
    names = list(dict.fromkeys(name for solution in solved for name in solution.spending_by_control))
    rows = [[s.policy, *(s.spending_by_control.get(name) for name in names)] for s in solved]
    columns = [Column("policy"), *(Column(name, unit=comparison.model.cost_unit) for name in names)]
    return [Table("spending", "Spending by control", columns, rows, shown=len(names) <= 24)] if len(names) > 1 else []


def _peaks(comparison: Comparison, solved: list[Solution]) -> Table:
    states = comparison.model.states
    columns = [Column("policy"), *(Column(name, unit=state.unit) for name, state in states.items())]
    rows = [[s.policy, *(s.peaks.get(name) for name in states)] for s in solved]
    return Table("peaks", "Peak of each state", columns, rows, shown=len(states) <= 24)


def _policy(solution: Solution, every: float | None) -> Section:
    controls = evidence.used_controls(solution)
    sampled = [evidence.sampled_table(solution, controls, every)] if every is not None and controls else []
    by_group = groups.by_group(solution, controls) if controls else []
    return Section(solution.policy, [*sampled, *by_group, evidence.trajectory_table(solution)], folder=solution.policy)
