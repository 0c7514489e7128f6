"""Fan charts: where most draws lie over time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from ocp.reports import style
from ocp.reports.document import Block, Chart, Column, Table
from ocp.reports.solution import panels
from ocp.reports.solution.panels import Curve
from ocp.reports.words import names
from ocp.simulation.draws.bands import QUANTILES, Bands, bands
from ocp.solving.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_KINDS = {
    "constraint": ("fan_limits", "What each constraint limits", panels.constraint_panel),
    "outcome": ("fan_outcomes", "The outcomes", panels.outcome_panel),
    "state": ("fan_states", "The states", panels.state_panel),
}


def fan_blocks(solution: Solution, curve: Curve, baseline: Solution | None) -> list[Block]:
    """Beside a limit the baseline is left out, since it would dwarf what is to be seen."""
    own = _bands(solution)
    other = cache(partial(_bands, baseline)) if baseline and baseline.course and baseline is not solution else None
    label = names.policy_label(baseline.policy) if baseline else ""
    blocks: list[Block] = []
    for kind, (file, subject, _) in _KINDS.items():
        if shown := [name for its_kind, name in own.quantiles if its_kind == kind]:
            draw = partial(_draw, solution, curve, kind, shown, own, None if kind == "constraint" else other, label)
            blocks.append(Chart(file, f"{subject} over time, across the draws.", draw))
    return [*blocks, _table(solution, own)]


def _bands(solution: Solution) -> Bands:
    assert solution.course
    assert solution.uncertainty
    return bands(solution.model, solution.course.schedule, solution.uncertainty.sample)


def _table(solution: Solution, own: Bands) -> Table:
    columns = [Column("kind"), Column("name"), Column("t", unit=solution.model.time_unit)]
    columns += [Column(f"q{100 * share:g}") for share in QUANTILES]
    rows = [
        [kind, name, *row]
        for (kind, name), quantiles in own.quantiles.items()
        for row in np.vstack([own.times, quantiles]).T.tolist()
    ]
    return Table("bands", "Quantiles over time", columns, rows, shown=False)


def _draw(
    solution: Solution,
    curve: Curve,
    kind: str,
    shown: Sequence[str],
    own: Bands,
    other: Callable[[], Bands] | None,
    other_label: str,
    figure: Figure,
) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    model, colour, grid = solution.model, curve.style["color"], style.panels(figure, len(shown))
    for axes, name in zip(grid, shown, strict=True):
        if other:
            _fan(axes, other().times, other().quantiles[kind, name], style.NEUTRAL, ":", inner=False)
        _fan(axes, own.times, own.quantiles[kind, name], colour, "-", inner=True)
        _KINDS[kind][2](model, name).finish(axes, [curve])
        axes.margins(x=0.01)
    style.label_times(grid, model)
    handles = [Line2D([], [], color=colour), Patch(color=colour, alpha=0.45), Patch(color=colour, alpha=0.18)]
    labels = [f"{curve.label}: median", "middle 50 %", "middle 95 %"]
    if other:
        handles.append(Line2D([], [], color=style.NEUTRAL, linestyle=":"))
        labels.append(f"{other_label}: median, 95 %")
    style.legend(figure, handles, labels)


def _fan(axes: Axes, times: np.ndarray, quantiles: np.ndarray, colour: str, dashes: str, inner: bool) -> None:
    axes.fill_between(times, quantiles[0], quantiles[4], color=colour, alpha=0.18 if inner else 0.1, linewidth=0)
    if inner:
        axes.fill_between(times, quantiles[1], quantiles[3], color=colour, alpha=0.33, linewidth=0)
    axes.plot(times, quantiles[2], color=colour, linestyle=dashes)
