"""One quantity over time under several plans: a state, control, definition, outcome or constraint."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ocp.formulas.expression import Expr, symbol, total
from ocp.formulas.numeric import Array
from ocp.model.model import Model
from ocp.reports import style
from ocp.reports.words import names
from ocp.simulation.course import Course
from ocp.simulation.effective import effective_reproduction
from ocp.simulation.quantities import EFFECTIVE, along, defined, values_along

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A quantity that moves by less than this share of its size is constant.
STILL = 1e-6


@dataclass(frozen=True, eq=False)
class Curve:
    """One course, with how to draw it. `controls` are those to draw; `end_cost` is its final and peak cost.

    Up to the time `past` its controls were given.
    """

    label: str
    course: Course
    style: dict[str, Any]
    controls: Sequence[str]
    end_cost: float = 0.0
    past: float = 0.0


Values = Callable[[Curve], Array | None]


@dataclass(frozen=True, eq=False)
class Panel:
    """`values` gives None for a curve that the panel leaves out. `limit` is drawn as a line, named `limit_label`.

    `frame` is the range of the vertical axis, unless that would flatten the curves.
    """

    name: str
    title: str
    unit: str
    values: Values
    limit: Values | None = None
    limit_label: str = "limit"
    frame: tuple[float, float] | None = None

    def constant_level(self, curves: Sequence[Curve]) -> float | None:
        """The one value that it has in all the curves and at all times, if it has."""
        drawn = [values for curve in curves if (values := self.values(curve)) is not None]
        low, high = min(map(np.min, drawn), default=0.0), max(map(np.max, drawn), default=0.0)
        size = max(abs(low), abs(high), min(self.frame[1] - self.frame[0], 1.0) if self.frame else 0.0)
        return (
            float(high if high > STILL * size else low if low < -STILL * size else 0.0)
            if high - low <= STILL * size
            else None
        )

    def draw(self, axes: Axes, curves: Sequence[Curve]) -> list[Curve]:
        """Gives the curves that it drew."""
        drawn = {curve: values for curve in curves if (values := self.values(curve)) is not None}
        style.plot_apart(axes, [(c.course.times, values) for c, values in drawn.items()], [c.style for c in drawn])
        if self.frame and drawn:
            span = self.frame[1] - self.frame[0]
            if 0 < span < 1e3 and not 1e-4 * span < np.ptp(np.concatenate(list(drawn.values()))) < 0.1 * span:
                axes.set_ylim(self.frame[0] - 0.04 * span, self.frame[1] + 0.04 * span)
        self.finish(axes, curves)
        return list(drawn)

    def finish(self, axes: Axes, curves: Sequence[Curve]) -> None:
        """Add the heading and the limit, and shade the time that has passed."""
        longest = max(curves, key=lambda curve: curve.course.times[-1])
        if self.limit and (limit := self.limit(longest)) is not None:
            times = longest.course.times
            axes.plot(times, limit, color="black", linewidth=0.8, zorder=1.5)
            text = style.label(self.limit_label, 20, 1)
            axes.annotate(text, (times[-1], limit[-1]), (0, 2), textcoords="offset points", ha="right", fontsize=8)
        if longest.past:
            axes.axvspan(0, longest.past, color="#F0F0F0", zorder=0)
            axes.text(
                longest.past / 2,
                0.98,
                "past",
                transform=axes.get_xaxis_transform(),
                ha="center",
                va="top",
                size=8,
                color=style.NEUTRAL,
            )
        style.head(axes, self.title, self.unit)


def state_panel(model: Model, name: str) -> Panel:
    """A family is summed."""
    rows = _rows(model, name, model.states)
    return _with_its_cap(model, _titled(model, name, model.states, lambda curve: curve.course.states[rows].sum(axis=0)))


def control_panel(model: Model, name: str) -> Panel:
    """A family is averaged."""
    rows, control = _rows(model, name, model.controls), names.entry_of(model, name)

    def values(curve: Curve) -> Array | None:
        return curve.course.controls[rows].mean(axis=0) if model.members(name, curve.controls) else None

    return replace(_titled(model, name, model.controls, values, "mean"), frame=(control.low, control.high))


def definition_panel(model: Model, name: str) -> Panel:
    formulas = defined(model)
    expr = total(formulas[member] for member in model.members(name, formulas))
    return _with_its_cap(model, _titled(model, name, formulas, _formula(model, expr)))


def outcome_panel(model: Model, name: str) -> Panel:
    """Its rate. The running total is in trajectory.csv."""
    expr = total(model.outcomes[member].expr for member in model.members(name, model.outcomes) or [name])
    return Panel(name, names.outcome_words(model, name), style.per_time(model), _formula(model, expr))


def constraint_panel(model: Model, name: str) -> Panel:
    constraint = model.constraints[name]
    left = _formula(model, constraint.left.expr)

    def so_far(curve: Curve) -> Array:
        return cumulative_trapezoid(left(curve), curve.course.times, initial=0)

    entry = names.entry_of(model, constraint.left.written.name) if constraint.left.written.op == "symbol" else None
    title = names.limit_words(model, name)
    title = f"{name}: {constraint.left.text}" if title == f"“{name}”" else title
    return Panel(
        name,
        title + ", so far" * (constraint.kind == "total"),
        model.cost_unit if title == "spending" else entry.unit if entry and constraint.kind != "total" else "",
        so_far if constraint.kind == "total" else left,
        _formula(model, constraint.right.expr),
        "limit" if constraint.kind == "always" else "limit at the end",
    )


def effective_panel(model: Model) -> Panel:
    return Panel(
        EFFECTIVE,
        "effective reproduction number",
        "",
        lambda curve: effective_reproduction(model, values_along(model, curve.course)),
        lambda curve: np.ones(len(curve.course.times)),
        "1",
    )


def _formula(model: Model, expr: Expr) -> Callable[[Curve], Array]:
    return lambda curve: along(model, curve.course, [expr])[0]


def _titled(model: Model, name: str, among: Iterable[str], values: Values, joined: str = "sum") -> Panel:
    entry = names.entry_of(model, name)
    title = names.described(model, name) if entry.description else names.greek(name)
    title += "" if model.members(name, among) == [name] else f" ({joined} over {', '.join(model.families[name])})"
    return Panel(name, title, entry.unit, values)


def _with_its_cap(model: Model, panel: Panel) -> Panel:
    for constraint in model.constraints.values():
        if constraint.kind == "always" and constraint.left.written is symbol(panel.name):
            return replace(panel, limit=_formula(model, constraint.right.expr))
    return panel


def _rows(model: Model, name: str, among: Iterable[str]) -> list[int]:
    """The row of a name, or those of all members of a family."""
    members = set(model.members(name, among))
    return [row for row, other in enumerate(among) if other in members]
