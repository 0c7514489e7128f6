"""What stands beside an answer: the other strategies, and after a failure the best plan that was found."""

from dataclasses import replace

from ocp.reports import style
from ocp.reports.digits import shown
from ocp.reports.document import Block, Cell, Column, Table, Text
from ocp.reports.solution import courses, evidence
from ocp.solving.solution import Solution


def alternatives_sentence(solution: Solution) -> list[str]:
    if not solution.alternatives:
        return []
    other = solution.alternatives[0]
    cost = f"{shown(other.cost, 5)} {solution.model.cost_unit}".rstrip()
    return [f"The next best strategy costs {cost}: {other.summary}."]


def alternatives(solution: Solution) -> list[Block]:
    """A table and a figure of the best plan beside each other local optimum."""
    if not solution.alternatives or solution.course is None:
        return []
    model, controls = solution.model, evidence.used_controls(solution)
    names = [f"alternative {number}" for number in range(1, len(solution.alternatives) + 1)]
    rows: list[list[Cell]] = [["best", solution.cost, solution.burden, solution.spending, solution.summary]]
    rows += [[name, *other.to_dict().values()] for name, other in zip(names, solution.alternatives, strict=True)]
    columns = [
        Column("strategy"),
        *(Column(key, unit=model.cost_unit, digits=5) for key in ("cost", "burden", "spending")),
    ]
    note = "An alternative is where the optimiser settles from another start. It is refined less finely than the best."
    plans = zip(
        ["best", *names], [solution.course, *(other.course for other in solution.alternatives)], rows, strict=True
    )
    curves = [
        courses.Curve(f"{name} (cost {shown(row[1], 5)})", course, style.policy_style(name, ["best", *names]), controls)
        for name, course, row in plans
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
    curve = courses.Curve(warning, plan.course, {"color": style.COLOURS[3]}, evidence.used_controls(plan))
    chart = courses.overview_chart(plan.model, [curve])
    return [
        Text(f"The best plan that was found keeps the constraints, but is {warning}.", True),
        replace(evidence.trajectory_table(plan), name="best_found", title=f"Best plan found, {warning}"),
        replace(chart, name="best_found", caption=f"The best plan that was found, which is {warning}."),
    ]
