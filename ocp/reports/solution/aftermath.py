"""What follows the horizon, in words, as a table and as a figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ocp.reports import style
from ocp.reports.digits import listed
from ocp.reports.document import Block, Cell, Chart, Column, Table, Text
from ocp.reports.words import names
from ocp.reports.words.amounts import digits_to_tell_apart, even, money, percent, rounded
from ocp.reports.words.draws import AT_OWN_VALUES
from ocp.solving.solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEND = (
    "To mend the model, its author can lengthen the horizon and let each control stop when it must (with “until”), "
    "or add a “final” cost for what is left at the end."
)
# Where states count individuals, fewer than this many infected cannot carry an outbreak on by themselves.
LAST_CASE = 1.0


def has_catch(solution: Solution) -> bool:
    after = solution.aftermath if solution.policy != "none" else None
    return after is not None and (after.postponed or bool(after.limits))


def in_headline(solution: Solution) -> str:
    """So that nobody reads the first lines alone and misses the catch."""
    if not has_catch(solution):
        return ""
    return f" But its gains may not last beyond {names.when(solution.model, solution.horizon or 0.0)}: see the catch."


def catch(solution: Solution) -> list[Text]:
    model, after = solution.model, solution.aftermath
    if after is None:
        return [Text("the model cannot be run on past its horizon, so what follows is not known.", lead="Afterwards")]
    values = f"{AT_OWN_VALUES}, " if solution.uncertainty else ""
    if has_catch(solution):
        return [Text(f"{values}the plan {what_follows(solution)}{_last_case(solution)} {MEND}", True, "The catch")]
    if not after.averted or not all(amounts.lasts for amounts in after.averted.values()):
        return []
    text = f"{values}we ran the model on to {names.when(model, after.until)} with all measures stopped, and "
    left = min(amounts.in_the_end / amounts.by_horizon for amounts in after.averted.values())
    share = "all" if left >= 1 else percent(left)
    return [Text(f"{text}{share} of what was averted stays averted.", lead="Afterwards")]


def what_follows(solution: Solution) -> str:
    """One or two sentences, less the subject of the first."""
    model, after = solution.model, solution.aftermath
    assert after is not None
    stop, end = names.when(model, solution.horizon or 0.0), names.when(model, after.until)
    broken = [
        f"{names.limit_words(model, name)} would reach {rounded(status.value, digits)} around "
        f"{names.when(model, status.time or 0.0)}, against the limit of {rounded(status.limit, digits)}"
        for name, status in after.limits.items()
        for digits in [digits_to_tell_apart([status.value, status.limit])]
    ]
    if not after.postponed:
        return f"keeps its limits only until {stop}. If all measures stop then, {listed(broken, 2)}."
    name, amounts = next((name, amounts) for name, amounts in after.averted.items() if amounts.postponed)

    def count(value: float) -> str:
        return rounded(value) if name in model.outcomes else money(model, value)

    words = names.outcome_words(model, name) if name in model.outcomes else "of harm"
    share = "only" if amounts.in_the_end < 0.1 * amounts.by_horizon else "partly"
    left = f"only {count(amounts.in_the_end)}" if amounts.in_the_end > 0.005 * amounts.by_horizon else "next to none"
    left = "none" if amounts.in_the_end <= 0 else left
    text = f"{share} postpones the harm. If all measures stop at {stop}, it comes back: of the "
    text += f"{count(amounts.by_horizon)} {words} averted against doing nothing, {left} are still averted by {end}."
    return f"{text} Also, {listed(broken, 2)}." if broken else text


def _last_case(solution: Solution) -> str:
    model, course = solution.model, solution.course
    if model.epidemic is None or course is None:
        return ""
    infected = course.states[[name in model.epidemic.infected for name in model.states]].sum(axis=0)
    counts_individuals = infected[0] >= LAST_CASE and course.states[:, 0].sum() >= 100
    if not counts_individuals or infected[-1] >= LAST_CASE:
        return ""
    return " Less than one case is left at the horizon, so in reality that needs a new introduction."


def blocks(solutions: Sequence[Solution], drawn: Sequence[str]) -> list[Block]:
    """Nothing, unless some plan has a catch. `drawn` are the policies that have a colour."""
    known = [s for s in solutions if s.policy != "none" and s.aftermath]
    if not any(map(has_catch, known)):
        return []
    model, rows = known[0].model, list[list[Cell]]()
    harm = next(iter(known[0].aftermath.averted), None) if known[0].aftermath else None
    for solution in known:
        after = solution.aftermath
        assert after is not None
        early, late = (after.averted[harm].by_horizon, after.averted[harm].in_the_end) if harm else (None, None)
        rows.append([solution.policy, early, late, after.until, after.postponed, ", ".join(after.breaks), after.burden])
    amount = even([cell for row in rows for cell in row[1:3] if isinstance(cell, float)])
    words = names.outcome_words(model, harm or "")
    columns = [
        Column("policy", shown=len(solutions) > 1),
        Column("averted_by_horizon", f"{words} averted by the horizon", shown=bool(harm), text=amount),
        Column("averted_in_the_end", "still averted in the end", shown=bool(harm), text=amount),
        Column("until", "run on to", model.time_unit, text=lambda time: names.when(model, time)),
        Column("postponed", "postpones the harm"),
        Column("breaks", "then breaks", shown=any(row[5] for row in rows)),
        Column("burden", unit=model.cost_unit, shown=False),
    ]
    note = "Every measure stops at the horizon. Amounts averted are against doing nothing over the same time."
    note += f" They are {AT_OWN_VALUES}." * bool(known[0].uncertainty)
    table = Table("aftermath", "After the horizon", columns, rows, note)
    chosen = [s for s in known if s.policy in drawn]
    return [table, _chart(chosen, drawn, harm)] if harm and chosen else [table]


def _chart(solutions: Sequence[Solution], drawn: Sequence[str], harm: str) -> Chart:
    model, runs = solutions[0].model, {s.policy: s.aftermath for s in solutions if s.aftermath}

    def draw(figure: Figure) -> None:
        [axes] = style.panels(figure, 1)
        longest = max(runs.values(), key=lambda after: after.until)
        curves = {"none": (longest.times, longest.harm[1])} | {name: (a.times, a.harm[0]) for name, a in runs.items()}
        looks = [style.policy_style(name, ["none", *drawn]) for name in curves]
        lines = style.plot_apart(axes, list(curves.values()), looks)
        axes.axvspan(min(s.horizon or 0.0 for s in solutions), longest.until, color="#F2F2F2", zorder=0)
        axes.margins(x=0.01)
        axes.set_title(style.label(f"{names.outcome_words(model, harm)} {style.per_time(model)}", 80))
        style.label_times([axes], model)
        style.legend(figure, lines, [names.policy_label(name) for name in curves])

    return Chart("aftermath", "The harm over time. In the grey part, past the horizon, every measure is off.", draw)
