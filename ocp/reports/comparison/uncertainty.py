"""Policies against each other under draws: chances, intervals, the cost-effectiveness cloud and acceptability."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ocp.formulas.expression import ZERO
from ocp.reports import style
from ocp.reports.document import Block, Cell, Chart, Column, Table, Text
from ocp.reports.solution.uncertainty import tables
from ocp.reports.words import names
from ocp.reports.words.amounts import money, money_column, percent, unit_note
from ocp.reports.words.draws import in_draws, worth_knowing
from ocp.simulation.draws.uncertainty import Interval
from ocp.studies.comparison.result import Comparison
from ocp.studies.uncertainty.choice import Choice, Gains

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The cloud shows this many draws of each policy at most.
DOTS = 1000
# A rival is named if it wins in this share of the draws.
RIVAL = 0.05


def chances(comparison: Comparison, best: str) -> list[Text]:
    model, choice = comparison.model, comparison.uncertainty
    if choice is None:
        return []
    price = comparison.willingness_to_pay
    at_price = [point.probability for point in choice.acceptability if point.willingness_to_pay == price]
    shares, what = (at_price[0], "the most cost-effective") if at_price else (choice.cheapest, "the cheapest")
    rivals = sorted((name for name in shares if name != best and shares[name] >= RIVAL), key=lambda n: -shares[n])
    among = " of the options that keep the limits" * any(not s.feasible for s in comparison.solutions.values())
    text = f"{names.policy_words(model, best)} is {what}{among} in {in_draws(shares.get(best, 0.0))}"
    text += "".join(f", and {names.policy_words(model, name)} in {percent(shares[name])}" for name in rivals[:1]) + "."
    if best != comparison.against and (saving := choice.gains.get(best, Gains()).saving):
        other = names.policy_words(model, comparison.against)
        amount = f"between {money(model, saving.low)} and {money(model, saving.high)}"
        text += f" In 95 % of the draws it saves {amount} against {other}."
    found = [Text(text, lead="How likely")]
    cheapest = comparison.solutions[comparison.cheapest or best].uncertainty
    if cheapest and choice.perfect_information_cost is not None:
        cost = cheapest.cost.mean
        found += worth_knowing(model, cost - choice.perfect_information_cost, cost, cheapest.information)
    return found


def blocks(comparison: Comparison, drawn: Sequence[str]) -> list[Block]:
    choice = comparison.uncertainty
    if choice is None:
        return []
    found: list[Block] = [_chances_table(comparison, choice)]
    if choice.acceptability:
        found += [_cloud(comparison, choice, drawn)] if len(choice.cloud) > 1 else []
        found += [_curves(comparison, choice, drawn), _acceptability_table(comparison, choice)]
    return found


def _chances_table(comparison: Comparison, choice: Choice) -> Table:
    model, rows = comparison.model, list[list[Cell]]()
    for name, solution in comparison.solutions.items():
        if spread := solution.uncertainty:
            gains = choice.gains.get(name, Gains())
            amounts = [cell for part in (spread.cost, gains.saving, gains.net_benefit) for cell in _cells(part)]
            rows.append([name, spread.cheapest, *amounts, *spread.kept.values(), spread.perfect_information_cost])
    columns = [Column("policy", text=names.policy_label), Column("cheapest", "chance cheapest", text=percent)]
    for place, (key, label) in enumerate((("cost", "mean cost"), ("saving", "saving"), ("net_benefit", "net benefit"))):
        values = [cell for row in rows for cell in row[2 + 3 * place : 5 + 3 * place] if isinstance(cell, float)]
        own = (Column(key, label), *tables.bounds(f"{key}_"))
        columns += [replace(c, unit=model.cost_unit, shown=bool(values), text=money_column(model, values)) for c in own]
    columns += [*tables.kept_columns(model), Column("perfect_information_cost", unit=model.cost_unit, shown=False)]
    note = f"{unit_note(model)}Every policy meets the same {choice.draws:,} draws, and savings are taken draw by draw."
    note += " A policy that breaks a constraint too often cannot be chosen." * bool(model.constraints)
    return Table("uncertainty", "Across the draws", columns, rows, note)


def _cells(interval: Interval | None) -> list[Cell]:
    return [interval.mean, interval.low, interval.high] if interval else [None] * 3


def _acceptability_table(comparison: Comparison, choice: Choice) -> Table:
    unit = comparison.model.cost_unit
    rows: list[list[Cell]] = [
        [point.willingness_to_pay, name, share, name == point.best, point.value_of_information]
        for point in choice.acceptability
        for name, share in point.probability.items()
    ]
    columns = [Column("willingness_to_pay", unit=unit), Column("policy"), Column("probability"), Column("best")]
    columns.append(Column("value_of_information", unit=unit))
    return Table("acceptability", "Acceptability", columns, rows, shown=False)


def _cloud(comparison: Comparison, choice: Choice, drawn: Sequence[str]) -> Chart:
    model, baseline = comparison.model, names.policy_words(comparison.model, comparison.against)
    shown = [name for name in drawn if name in choice.cloud and name != comparison.against]

    def draw(figure: Figure) -> None:
        from matplotlib.lines import Line2D

        [axes] = style.panels(figure, 1)
        axes.axhline(0, color="black", linewidth=0.8)
        axes.axvline(0, color="black", linewidth=0.8)
        handles, labels = [], []
        for name, marker in zip(shown, style.MARKERS * 2, strict=False):
            colour, dots = style.policy_style(name, drawn)["color"], choice.cloud[name][:, :: -(-choice.draws // DOTS)]
            axes.scatter(
                dots[0],
                dots[1],
                s=9,
                color=colour,
                marker=marker,
                alpha=min(0.8, 8 / dots.shape[1] ** 0.5),
                linewidths=0,
            )
            axes.plot(*choice.cloud[name].mean(axis=1), marker, color=colour, markersize=8, markeredgecolor="black")
            handles.append(Line2D([], [], color=colour, marker=marker, linestyle=""))
            labels.append(
                names.policy_label(name) + " (breaks a constraint)" * (not comparison.solutions[name].feasible)
            )
        if (price := comparison.willingness_to_pay) is not None:
            handles.append(axes.axline((0, 0), slope=price, color=style.NEUTRAL, linestyle="--", linewidth=1))
            labels.append(f"{money(model, price)} per {names.one_unit(model, comparison.effect or '')}")
        effect, spent = names.outcome_words(model, comparison.effect or ""), "extra spending"
        spent += " and care" * (model.cost.care.expr is not ZERO) + (f" ({model.cost_unit})" if model.cost_unit else "")
        axes.set_xlabel(style.label(f"{effect} averted against {baseline}", 70, 1))
        axes.set_ylabel(style.label(spent, 50, 1))
        style.legend(figure, handles, labels)

    caption = "The cost-effectiveness plane with a dot for each draw, and a large one for the mean."
    return Chart("cost_effectiveness_cloud", f"{caption} Lower and further right is better.", draw)


def _curves(comparison: Comparison, choice: Choice, drawn: Sequence[str]) -> Chart:
    model, points = comparison.model, choice.acceptability
    shown = [name for name in drawn if name in points[0].probability]

    def draw(figure: Figure) -> None:
        [axes] = style.panels(figure, 1)
        prices = np.array([point.willingness_to_pay for point in points])
        curves = [(prices, np.array([100 * point.probability[name] for point in points])) for name in shown]
        lines = style.plot_apart(axes, curves, [style.policy_style(name, drawn) for name in shown])
        if comparison.willingness_to_pay is not None:
            axes.axvline(comparison.willingness_to_pay, color="black", linewidth=0.8)
        axes.set_ylim(-3, 103)
        axes.margins(x=0.01)
        unit = f" ({model.cost_unit})" if model.cost_unit else ""
        averted = names.one_unit(model, comparison.effect or "")
        axes.set_xlabel(style.label(f"willingness to pay for each {averted} averted{unit}", 70, 1))
        axes.set_ylabel("chance of being the most cost-effective (%)")
        style.legend(figure, lines, [names.policy_label(name) for name in shown])

    return Chart("acceptability", "Acceptability curves, among the policies that keep the constraints.", draw)
