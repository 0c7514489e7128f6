"""Figures of solutions over time: states, controls, limits, outcomes, cumulative cost, and the two methods overlaid."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ocp.formulas.expression import ZERO
from ocp.model.model import Model
from ocp.reports import style
from ocp.reports.digits import listed, shown
from ocp.reports.document import Chart
from ocp.reports.solution import panels
from ocp.reports.solution.panels import Curve, Panel
from ocp.simulation.course import Course
from ocp.simulation.effective import has_effective_reproduction
from ocp.simulation.quantities import EFFECTIVE, defined

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A large model's figures show this many pages of panels. trajectory.csv has everything.
PAGES = 2
SEPARATE_CONTROLS = 6
IN_OVERVIEW = 9


def state_charts(model: Model, curves: Sequence[Curve]) -> list[Chart]:
    return _paged(model, curves, "states", "The states over time", _state_panels(model, PAGES * style.PANELS))


def control_charts(model: Model, curves: Sequence[Curve], name: str = "controls", caption: str = "") -> list[Chart]:
    several = sum(bool(curve.controls) for curve in curves) > 1
    caption = caption or "The measures over time" + ", under each policy that uses them" * several
    return _paged(model, curves, name, caption, _control_panels(model, curves))


def limit_charts(model: Model, curves: Sequence[Curve], binding: Sequence[str]) -> list[Chart]:
    """The constraints that are `binding` come first."""
    chosen = sorted(model.constraints, key=lambda name: name not in binding)[: style.PANELS]
    found = [panels.constraint_panel(model, name) for name in chosen]
    caption = "What each constraint limits, against its limit."
    return [Chart("limits", caption, partial(_draw, model, curves, found))] if found else []


def outcome_charts(model: Model, curves: Sequence[Curve]) -> list[Chart]:
    found = [panels.outcome_panel(model, name) for name in style.by_family(model, model.outcomes)[: IN_OVERVIEW - 1]]
    found = [panel for panel in found if panel.constant_level(curves) is None]
    subjects = ["the outcomes"] * bool(found)
    if has_effective_reproduction(model):
        found.append(panels.effective_panel(model))
        subjects.append("the effective reproduction number")
    caption = f"{listed(subjects).capitalize()} over time."
    return [Chart("outcomes", caption, partial(_draw, model, curves, found))] if found else []


def overview_chart(model: Model, curves: Sequence[Curve]) -> Chart:
    """The controls and the states that matter most, in one figure."""
    controls, remark = _moving(_control_panels(model, curves), curves)
    controls = controls[:SEPARATE_CONTROLS]
    moving = [panel.name for panel in _moving(_state_panels(model, PAGES * style.PANELS), curves)[0]]
    states = _state_panels(model, IN_OVERVIEW - len(controls), moving)
    found = [*controls, *states] or _state_panels(model, 1)
    return Chart("overview", f"The measures and the states over time.{remark}", partial(_draw, model, curves, found))


def single_charts(model: Model, curves: Sequence[Curve]) -> list[Chart]:
    """A figure for each quantity on its own, and for each family. Of two with one name, the later one counts."""
    makers: dict[str, Callable[[Model, str], Panel]] = dict.fromkeys(model.constraints, panels.constraint_panel)
    for maker, table in (
        (panels.outcome_panel, model.outcomes),
        (panels.definition_panel, defined(model)),
        (panels.control_panel, model.controls),
        (panels.state_panel, model.states),
    ):
        makers |= dict.fromkeys([*table, *style.by_family(model, table)], maker)
    if has_effective_reproduction(model):
        makers.setdefault(EFFECTIVE, lambda model, _: panels.effective_panel(model))
    whole = [replace(curve, controls=list(model.controls)) for curve in curves]

    def draw(name: str, figure: Figure) -> None:
        _draw(model, whole, [makers[name](model, name)], figure)

    return [Chart(name, f"{name} over time.", partial(draw, name)) for name in makers]


def cost_chart(model: Model, curves: Sequence[Curve]) -> Chart:
    def whole(curve: Curve) -> np.ndarray:
        so_far = curve.course.burden + curve.course.spending + curve.course.care
        return np.append(so_far[:-1], so_far[-1] + curve.end_cost)

    def part(name: str) -> Panel:
        return Panel(name, f"{name} so far", model.cost_unit, lambda curve: getattr(curve.course, name))

    parts = [part(name) for name, formula in model.cost.integrated.items() if formula.expr is not ZERO]
    parts = _moving(parts, curves)[0]
    found = [Panel("cost", "total cost so far", model.cost_unit, whole), *(parts if len(parts) > 1 else [])]
    step = " The step at the end is the final or peak cost." if any(curve.end_cost for curve in curves) else ""
    return Chart("cumulative_cost", f"Cost as it adds up over time.{step}", partial(_draw, model, curves, found))


def agreement_chart(model: Model, pairs: Sequence[tuple[Curve, Course]]) -> Chart:
    """Each curve's controls, with the sweep's as dots on top."""
    curves = [curve for curve, _ in pairs]
    found = _control_panels(model, curves)
    found = (_moving(found, curves)[0] or found)[: style.PANELS]

    def draw(figure: Figure) -> None:
        grid = _draw(model, curves, found, figure, "lines: collocation; circles: sweep")
        for axes, panel in zip(grid, found, strict=True):
            for index, (curve, sweep) in enumerate(pairs):
                if (values := panel.values(replace(curve, course=sweep))) is not None:
                    times = (np.arange(16) + (index + 0.5) / len(pairs)) / 16 * sweep.times[-1]
                    dots = np.interp(times, sweep.times, values)
                    axes.plot(times, dots, "o", markersize=4.5, markerfacecolor="none", color=curve.style["color"])

    return Chart("agreement", "The controls that collocation found, overlaid with those of the sweep.", draw)


def _state_panels(model: Model, most: int, among: Sequence[str] | None = None) -> list[Panel]:
    """In the model's order. If they are too many, the infected ones are kept."""
    infected = style.by_family(model, model.epidemic.infected if model.epidemic else ())
    names = list(style.by_family(model, model.states) if among is None else among)
    chosen = sorted(sorted(names, key=lambda name: name not in infected)[:most], key=names.index)
    return [panels.state_panel(model, name) for name in chosen]


def _control_panels(model: Model, curves: Sequence[Curve]) -> list[Panel]:
    """Each control that some curve uses. If they are many, a family gets one panel."""
    used = [name for name in model.controls if any(name in curve.controls for curve in curves)]
    names = used if len(used) <= SEPARATE_CONTROLS else style.by_family(model, used)
    return [panels.control_panel(model, name) for name in names[: PAGES * style.PANELS]]


def _moving(found: Sequence[Panel], curves: Sequence[Curve]) -> tuple[list[Panel], str]:
    """The panels that are not constant, and a sentence on the others."""
    levels = {panel: panel.constant_level(curves) for panel in found}
    still = [f"{panel.title} at {shown(level, 3)}" for panel, level in levels.items() if level is not None]
    remark = f" Constant throughout: {listed(still)}." if still else ""
    return [panel for panel, level in levels.items() if level is None], remark


def _paged(model: Model, curves: Sequence[Curve], name: str, caption: str, found: Sequence[Panel]) -> list[Chart]:
    moving, remark = _moving(found, curves)
    kept, remark = (moving, remark) if moving else (list(found), "")
    remark += " trajectory.csv has those that are not drawn." * (len(found) == PAGES * style.PANELS)
    pages = [kept[first : first + style.PANELS] for first in range(0, len(kept), style.PANELS)]
    return [
        Chart(f"{name}_{number}" if number > 1 else name, f"{caption}.{remark}", partial(_draw, model, curves, page))
        for number, page in enumerate(pages, 1)
    ]


def _draw(model: Model, curves: Sequence[Curve], found: Sequence[Panel], figure: Figure, title: str = "") -> list[Axes]:
    from matplotlib.lines import Line2D

    grid, drawn = style.panels(figure, len(found)), set[Curve]()
    for axes, panel in zip(grid, found, strict=True):
        drawn.update(panel.draw(axes, curves))
        axes.margins(x=0.01)
    style.label_times(grid, model)
    named = [curve for curve in curves if curve in drawn]
    style.legend(figure, [Line2D([], [], **curve.style) for curve in named], [c.label for c in named], title or None)
    return grid
