"""Figures of solutions over time: states, controls, cumulative cost, and the two methods overlaid."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.formulas.numeric import Array
from ocp.model.model import Model
from ocp.reports import style
from ocp.reports.document import Chart
from ocp.simulation.course import Course

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A large model's figures show this many pages of panels. trajectory.csv has everything.
PAGES = 2
SEPARATE_CONTROLS = 6


@dataclass(frozen=True, eq=False)
class Curve:
    """One course, with how to draw it. `controls` are those to draw; `end_cost` is its final and peak cost."""

    label: str
    course: Course
    style: dict[str, Any]
    controls: Sequence[str]
    end_cost: float = 0.0


def state_charts(model: Model, curves: Sequence[Curve]) -> list[Chart]:
    infected = style.by_family(model, model.epidemic.infected if model.epidemic else ())
    names = style.by_family(model, model.states)
    chosen = sorted(sorted(names, key=lambda name: name not in infected)[: PAGES * style.PANELS], key=names.index)
    return _paged("states", "The states over time", chosen, len(names), partial(_draw_states, model, curves))


def control_charts(model: Model, curves: Sequence[Curve], name: str = "controls", caption: str = "") -> list[Chart]:
    used = _controls_drawn(model, curves)
    caption = caption or "The controls over time" + (", under each policy that uses them" if len(curves) > 1 else "")
    return _paged(name, caption, used[: PAGES * style.PANELS], len(used), partial(_draw_controls, model, curves))


def cost_chart(model: Model, curves: Sequence[Curve]) -> Chart:
    step = " The step at the end is the final or peak cost." if any(curve.end_cost for curve in curves) else ""
    return Chart("cumulative_cost", f"Cost as it adds up over time.{step}", partial(_draw_cost, model, curves))


def overview_chart(model: Model, curves: Sequence[Curve]) -> Chart:
    """The controls and the states that matter most, in one figure."""
    controls = _controls_drawn(model, curves)[:6]
    infected = style.by_family(model, model.epidemic.infected if model.epidemic else ())
    names = style.by_family(model, model.states)
    states = sorted(sorted(names, key=lambda name: name not in infected)[: 9 - len(controls)], key=names.index)

    def draw(figure: Figure) -> None:
        panels = style.panels(figure, len(controls) + len(states))
        for axes, name in zip(panels, [*controls, *states], strict=True):
            (_control_panel if name in controls else _state_panel)(axes, model, curves, name)
        _finish(figure, panels, model, curves)

    return Chart("overview", "Controls and states over time.", draw)


def agreement_chart(model: Model, pairs: Sequence[tuple[Curve, Course]]) -> Chart:
    """Each curve's controls, with the sweep's as dots on top."""
    curves = [curve for curve, _ in pairs]
    names = _controls_drawn(model, curves)[: style.PANELS]

    def draw(figure: Figure) -> None:
        panels = style.panels(figure, len(names))
        for axes, name in zip(panels, names, strict=True):
            _control_panel(axes, model, curves, name)
            for index, (curve, sweep) in enumerate(pairs):
                if model.members(name, curve.controls):
                    times = (np.arange(16) + (index + 0.5) / len(pairs)) / 16 * sweep.times[-1]
                    values = sweep.schedule.at(times)[_rows(model, name, model.controls)].mean(axis=0)
                    axes.plot(times, values, "o", markersize=4.5, markerfacecolor="none", color=curve.style["color"])
        _finish(figure, panels, model, curves, "lines: collocation; circles: sweep")

    return Chart("agreement", "The controls that collocation found, overlaid with those of the sweep.", draw)


def _paged(
    name: str, caption: str, names: Sequence[str], total: int, draw: Callable[[Sequence[str], Figure], None]
) -> list[Chart]:
    pages = [names[first : first + style.PANELS] for first in range(0, len(names), style.PANELS)]
    return [
        Chart(
            f"{name}_{number}" if number > 1 else name,
            caption + (f" ({len(page)} of {total}; trajectory.csv has all)." if len(page) < total else "."),
            partial(draw, page),
        )
        for number, page in enumerate(pages, 1)
    ]


def _draw_states(model: Model, curves: Sequence[Curve], names: Sequence[str], figure: Figure) -> None:
    panels = style.panels(figure, len(names))
    for axes, name in zip(panels, names, strict=True):
        _state_panel(axes, model, curves, name)
    _finish(figure, panels, model, curves)


def _draw_controls(model: Model, curves: Sequence[Curve], names: Sequence[str], figure: Figure) -> None:
    panels = style.panels(figure, len(names))
    for axes, name in zip(panels, names, strict=True):
        _control_panel(axes, model, curves, name)
    _finish(
        figure, panels, model, [curve for curve in curves if any(model.members(name, curve.controls) for name in names)]
    )


def _state_panel(axes: Axes, model: Model, curves: Sequence[Curve], name: str) -> None:
    members = model.members(name, model.states)
    for curve in curves:
        axes.plot(curve.course.times, curve.course.states[_rows(model, name, model.states)].sum(axis=0), **curve.style)
    _draw_limits(axes, model, name, max(curve.course.times[-1] for curve in curves))
    style.title(axes, model, members[0], shown_as=name if members == [name] else f"sum({name})")


def _rows(model: Model, name: str, among: Iterable[str]) -> list[int]:
    """The row of a name, or those of all members of a family."""
    members = set(model.members(name, among))
    return [row for row, other in enumerate(among) if other in members]


def _controls_drawn(model: Model, curves: Sequence[Curve]) -> list[str]:
    """Each control that some curve uses. If they are many, a family gets one panel, of its mean."""
    used = [name for name in model.controls if any(name in curve.controls for curve in curves)]
    return used if len(used) <= SEPARATE_CONTROLS else style.by_family(model, used)


def _draw_limits(axes: Axes, model: Model, name: str, end: float) -> None:
    """A constraint that bounds this one state by a function of time."""
    from ocp.formulas.expression import names, symbol
    from ocp.formulas.numeric import evaluate

    for constraint in model.constraints.values():
        in_time_only = names(constraint.right.expr) <= {"t", *model.parameters}
        if constraint.kind == "always" and constraint.left.expr is symbol(name) and in_time_only:
            times = np.linspace(0, end, 200)
            limit = np.broadcast_to(evaluate([constraint.right.expr], {**model.values, "t": times})[0], times.shape)
            axes.plot(times, limit, color="black", linewidth=0.7, zorder=1)
            text = style.label(constraint.name, 20, 1)
            axes.annotate(text, (end, limit[-1]), (0, 2), textcoords="offset points", ha="right", fontsize=8)


def _control_panel(axes: Axes, model: Model, curves: Sequence[Curve], name: str) -> None:
    rows, control = _rows(model, name, model.controls), model.controls[model.members(name, model.controls)[0]]
    drawn: list[Array] = []
    for curve in curves:
        if model.members(name, curve.controls):
            drawn.append(curve.course.controls[rows].mean(axis=0))
            axes.plot(curve.course.times, drawn[-1], **curve.style)
    # The bounds frame the panel, unless they are so wide that the control would be a flat line in it.
    span = control.high - control.low
    if span > 0 and not 1e-4 * span < np.ptp(np.concatenate(drawn)) < 0.1 * span and span < 1e3:
        axes.set_ylim(control.low - 0.04 * span, control.high + 0.04 * span)
    style.title(axes, model, control.name, shown_as=name if name == control.name else f"mean of {name}")


def _draw_cost(model: Model, curves: Sequence[Curve], figure: Figure) -> None:
    parts = ["total cost", *(["burden", "spending"] if any(curve.course.spending.any() for curve in curves) else [])]
    panels = style.panels(figure, len(parts))
    for curve in curves:
        course = curve.course
        total = course.burden + course.spending
        panels[0].plot([*course.times, course.times[-1]], [*total, total[-1] + curve.end_cost], **curve.style)
        for axes, values in zip(panels[1:], (course.burden, course.spending), strict=False):
            axes.plot(course.times, values, **curve.style)
    for axes, part in zip(panels, parts, strict=True):
        axes.set_title(style.label(f"cumulative {part}" + (f" ({model.cost_unit})" if model.cost_unit else "")))
    _finish(figure, panels, model, curves)


def _finish(figure: Figure, panels: Sequence[Axes], model: Model, curves: Sequence[Curve], title: str = "") -> None:
    from matplotlib.lines import Line2D

    for axes in panels:
        axes.margins(x=0.01)
    style.label_times(panels, model)
    handles = [Line2D([], [], **curve.style) for curve in curves]
    style.legend(figure, handles, [curve.label for curve in curves], title or None)
