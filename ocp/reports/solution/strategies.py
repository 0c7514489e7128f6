"""What stands beside an answer: the other strategies, and after a failure the best plan that was found."""

from dataclasses import replace
from typing import Any

from ocp.reports import style
from ocp.reports.document import Block, Column, Table, Text
from ocp.reports.solution import courses, evidence
from ocp.reports.solution.actions import actions
from ocp.reports.solution.panels import Curve
from ocp.reports.words.amounts import digits_to_tell_apart, money, money_column
from ocp.solving.solution import Solution


def alternatives_sentence(solution: Solution) -> list[Text]:
    if not solution.alternatives or solution.cost is None:
        return []
    model, other = solution.model, solution.alternatives[0]
    plan = actions(model, other.course.schedule, evidence.used_controls(solution), solution.past)
    more = other.cost - solution.cost
    return [
        Text(
            f"for {money(model, abs(more), 2)} {'more' if more >= 0 else 'less'}, {plan}.",
            lead="The next best strategy",
        )
    ]


def alternatives(solution: Solution) -> list[Block]:
    """A table and a figure of the best plan beside each other local optimum."""
    if not solution.alternatives or solution.course is None:
        return []
    model, controls = solution.model, evidence.used_controls(solution)
    names = [f"alternative {number}" for number in range(1, len(solution.alternatives) + 1)]
    plans: dict[str, Any] = dict(zip(["best", *names], [solution, *solution.alternatives], strict=True))
    rows = [
        [n, p.cost, p.burden, p.spending, actions(model, p.course.schedule, controls, solution.past)]
        for n, p in plans.items()
    ]
    digits, columns = digits_to_tell_apart(plan.cost for plan in plans.values()), [Column("strategy")]
    for key in ("cost", "burden", "spending"):
        text = money_column(model, [getattr(plan, key) for plan in plans.values()], digits if key == "cost" else 3)
        columns.append(Column(key, unit=model.cost_unit, text=text))
    note = "An alternative is where the optimiser settles from another start. It is refined less finely than the best."
    curves = [
        Curve(f"{name} ({money(model, plan.cost, digits)})", plan.course, style.policy_style(name, [*plans]), controls)
        for name, plan in plans.items()
    ]
    chart = replace(courses.overview_chart(model, curves), name="alternatives", caption="The best plan and the others.")
    return [
        Table("alternatives", f"Strategies for {solution.policy}", [*columns, Column("summary")], rows, note),
        chart,
    ]


def best_found(solution: Solution) -> list[Block]:
    plan = solution.best_found
    if plan is None or plan.course is None:
        return []
    warning = "not shown to be optimal"
    curve = Curve(warning, plan.course, {"color": style.COLOURS[3]}, evidence.used_controls(plan))
    chart = courses.overview_chart(plan.model, [curve])
    return [
        Text(f"The best plan that was found keeps the constraints, but is {warning}.", True),
        replace(evidence.trajectory_table(plan), name="best_found", title=f"Best plan found, {warning}"),
        replace(chart, name="best_found", caption=f"The best plan that was found, which is {warning}."),
    ]
