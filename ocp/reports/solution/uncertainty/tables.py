"""Tables and figures of one plan under draws."""

from collections.abc import Sequence
from dataclasses import replace

from ocp.model.model import Model
from ocp.reports import style
from ocp.reports.document import Block, Cell, Chart, Column, Table, Worded
from ocp.reports.solution import courses
from ocp.reports.solution.panels import Curve
from ocp.reports.words import names
from ocp.reports.words.amounts import digits_to_tell_apart, even, money_column, percent, unit_note
from ocp.reports.words.draws import AT_OWN_VALUES
from ocp.simulation.draws.uncertainty import Interval
from ocp.solving.solution import Solution

MOST_OUTCOMES = 24


def at_own_values(solution: Solution, charts: Sequence[Chart]) -> list[Chart]:
    """Under draws, a figure of single curves says which values they are for."""
    remark = f" The curves are {AT_OWN_VALUES}." if solution.uncertainty else ""
    return [replace(chart, caption=chart.caption + remark) for chart in charts]


def intervals(solution: Solution) -> Table:
    model, spread = solution.model, solution.uncertainty
    assert spread
    rows: list[list[Cell]] = []
    labels = {"cost": "total cost"} | {name: names.outcome_words(model, name) for name in spread.outcomes}
    for index, (name, interval) in enumerate([("cost", spread.cost), *spread.outcomes.items()]):
        values = [interval.mean, interval.low, interval.high]
        text = even(values) if index else money_column(model, values)
        rows.append([name, *(Worded(value, text(value)) for value in values)])
    columns = [Column("quantity", text=labels.__getitem__), Column("mean"), *bounds()]
    note = f"Over {spread.draws:,} draws. by_draw.csv has each one."
    return Table("intervals", "Spread over the draws", columns, rows, note, shown=len(rows) <= MOST_OUTCOMES)


def bounds(prefix: str = "") -> list[Column]:
    return [Column(f"{prefix}low", "2.5 %"), Column(f"{prefix}high", "97.5 %")]


def by_draw(solution: Solution) -> Table:
    assert solution.uncertainty
    columns = solution.uncertainty.columns()
    title = f"Each draw under {names.policy_label(solution.policy)}"
    rows = [list(row) for row in zip(*(column.tolist() for column in columns.values()), strict=True)]
    return Table("by_draw", title, list(map(Column, columns)), rows, shown=False)


def beside_nominal(solution: Solution, curve: Curve) -> list[Block]:
    """The plan for all the draws, and the one for the model's own values."""
    model, spread = solution.model, solution.uncertainty
    if spread is None or spread.nominal is None:
        return []
    plans = {"for all the draws": spread.replays, "for the model's own values": spread.nominal.replays}
    costs = {name: Interval.of(replays.cost) for name, replays in plans.items()}
    rows: list[list[Cell]] = [
        [name, *vars(costs[name]).values(), *(limit.share for limit in replays.limits.values())]
        for name, replays in plans.items()
    ]
    # The column counts its digits from its largest value, which may have one more than the means.
    digits = min(digits_to_tell_apart(cost.mean for cost in costs.values()) + 1, 5)
    text = money_column(model, [value for cost in costs.values() for value in vars(cost).values()], digits)
    columns = [Column("plan"), *(replace(column, text=text) for column in (Column("cost", "mean cost"), *bounds()))]
    columns += kept_columns(model)
    other = replace(curve, label="for the model's own values", course=spread.nominal.course)
    look = {"color": style.COLOURS[curve.style["color"] != style.COLOURS[1]], "linestyle": "--"}
    curves = [replace(curve, label="for all the draws"), replace(other, style=look)]
    charts = courses.control_charts(model, curves, "nominal_plan", "The plan for all the draws, and the other")
    return [Table("nominal_plan", "Two plans in the same draws", columns, rows, unit_note(model)), *charts]


def kept_columns(model: Model) -> list[Column]:
    few = len(model.constraints) <= 4
    return [
        Column(f"{name}_kept", f"keeps {names.limit_words(model, name)}", shown=few, text=percent)
        for name in model.constraints
    ]


def information(solution: Solution) -> list[Block]:
    model, spread = solution.model, solution.uncertainty
    if spread is None or spread.information is None:
        return []
    found = spread.information
    rows: list[list[Cell]] = [["everything", found.value, ""]]
    rows += [[name, value, names.entry_of(model, name).description] for name, value in found.by_parameter.items()]
    columns = [Column("known"), Column("saving", unit=model.cost_unit, text=money_column(model, [found.value], 2))]
    columns.append(Column("description", shown=any(row[2] for row in rows)))
    note = (
        f"{unit_note(model)}The mean saving if that were known before planning, from the own optima of "
        f"{len(found.solved):,} draws. The savings for single values are estimates by regression, and need not add up."
    )
    return [Table("value_of_information", "Value of information", columns, rows, note)]
