"""The figures of an analysis."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.analysis.analyze import Analysis
from ocp.analysis.dynamics import settings
from ocp.analysis.maps import Bifurcation
from ocp.reports.style import COLOURS, NEUTRAL, label, legend, meaning, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BARS = 30


def elasticities(result: Analysis, quantities: Sequence[str], figure: Figure) -> None:
    tables = [result.elasticities[key] for key in quantities]
    if len(tables) == 2 and all(math.isclose(tables[0].get(p, 0), e, abs_tol=1e-6) for p, e in tables[1].items()):
        tables.pop()
    sizes = {name: max(abs(table.get(name, 0)) for table in tables) for name in result.model.parameters}
    names = sorted((name for name in sizes if sizes[name]), key=lambda name: -round(sizes[name], 9))[:_MOST_BARS]
    figure.set_size_inches(7.0, 1.2 + (0.12 + 0.1 * len(tables)) * max(len(names), 6))
    axes, height = figure.add_subplot(), 0.8 / len(tables)
    bars = []
    for index, table in enumerate(tables):
        places = np.arange(len(names)) + (index + 0.5) * height - 0.4
        bars.append(axes.barh(places, [table.get(name, 0) for name in names], height, color=COLOURS[index]))
    axes.set_yticks(range(len(names)), [label(meaning(result.model, name).split(" (")[0], 48, 1) for name in names])
    axes.set(xlabel="elasticity (% change for 1 % more of the parameter)", ylim=(len(names) - 0.4, -0.6))
    axes.axvline(0, color=NEUTRAL, linewidth=0.8)
    axes.grid(axis="y", visible=False)
    legend(figure, bars, [{"R0": "R0", "printed_R0": "the source's R0"}[key] for key in quantities[: len(bars)]])


def control_curves(result: Analysis, figure: Figure) -> None:
    curves = result.control_curves
    top = max([1.0, *(r0[np.isfinite(r0)].max(initial=0) for _, r0 in curves.values())])
    for axes, (name, (values, r0)) in zip(panels(figure, len(curves)), curves.items(), strict=True):
        axes.plot(values, r0, color=COLOURS[0])
        axes.axhline(1, color=NEUTRAL, linestyle=":")
        axes.set(xlabel=label(meaning(result.model, name)), ylabel="R0", ylim=(0, 1.05 * top), xlim=values[[0, -1]])


def contours(result: Analysis, figure: Figure) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import BoundaryNorm

    here = settings(result.model, result.controls)
    for axes, found in zip(
        panels(figure, len(result.contours), min(2, len(result.contours)), 3.2), result.contours, strict=True
    ):
        axes.set(xlabel=label(meaning(result.model, found.x), 44), ylabel=label(meaning(result.model, found.y), 40))
        axes.set(xlim=found.xs[[0, -1]], ylim=found.ys[[0, -1]])
        axes.grid(visible=False)
        defined = found.R0[np.isfinite(found.R0)]
        if not len(defined):
            axes.set_title("R0 is not defined here")
            continue
        levels = _levels(defined)
        norm = BoundaryNorm(levels, colormaps["viridis"].N)
        filled = axes.contourf(found.xs, found.ys, found.R0, levels, norm=norm, cmap="viridis")
        figure.colorbar(filled, ax=axes, label="R0", ticks=levels[:: 1 + len(levels) // 12], format="%.6g")
        if defined.min() < 1 < defined.max():
            for colour, width in (("white", 4.0), ("black", 2.0)):
                axes.contour(found.xs, found.ys, found.R0, [1], colors=colour, linewidths=width)
        else:
            axes.set_title(f"R0 is {'above' if defined.max() > 1 else 'at most'} 1 throughout")
        axes.plot(here[found.x], here[found.y], "o", color="white", markeredgecolor="black")


def _levels(r0: Any) -> Any:
    """Even steps, or steps of 1, 2, 5 where R0 runs off in one corner."""
    from matplotlib.ticker import MaxNLocator

    if r0.max() > 8 * np.median(r0) > 0:
        ladder = np.outer(10.0 ** np.arange(-12, 16), [1, 2, 5]).ravel()
        inner = ladder[(ladder >= min(0.5, np.quantile(r0[r0 > 0], 0.05))) & (ladder < r0.max())]
        return np.array([0, *inner, max(r0.max(), ladder[ladder >= r0.max()].min(initial=1e16))])
    return MaxNLocator(10).tick_values(r0.min(), max(r0.max(), r0.min() * (1 + 1e-6) + 1e-9))


def bifurcation(result: Analysis, figure: Figure) -> None:
    from matplotlib.lines import Line2D

    diagram, model = result.bifurcation, result.model
    if diagram is None or model.epidemic is None:
        return
    infected = model.epidemic.infected[:4]
    styles: dict[bool, Any] = {True: {"color": COLOURS[0]}, False: {"color": COLOURS[3], "linestyle": "--"}}
    crossings = np.flatnonzero((diagram.R0[:-1] - 1) * (diagram.R0[1:] - 1) <= 0)
    for axes, name in zip(panels(figure, len(infected), height=2.8), infected, strict=True):
        for stable, style in styles.items():
            axes.plot(diagram.values, np.where(diagram.R0 <= 1 if stable else diagram.R0 >= 1, 0, np.nan), **style)
        for branch in _branches(diagram):
            values, states = zip(*branch, strict=True)
            marker = "." if len(branch) == 1 else None
            axes.plot(values, [x.state[name] for x in states], marker=marker, **styles[states[0].stable])
        for index in crossings:
            axes.axvline(diagram.values[index : index + 2].mean(), color=NEUTRAL, linestyle=":", linewidth=1)
        axes.set(xlabel=label(meaning(model, diagram.parameter), 44), title=label(meaning(model, name), 44))
    handles = [Line2D([], [], **style) for style in (*styles.values(), {"color": NEUTRAL, "linestyle": ":"})]
    legend(figure, handles, ["stable", "not stable", "R0 = 1"])


def _branches(diagram: Bifurcation) -> list[list[tuple[float, Any]]]:
    """Each state continues the nearest one of the same stability at the value before."""

    def distance(a: Any, b: Any) -> float:
        return sum(abs(x - b.state[name]) / (x + b.state[name] or 1) for name, x in a.state.items())

    branches: list[list[tuple[float, Any]]] = []
    open_ends: list[list[tuple[float, Any]]] = []
    for value, states in zip(diagram.values, diagram.endemic, strict=True):
        pairs = [
            (distance(end[-1][1], x), i, j)
            for i, end in enumerate(open_ends)
            for j, x in enumerate(states)
            if end[-1][1].stable == x.stable
        ]
        matched: dict[int, int] = {}
        for _, i, j in sorted(pairs):
            if j not in matched and i not in matched.values():
                matched[j] = i
        open_ends = [open_ends[matched[j]] if j in matched else [] for j in range(len(states))]
        for end, state in zip(open_ends, states, strict=True):
            branches += [] if end else [end]
            end.append((value, state))
    return branches
