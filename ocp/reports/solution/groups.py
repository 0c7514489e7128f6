"""A solution by group: who gets each control when, and each state's course by member."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ocp.formulas.numeric import Array
from ocp.model.model import Model
from ocp.reports import style
from ocp.reports.digits import listed
from ocp.reports.document import Block, Cell, Chart, Column, Table
from ocp.reports.words.names import described, sentence, when
from ocp.solving.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# More members than this are drawn as a heat map, with at most this many of them named on its axis.
LINES, LABELS = 6, 24
FAMILIES_DRAWN = 4
# A member that gets less than this share of what the best served one gets counts as left out.
LEFT_OUT = 0.02
# Members whose times differ by less than this share of the horizon are served together.
TOGETHER = 0.02
# Use has begun when it reaches this share of its highest level.
BEGUN = 0.25
_SAMPLES = 1000


def by_group(solution: Solution, controls: list[str]) -> list[Block]:
    model, course = solution.model, solution.course
    assert course is not None
    infected = style.by_family(model, model.epidemic.infected if model.epidemic else model.states)
    blocks: list[Block] = []
    for name, families, names, values in (
        ("controls", style.by_family(model, controls), list(model.controls), course.controls),
        ("states", infected, list(model.states), course.states),
    ):
        drawn = [family for family in families if family in model.families][:FAMILIES_DRAWN]
        rows = {family: {m: values[names.index(m)] for m in model.members(family, names)} for family in drawn}
        if rows:
            blocks.append(Chart(f"{name}_by_group", f"The {name} by group.", partial(_draw, model, course.times, rows)))
    order = [row for family in _grouped(model, controls) for row in _order_of_use(solution, family)]
    columns = [
        Column("control"),
        Column("begins", "begins at t", model.time_unit, 3),
        Column("half_used_by", "half of its use is over by t", model.time_unit, 3),
    ]
    columns += [Column("highest", digits=3), Column("integral", "sum over time", digits=3)]
    note = "Use begins when it reaches a quarter of its highest level. Members that get next to nothing have no times."
    return [*blocks, Table("order_of_use", "Who comes first", columns, order, note)] if order else blocks


def order_sentences(solution: Solution, controls: list[str]) -> list[str]:
    """For each control that serves its members at different times, who is first and who is last."""
    sentences = []
    for family in _grouped(solution.model, controls):
        rows = _order_of_use(solution, family)
        served = {style.member_of(str(name)): float(time) for name, time, *_ in rows if time is not None}
        left_out = [style.member_of(str(name)) for name, time, *_ in rows if time is None]
        if not served:
            continue
        earliest, slack = min(served.values()), TOGETHER * (solution.horizon or 0)
        first = [member for member, time in served.items() if time <= earliest + slack]
        later = [member for member in served if member not in first]
        measure, latest = described(solution.model, family), when(solution.model, max(served.values()))
        if later:
            then = f", in turn, {listed(later, 16)}, the last" if later[1:] else f" {later[0]},"
            sentences.append(
                sentence(f"{measure} goes first to {listed(first, 8)}. Then it reaches{then} from {latest}.")
            )
        if left_out:
            sentences.append(f"Next to none of {measure} goes to {listed(left_out, 16)}.")
    return sentences


def _grouped(model: Model, controls: list[str]) -> list[str]:
    return [family for family in style.by_family(model, controls) if family in model.families]


def _order_of_use(solution: Solution, family: str) -> list[list[Cell]]:
    """For each member, earliest first: when its use begins, when half of it is over, its highest level, and its sum."""
    model, course = solution.model, solution.course
    assert course is not None
    end, names = course.times[-1], model.members(family, model.controls)
    times = (np.arange(_SAMPLES) + 0.5) / _SAMPLES * end
    levels = dict(zip(model.controls, course.schedule.at(times), strict=True))
    use = np.abs([levels[name] - model.controls[name].off for name in names])
    sums = np.cumsum(use, axis=1) * end / _SAMPLES
    halves = times[(sums >= sums[:, -1:] / 2).argmax(axis=1)]
    begins = (use >= BEGUN * use.max(axis=1, keepdims=True)).argmax(axis=1) / _SAMPLES * end
    served = sums[:, -1] > LEFT_OUT * sums[:, -1].max()
    return [
        [
            names[i],
            *(float(when[i]) if served[i] else None for when in (begins, halves)),
            float(use[i].max()),
            float(sums[i, -1]),
        ]
        for i in np.lexsort((halves, begins, ~served))
    ]


def _draw(model: Model, times: Array, families: dict[str, dict[str, Array]], figure: Figure) -> None:
    panels = style.panels(figure, len(families), columns=min(len(families), 2), height=3.6)
    for axes, (family, rows) in zip(panels, families.items(), strict=True):
        labels = [style.label(style.member_of(name), 24, 1) for name in rows]
        style.title(axes, model, next(iter(rows)), shown_as=family)
        if len(rows) > LINES:
            _heat_map(axes, times, np.array(list(rows.values())), labels)
            axes.set_ylabel(", ".join(model.families[family]))
        else:
            lines = [axes.plot(times, row, linestyle=style.DASHES[i % 3])[0] for i, row in enumerate(rows.values())]
            axes.legend(lines, [f" {label}" for label in labels], fontsize=8)
    style.label_times(panels, model)


def _heat_map(axes: Axes, times: Array, values: Array, labels: list[str]) -> None:
    """`values` is (member, time). The colour bar takes over the unit from the axis."""
    from matplotlib.colors import PowerNorm

    even = (np.arange(_SAMPLES) + 0.5) / _SAMPLES * times[-1]
    image = np.array([np.interp(even, times, row) for row in values])
    # Members often differ by decades, and a root keeps the small ones in sight.
    norm = PowerNorm(0.5, 0, image.max() or 1) if image.min() >= 0 else None
    extent = (0, times[-1], -0.5, len(labels) - 0.5)
    drawn = axes.imshow(image, aspect="auto", origin="lower", extent=extent, interpolation="nearest", norm=norm)
    step = -(-len(labels) // LABELS)
    axes.set_yticks(range(0, len(labels), step), labels[::step])
    axes.grid(False)
    axes.figure.colorbar(drawn, ax=axes, label=axes.get_ylabel())
