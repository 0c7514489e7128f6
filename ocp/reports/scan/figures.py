"""Figures of a scan: curves along one name, and maps over two."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.formulas.numeric import Array
from ocp.model.model import Model
from ocp.reports import style
from ocp.reports.document import Chart
from ocp.reports.words.names import greek, policy_label
from ocp.studies.scan.result import Scan, ScanRow

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Measure = Callable[[ScanRow], float | None]


def charts(scan: Scan) -> list[Chart]:
    model = scan.model
    wins = Counter(best[0] for best in scan.cheapest.values() if best)
    chosen = sorted((name for name in scan.policies if name != "none"), key=lambda name: -wins[name])
    names = [name for name in scan.policies if name == "none" or name in chosen[: len(style.COLOURS)]]
    infected = model.epidemic.infected if model.epidemic else ()
    states = sorted(sorted(model.states, key=lambda s: s not in infected)[: style.PANELS], key=list(model.states).index)
    peaks: dict[str, Measure] = {state: partial(_entry, "peaks", state) for state in states}
    totals: dict[str, Measure] = {}
    if any(row.spending for row in scan.rows):
        totals = {"burden": lambda row: row.burden, "spending": lambda row: row.spending}
    totals |= {name: partial(_entry, "outcomes", name) for name in list(model.outcomes)[:4]}
    cost: dict[str, Measure] = {
        "total cost" + (f" ({model.cost_unit})" if model.cost_unit else ""): lambda row: row.cost
    }
    if sum(len(values) > 1 for values in scan.axes.values()) == 2:
        return [
            Chart("cheapest", "The cheapest policy at each point, and its cost.", partial(_draw_winners, scan, names)),
            Chart("cost", "The total cost of each policy. Blank: no answer.", partial(_draw_costs, scan, names)),
            Chart("peaks", "The peak of each state under the cheapest policy.", partial(_draw_peaks, scan, peaks)),
        ]
    gaps = " A gap is a point that failed or breaks a constraint." if any(not r.feasible for r in scan.rows) else ""
    return [
        Chart(name, caption + gaps, partial(_draw_curves, scan, names, measures, name == "peaks"))
        for name, caption, measures in (
            ("cost", "The total cost of each policy.", cost),
            ("outcomes", "The parts of the cost, and the outcomes.", totals),
            ("peaks", "The peak of each state.", peaks),
        )
        if measures
    ]


def unit_of(model: Model, name: str) -> str:
    quantity = model.parameters.get(name) or model.states.get(name)
    return quantity.unit if quantity else {"horizon": model.time_unit, "budget": model.cost_unit}.get(name, "")


def _entry(part: str, name: str, row: ScanRow) -> float | None:
    return getattr(row, part).get(name)


def _axis_label(model: Model, name: str, width: int) -> str:
    unit = unit_of(model, name)
    short = greek(name) + ("(0)" if name in model.states else "") + (f" ({unit})" if unit else "")
    full = style.meaning(model, name) if name in model.parameters else short
    return style.label(full if len(full) <= width else short, width, 1)


def _logarithmic(values: Sequence[float]) -> bool:
    """Whether the values are spread more evenly in their logarithms, over a wide range."""
    return (
        len(values) > 2
        and values[0] > 0
        and values[-1] >= 30 * values[0]
        and bool(np.median(values) < 0.25 * values[-1])
    )


def _measured(scan: Scan, policy: str | None, measure: Measure) -> Array:
    """The measure over the grid under one policy, or under the cheapest. NaN where there is no feasible answer."""
    found = []
    for point, rows in scan.points.items():
        row = rows[policy or next(iter(scan.cheapest[point]), "none")]
        found.append(measure(row) if row.feasible else None)
    return np.array(found, dtype=float).reshape([len(values) for values in scan.axes.values()])


def _draw_curves(scan: Scan, names: Sequence[str], measures: dict[str, Measure], states: bool, figure: Figure) -> None:
    along, values = max(scan.axes.items(), key=lambda axis: len(axis[1]))
    panels = style.panels(figure, len(measures))
    lines: list[Any] = []
    for axes, (title, measure) in zip(panels, measures.items(), strict=True):
        lines = []
        for index, name in enumerate(names):
            marker = style.MARKERS[index % len(style.MARKERS)]
            look = {**style.policy_style(name, names), "marker": marker, "markersize": 4 if len(values) <= 25 else 2}
            lines += axes.plot(values, _measured(scan, name, measure).ravel(), **look)
        if _logarithmic(values):
            axes.set_xscale("log")
        if states:
            style.title(axes, scan.model, title, "peak ")
        else:
            axes.set_title(style.label(title))
    style.label_bottom(panels, _axis_label(scan.model, along, 70 if len(panels) == 1 else 26))
    style.legend(figure, lines, list(map(policy_label, names)))


def _map(axes: Axes, scan: Scan, values: Array, width: int = 26, **look: Any) -> Any:
    edges = []
    for (name, centres), axis in zip(scan.axes.items(), "xy", strict=True):
        log = _logarithmic(centres)
        at = np.log(centres) if log else np.array(centres)
        cuts = np.concatenate([[1.5 * at[0] - 0.5 * at[1]], (at[1:] + at[:-1]) / 2, [1.5 * at[-1] - 0.5 * at[-2]]])
        edges.append(np.exp(cuts) if log else cuts)
        axes.set(**{f"{axis}label": _axis_label(scan.model, name, width)}, **({f"{axis}scale": "log"} if log else {}))
    axes.grid(visible=False)
    return axes.pcolormesh(*edges, np.ma.masked_invalid(values).T, **look)


def _draw_winners(scan: Scan, names: Sequence[str], figure: Figure) -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    left, right = style.panels(figure, 2)
    figure.set_figheight(4.2)
    winners = [name for name in scan.policies if any(best[:1] == (name,) for best in scan.cheapest.values())]
    colours = [style.policy_style(name, names)["color"] if name in names else "#BBBBBB" for name in winners]
    if winners:
        places = _measured(scan, None, lambda row: winners.index(row.policy))
        _map(left, scan, places, 44, cmap=ListedColormap(colours), vmin=-0.5, vmax=len(winners) - 0.5)
        style.legend(figure, [Patch(color=colour) for colour in colours], list(map(policy_label, winners)))
    left.set_title("cheapest policy (in a tie, the simplest)")
    figure.colorbar(_map(right, scan, _measured(scan, None, lambda row: row.cost), 44), ax=right)
    right.set_title(style.label("its total cost" + (f" ({scan.model.cost_unit})" if scan.model.cost_unit else "")))


def _draw_costs(scan: Scan, names: Sequence[str], figure: Figure) -> None:
    costs = [row.cost for row in scan.rows if row.cost is not None and row.policy in names]
    scale: Any = {"vmin": min(costs, default=0), "vmax": max(costs, default=1)}
    panels = style.panels(figure, len(names), height=2.6)
    for axes, name in zip(panels, names, strict=True):
        mesh = _map(axes, scan, _measured(scan, name, lambda row: row.cost), **scale)
        axes.set_title(style.label(policy_label(name), 28))
    figure.colorbar(mesh, ax=panels, label="total cost", aspect=35)


def _draw_peaks(scan: Scan, peaks: dict[str, Measure], figure: Figure) -> None:
    panels = style.panels(figure, len(peaks), min(3, len(peaks)), height=2.5)
    for axes, (name, measure) in zip(panels, peaks.items(), strict=True):
        figure.colorbar(_map(axes, scan, _measured(scan, None, measure)), ax=axes)
        unit = scan.model.states[name].unit
        axes.set_title(style.label(f"peak {name}" + (f" ({unit})" if unit else ""), 26))
