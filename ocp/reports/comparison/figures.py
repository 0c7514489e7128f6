"""Figures that set policies against each other: total cost, the cost-effectiveness plane, and Shapley values."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.formulas.expression import ZERO
from ocp.reports import style
from ocp.reports.comparison.advice import ratio_words
from ocp.reports.document import Chart
from ocp.reports.words import names
from ocp.reports.words.amounts import digits_to_tell_apart, money_column
from ocp.studies.comparison.effectiveness import levelled
from ocp.studies.comparison.result import Comparison, net_cost

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BARS = 32
_MARKERS = {"frontier": "o", "extended-dominated": "D", "dominated": "X", "breaks a constraint": "s"}
_MARKERS |= {"not compared": "^"}


def cost_chart(comparison: Comparison) -> Chart:
    solved = [solution for solution in comparison.solutions.values() if solution.cost is not None]
    bars = solved[:BARS]

    costs = [s.cost or 0.0 for s in bars]
    text = money_column(
        comparison.model, costs, digits_to_tell_apart(levelled({s.policy: s.cost or 0.0 for s in bars}).values())
    )

    def draw(figure: Figure) -> None:
        labels = [names.policy_label(s.policy) + ("" if s.feasible else " (breaks a constraint)") for s in bars]
        colours = [style.COLOURS[0] if s.feasible and s.policy != "none" else "#999999" for s in bars]
        axes = _bars(figure, labels, costs, colours, text)
        axes.set_xlabel(_with_unit("total cost", comparison))

    which = "each policy" if len(bars) == len(solved) else f"the {BARS} cheapest policies"
    return Chart("total_cost", f"The total cost of {which}.", draw)


def shapley_chart(comparison: Comparison) -> Chart:
    values = dict(sorted((comparison.shapley or {}).items(), key=lambda entry: -entry[1]))

    def draw(figure: Figure) -> None:
        labels = [names.described(comparison.model, name) for name in values]
        axes = _bars(
            figure,
            labels,
            list(values.values()),
            [style.COLOURS[2]] * len(values),
            money_column(comparison.model, values.values()),
        )
        axes.set_xlabel(_with_unit("share of the saving (Shapley value)", comparison))

    return Chart("shapley", "Each control's share of what all of them save together.", draw)


def plane_chart(comparison: Comparison, coloured: Sequence[str]) -> Chart:
    """Where there are more policies than are `coloured`, only those on the frontier are named."""
    model, none = comparison.model, comparison.harm_of(comparison.solutions[comparison.against])
    points = {
        name: ((none or 0.0) - harm, net_cost(solution))
        for name, solution in comparison.solutions.items()
        if solution.spending is not None and (harm := comparison.harm_of(solution)) is not None
    }

    def draw(figure: Figure) -> None:
        from matplotlib.lines import Line2D

        figure.set_size_inches(7.5, 5.0)
        axes = figure.add_subplot()
        frontier = comparison.frontier
        axes.plot(*np.reshape([points[name] for name in frontier], (-1, 2)).T, color="black", linewidth=1, zorder=2)
        kinds = {name: comparison.assessments[name].status or _unplaced(comparison, name) for name in points}
        for name in sorted(points, key=lambda name: (name in frontier, name in coloured)):
            colour = style.policy_style(name, coloured)["color"] if name in coloured else "#B0B0B0"
            look: Any = {"marker": _MARKERS[kinds[name]], "markersize": 8 if name in (*coloured, *frontier) else 5}
            axes.plot(*points[name], linestyle="", color=colour, markeredgecolor="white", markeredgewidth=0.5, **look)
        axes.margins(0.1)
        named = [
            *comparison.frontier_steps,
            *(name for name in coloured if name not in frontier and len(coloured) == len(points)),
        ]
        labels = {name: style.label(names.policy_label(name), 28, 1) for name in named if name in points}
        for name, tied in comparison.frontier_steps.items():
            labels[name] += f" and {len(tied) - 1} alike" if len(tied) > 1 else ""
            if (icer := comparison.assessments[name].icer) is not None:
                labels[name] += f" ({ratio_words(comparison, icer)})"
        effect, baseline = (
            names.outcome_words(model, comparison.effect or ""),
            names.policy_words(model, comparison.against),
        )
        averted = f"{effect} averted against {baseline}" if none is not None else f"minus the {effect} left"
        axes.set_xlabel(style.label(averted, 70, 1))
        axes.set_ylabel(_with_unit("spending" + " and care" * (model.cost.care.expr is not ZERO), comparison))
        _name_points(axes, points, labels, frontier)
        present = [kind for kind in _MARKERS if kind in kinds.values()]
        handles = [
            Line2D(
                [], [], color="black", marker=_MARKERS[kind], linewidth=1, linestyle="-" if kind == "frontier" else ""
            )
            for kind in present
        ]
        style.legend(figure, handles, present)

    return Chart("cost_effectiveness", "The cost-effectiveness plane. Lower and further right is better.", draw)


def _unplaced(comparison: Comparison, name: str) -> str:
    return "not compared" if comparison.solutions[name].feasible else "breaks a constraint"


def _name_points(
    axes: Axes, points: Mapping[str, tuple[float, float]], labels: Mapping[str, str], line: Sequence[str]
) -> None:
    """Put each label at the nearest place where it covers no point, no other label and not the line."""
    size = np.array([460.0, 290.0])  # About that of the axes, in points.
    limits = np.array([axes.get_xlim(), axes.get_ylim()])
    spots = {name: (np.array(point) - limits[:, 0]) / np.ptp(limits, axis=1) * size for name, point in points.items()}
    boxes = [(spot, np.array([4.0, 4.0])) for spot in spots.values()]
    boxes += [(spot, np.zeros(2)) for a, b in pairwise(line) for spot in np.linspace(spots[a], spots[b], 50)]
    for name, text in labels.items():
        half = np.array([2.5 * len(text) + 1.3 * text.count("+") + 2, 6.0])
        directions = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, -1), (-1, 1), (1, 1), (-1, -1))
        offsets = [(gap, np.array(way) * (half + gap)) for gap in (6, 16, 28, 42) for way in directions]

        def clashes(offset: Any, spot: Any = spots[name], half: Any = half) -> int:
            centre = spot + offset
            outside = (centre - half < 0).any() or (centre + half > size).any()
            return 99 * int(outside) + sum(bool((abs(centre - other) < half + reach).all()) for other, reach in boxes)

        gap, offset = min(offsets, key=lambda entry: clashes(entry[1]))
        boxes.append((spots[name] + offset, half))
        leader = {"arrowstyle": "-", "linewidth": 0.5, "color": style.NEUTRAL, "shrinkA": 0} if gap > 6 else None
        axes.annotate(
            text, points[name], tuple(offset), textcoords="offset points", ha="center", va="center", arrowprops=leader
        )


def _bars(
    figure: Figure, labels: Sequence[str], values: Sequence[float], colours: Sequence[str], text: Callable[[float], str]
) -> Axes:
    figure.set_size_inches(7.5, 0.9 + (0.32 if len(values) < 12 else 0.22) * len(values))
    axes = figure.add_subplot()
    bars = axes.barh(range(len(values)), values, color=colours, height=0.68)
    axes.bar_label(bars, [text(value) for value in values], padding=3, fontsize=8)
    axes.set_yticks(range(len(values)), [style.label(label, 44, 1) for label in labels])
    axes.set_ylim(len(values) - 0.4, -0.6)
    axes.margins(x=0.16)
    axes.locator_params(axis="x", nbins=6)
    axes.grid(axis="y", visible=False)
    return axes


def _with_unit(text: str, comparison: Comparison) -> str:
    return style.label(f"{text} ({comparison.model.cost_unit})" if comparison.model.cost_unit else text, 60, 1)
