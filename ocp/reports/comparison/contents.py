"""The document of a comparison."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ocp.formulas.expression import ZERO
from ocp.reports import style
from ocp.reports.comparison import advice, figures, uncertainty
from ocp.reports.digits import listed
from ocp.reports.document import Block, Column, Document, Section, Table, Text, describe
from ocp.reports.model import policy_summary, title_of
from ocp.reports.solution import aftermath, courses, evidence, groups, strategies
from ocp.reports.solution.advice import shortfalls
from ocp.reports.solution.contents import curve_of
from ocp.reports.solution.phases import plan_table
from ocp.reports.solution.uncertainty.fans import fan_blocks
from ocp.reports.solution.uncertainty.tables import at_own_values, beside_nominal, by_draw, information
from ocp.reports.words import names
from ocp.reports.words.amounts import currency_sign, digits_to_tell_apart, even, money_column, unit_note
from ocp.solving.solution import PARTS, Solution
from ocp.studies.comparison.result import Comparison, net_cost

# With more policies than this, only the recommended one gets a calendar.
CALENDARS = 12
_POLICY = Column("policy", text=names.policy_label)
_STATUS = {"frontier": "a best buy", "dominated": "dominated", "extended-dominated": "dominated by a mixture"}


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
    more: list[Block] = []
    if solved:
        ranking.append(figures.cost_chart(comparison))
        if len(drawn) < len(solved):
            over_time.append(Text(f"The figures show {len(drawn)} of the {len(solved)} policies."))
        binding = [name for s in solved for name, status in s.constraints.items() if status.active]
        over_time += courses.control_charts(model, curves)
        singly = partial(at_own_values, solved[0])
        over_time += singly([*courses.outcome_charts(model, curves), *courses.limit_charts(model, curves, binding)])
        more += singly([*courses.state_charts(model, curves), courses.cost_chart(model, curves)])
        more.append(_peaks(comparison, solved))
    proof = [*evidence.verdict_meanings([s.verdict for s in solutions]), evidence.evidence_table(solutions)]
    proof += [courses.agreement_chart(model, pairs)] if pairs else []
    each = [_policy(solution, every, len(solved) <= CALENDARS) for solution in solved]
    sections = [
        Section("The plan", _plan(comparison)),
        Section("Total cost", ranking),
        Section("Cost-effectiveness", _effectiveness(comparison, drawn)),
        Section("Across the draws", _across_draws(comparison, drawn)),
        Section("After the horizon", aftermath.blocks(solved, drawn)),
        Section("Share of the saving", _shapley(comparison)),
        Section("Over time", over_time, terminal=False),
        Section("Constraints", evidence.constraints_table(solutions)),
        Section("Spending by measure", _by_control(comparison, solved), terminal=False),
        Section("Other strategies", _beside(solutions, strategies.alternatives), folded=True),
        Section("Best plans found", _beside(solutions, strategies.best_found), terminal=False),
        Section("Switching times", evidence.switches_table(solutions), folded=True),
        Section("More over time", more, terminal=False, folded=True),
        Section("Each policy", [*each], terminal=every is not None, folded=every is None),
        Section("Notes", evidence.notes(solutions), folded=True),
        Section("Evidence", proof, terminal=False, folded=True, last=True),
    ]
    title, options = f"{title_of(model)}: policies compared", {**comparison.options, "every": every}
    singles = courses.single_charts(model, curves) if solved else []
    return Document(title, advice.answer(comparison), sections, "compare", model, options, on_request=singles)


def _plan(comparison: Comparison) -> list[Block]:
    best = advice.recommended(comparison)
    if best is None or not (controls := evidence.used_controls(comparison.solutions[best])):
        return []
    title = names.sentence(f"{names.policy_words(comparison.model, best)}, phase by phase")
    return [plan_table(comparison.solutions[best], controls, title)]


def _across_draws(comparison: Comparison, drawn: list[str]) -> list[Block]:
    found, best = uncertainty.blocks(comparison, drawn), advice.recommended(comparison)
    if not found or best is None:
        return found
    solution = comparison.solutions[best]
    curve = curve_of(solution, list(dict.fromkeys(["none", *drawn, best])))
    fans = fan_blocks(solution, curve, comparison.solutions[comparison.against])
    return [*found, *fans, *beside_nominal(solution, curve), *information(solution)]


def _beside(solutions: list[Solution], blocks_of: Callable[[Solution], list[Block]]) -> list[Block]:
    """Blocks about single policies, with their files in each policy's folder."""
    return [Section(s.policy, blocks, folder=s.policy) for s in solutions if (blocks := blocks_of(s))]


def drawn_policies(comparison: Comparison) -> list[str]:
    """One policy for each colour, in the file's order. `none`, the cheapest, the baseline and the frontier have one."""
    solved = [name for name, solution in comparison.solutions.items() if solution.course is not None]
    distinct = {comparison.assessments[name].rank: name for name in reversed(solved)}.values()
    wanted = dict.fromkeys(
        name
        for name in [
            *solved[:1],
            comparison.against,
            *reversed(comparison.frontier_steps),
            *reversed(distinct),
            *solved,
        ]
        if name != "none" and name in solved
    )
    chosen = {"none", *list(wanted)[: len(style.COLOURS)]}
    return [name for name in comparison.options.get("policies", solved) if name in chosen and name in solved]


def _ranking(comparison: Comparison) -> Table:
    model, solutions = comparison.model, comparison.solutions
    parts = [name for name in PARTS if getattr(model.cost, name).expr is not ZERO]
    parts = parts if len(parts) > 1 else []
    rows: list[list[Any]] = []
    verdicts, contents = {}, {}
    for name, solution in solutions.items():
        row, broken = comparison.assessments[name], evidence.broken(solution)
        rank = "" if row.rank is None else f"{row.rank} (tie)" if row.tied_with else str(row.rank)
        verdict = solution.verdict + (f", breaks {listed(broken, 2)}" if broken else "")
        verdict += f", {shortfalls(solution)}" if solution.unreachable else ""
        verdicts[verdict] = verdict.removeprefix("failed, ")
        summary = policy_summary(model.policy(name))
        contents[summary] = model.policy(name).description or names.measures(model, name)
        amounts = [getattr(solution, key) for key in ("cost", *parts)]
        rows.append([name, rank, *amounts, row.saving, solution.horizon, verdict, summary])
    ranked = {comparison.assessments[name].rank or name: s.cost for name, s in solutions.items() if s.cost is not None}
    digits = digits_to_tell_apart(ranked.values(), 3 if currency_sign(model) else 7)
    columns = [_POLICY, Column("rank")]
    for index, key in enumerate(("cost", *parts, "saving"), 2):
        text = money_column(model, [row[index] for row in rows], digits if key == "cost" else 3)
        columns.append(Column(key, "total cost" if key == "cost" else "", text=text))
    columns.append(Column("horizon", unit=model.time_unit, digits=5, shown=model.horizon.free))
    columns.append(Column("verdict", text=verdicts.__getitem__))
    is_named = not comparison.options.get("all_combinations")
    columns.append(Column("controls", "measures", shown=is_named, text=contents.__getitem__))
    note = f"{unit_note(model)}The saving is against {names.policy_words(model, comparison.against)}. "
    return Table("ranking", "Total cost", columns, rows, note + "Costs within 0.001 % of each other are a tie.")


def _everything(comparison: Comparison) -> Table:
    model, records = comparison.model, comparison.records()
    units = dict.fromkeys(("cost", *PARTS, "saving", "net_benefit"), model.cost_unit)
    units |= {"horizon": model.time_unit, "averted": comparison.effect or ""}
    columns = [Column(key, unit=units.get(key, "")) for key in records[0]]
    return Table("policies", "Every total of every policy", columns, [list(r.values()) for r in records], shown=False)


def _effectiveness(comparison: Comparison, drawn: list[str]) -> list[Block]:
    model, effect = comparison.model, str(comparison.effect)
    solved = [s for s in comparison.solutions.values() if s.cost is not None]
    if not advice.has_plane(comparison) or not solved:
        return []
    has_care, has_price = model.cost.care.expr is not ZERO, comparison.willingness_to_pay is not None
    rows: list[list[Any]] = []
    for solution in sorted(solved, key=lambda s: (s.policy != comparison.against, not s.feasible, net_cost(s))):
        row = comparison.assessments[solution.policy]
        numbers = [solution.spending, comparison.harm_of(solution), row.averted, row.acer, row.icer, row.net_benefit]
        status = row.status or ("not compared" if solution.feasible else "breaks a constraint")
        against = row.comparator or " and ".join(row.beaten_by)
        rows.append([solution.policy, *numbers, status, against, *[solution.care, net_cost(solution)] * has_care])

    def amounts(key: str, index: int, label: str = "", shown: bool = True) -> Column:
        return Column(key, label, shown=shown, text=money_column(model, [row[index] for row in rows]))

    harm, ratio = even([cell for row in rows for cell in row[2:4]]), partial(advice.ratio_words, comparison)
    columns = [_POLICY, amounts("spending", 1), Column("effect", names.outcome_words(model, effect), text=harm)]
    columns += [Column("averted", text=harm), Column("acer", "ACER", text=ratio), Column("icer", "ICER", text=ratio)]
    columns += [amounts("net_benefit", 6, "net benefit", has_price), Column("status", text=lambda s: _STATUS.get(s, s))]
    columns.append(Column("against", text=lambda text: " and ".join(map(names.policy_label, text.split(" and ")))))
    columns += [amounts("care", 9), amounts("net_cost", 10, "spending and care")] if has_care else []
    money, unit = "spending and care" if has_care else "spending", names.one_unit(model, effect)
    note = (
        f"{unit_note(model)}The ICER is the extra {money} for each further {unit} averted, against the best buy before "
        f"it. The ACER is the same against {names.policy_words(model, comparison.against)}. A policy is dominated if "
        "another, or a mixture of two, takes no more money and averts no less."
    )
    note += f" The net benefit is the price times what is averted, less the extra {money}." * has_price
    first = ("policy", "icer", "net_benefit", "status", "against", "spending", "care", "net_cost")
    table = Table("cost_effectiveness", "Cost-effectiveness", columns, rows, note, first=first)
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
    columns = [Column("control"), Column("shapley", "Shapley value", model.cost_unit, 3, noise=noise)]
    columns += [Column("share", unit="%", digits=3, noise=1e-4), Column("description", shown=any(r[3] for r in rows))]
    note = (
        "What adding each control saves, averaged over every order of adding them. The values sum to the saving of all."
    )
    return [Table("shapley", "Share of the saving", columns, rows, note), figures.shapley_chart(comparison)]


def _by_control(comparison: Comparison, solved: list[Solution]) -> list[Block]:
    model, used = comparison.model, list(dict.fromkeys(name for s in solved for name in s.spending_by_control))
    rows = [[s.policy, *(s.spending_by_control.get(name) for name in used)] for s in solved]
    text = money_column(model, [amount for s in solved for amount in s.spending_by_control.values()])
    columns = [_POLICY, *(Column(name, names.described(model, name), model.cost_unit, text=text) for name in used)]
    table = Table("spending", "Spending by measure", columns, rows, unit_note(model), shown=len(used) <= 24)
    return [table] if len(used) > 1 else []


def _peaks(comparison: Comparison, solved: list[Solution]) -> Table:
    states = comparison.model.states
    columns = [_POLICY]
    for name, state in states.items():
        label = names.described(comparison.model, name) + (f" ({state.unit})" if state.unit else "")
        columns.append(Column(name, label, state.unit, text=even([s.peaks.get(name) for s in solved])))
    rows = [[s.policy, *(s.peaks.get(name) for name in states)] for s in solved]
    return Table(
        "peaks",
        "Peak of each state" + ", as a mean over the draws" * bool(comparison.uncertainty),
        columns,
        rows,
        shown=len(states) <= 24,
    )


def _policy(solution: Solution, every: float | None, has_calendar: bool) -> Section:
    controls = evidence.used_controls(solution)
    sampled = [evidence.sampled_table(solution, controls, every)] if every is not None and controls else []
    by_group = groups.by_group(solution, controls) if controls else []
    plan = [plan_table(solution, controls, checked=False)] if controls and has_calendar else []
    blocks: list[Block] = [*plan, *sampled, *by_group, evidence.trajectory_table(solution)]
    blocks += [by_draw(solution)] if solution.uncertainty else []
    return Section(names.policy_label(solution.policy), blocks, folder=solution.policy)
