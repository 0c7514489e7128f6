"""The figures of a fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.formulas.numeric import Array
from ocp.reports.fitting.labels import label_of, quantity_of
from ocp.reports.style import COLOURS, NEUTRAL, WIDTH, head, label, label_times, legend, panels, per_time
from ocp.reports.words.names import greek
from ocp.studies.fitting.curves import FittedSeries
from ocp.studies.fitting.intervals.estimates import Estimate
from ocp.studies.fitting.intervals.profile import DROP, ROOT
from ocp.studies.fitting.result import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PAIRED, MOST_DOTS = 7, 1_500
# Periods that differ by more than this factor are drawn as rates, or a long one would look like a peak.
UNEVEN = 1.35
# Periods within this share of their median, as between timestamps that wander by an hour, are labelled as one length.
SAME_LENGTH = 0.05
# Values that span more than this factor get a logarithmic axis.
WIDE = 20.0
_BLUE, _ORANGE = COLOURS[:2]


def fitted_curves(result: Fit, series: Sequence[FittedSeries], figure: Figure) -> None:
    grid = panels(figure, len(series))
    for axes, one in zip(grid, series, strict=True):
        observed, times = one.observed, _times(one)
        lengths = observed.ends - observed.starts
        is_rate = not observed.is_level and lengths.max() > UNEVEN * lengths.min()
        per = lengths if is_rate else 1.0
        band = axes.fill_between(times, one.low / per, one.high / per, color=_BLUE, alpha=0.2, linewidth=0)
        (line,) = axes.plot(*(one.curve or (times, one.expected / per)), color=_BLUE, zorder=3)
        (dots,) = axes.plot(times, observed.values / per, "o", color="black", markersize=_dot_size(one))
        unit = per_time(result.model) if is_rate else "level" if observed.is_level else _per_period(result, lengths)
        head(axes, _title(one), unit)
    label_times(grid, result.model)
    legend(figure, [dots, line, band], ["data", "fitted model", "95 % predictive band"])


def residuals(result: Fit, series: Sequence[FittedSeries], figure: Figure) -> None:
    grid = panels(figure, len(series))
    for axes, one in zip(grid, series, strict=True):
        axes.plot(_times(one), one.residuals, "o", color=_BLUE, markersize=_dot_size(one))
        axes.axhline(0, color=NEUTRAL, linewidth=0.8)
        for level in (-ROOT, ROOT):
            axes.axhline(level, color=NEUTRAL, linewidth=0.8, linestyle="--")
        reach = 1.08 * max(3.0, np.abs(one.residuals).max())
        axes.set_ylim(-reach, reach)
        head(axes, _title(one), "standard deviations")
    label_times(grid, result.model)


def profiles(result: Fit, estimates: Mapping[str, Estimate], figure: Figure) -> None:
    grid = panels(figure, len(estimates))
    for axes, (name, estimate) in zip(grid, estimates.items(), strict=True):
        values, drops = estimate.profile
        (line,) = axes.plot(values, drops, ".-", color=_BLUE, clip_on=True)
        (best,) = axes.plot([estimate.value], [0], "o", color=_ORANGE, zorder=3)
        level = axes.axhline(DROP, color=NEUTRAL, linewidth=0.8, linestyle="--")
        axes.set_ylim(-0.15, 2 * DROP)
        _scale(axes, "x", values)
        quantity = quantity_of(result, name)
        meaning = f": {quantity.description}" if quantity and quantity.description else ""
        is_first = axes.get_subplotspec().is_first_col()  # type: ignore[union-attr]
        head(axes, greek(label_of(result, name)) + meaning, "drop in log-likelihood" if is_first else "")
        unit = quantity.unit if quantity else ""
        axes.set_xlabel(
            label("; ".join(filter(None, [unit, "" if estimate.identifiable else "not determined"])), lines=1)
        )
    legend(figure, [line, best, level], ["profile", "estimate", "end of the 95 % interval"])


def pairs(result: Fit, figure: Figure) -> None:
    drawn = dict(list(result.drawn.items())[:MOST_PAIRED])
    side = min(WIDTH, 2.6 + 1.4 * len(drawn))
    figure.set_size_inches(side, 0.9 * side)
    grid = figure.add_gridspec(len(drawn), len(drawn))
    for column, (across, x) in enumerate(drawn.items()):
        top = None
        for row, (down, y) in list(enumerate(drawn.items()))[column:]:
            axes = figure.add_subplot(grid[row, column], sharex=top)
            top = top or axes
            if row == column:
                spaced: Any = np.geomspace if _is_wide(x) else np.linspace
                axes.hist(x, spaced(x.min(), x.max(), 25) if np.ptp(x) else 1, color=_BLUE, alpha=0.7)
                axes.axvline(result.estimates[across].value, color=_ORANGE)
                axes.set_yticks([])
                axes.spines["left"].set_visible(False)
            else:
                axes.plot(x[:MOST_DOTS], y[:MOST_DOTS], ".", color=_BLUE, alpha=0.3, markersize=3, markeredgewidth=0)
                axes.plot(
                    result.estimates[across].value, result.estimates[down].value, "o", color=_ORANGE, markersize=4
                )
                _scale(axes, "y", y)
            _scale(axes, "x", x)
            axes.tick_params(labelsize=7, labelbottom=row == len(drawn) - 1, labelleft=column == 0)
            if row == len(drawn) - 1:
                axes.set_xlabel(label(greek(label_of(result, across)), 16))
            if column == 0 and row:
                axes.set_ylabel(label(greek(label_of(result, down)), 16))
    if not result.converged:
        figure.suptitle("These draws have not converged")


def _is_wide(values: Array) -> bool:
    return bool(values.min() > 0 and values.max() > WIDE * values.min())


def _scale(axes: Axes, which: str, values: Array) -> None:
    from matplotlib.ticker import LogLocator, MaxNLocator

    is_wide = _is_wide(values)
    axes.set(**{f"{which}scale": "log" if is_wide else "linear"})
    getattr(axes, f"{which}axis").set_major_locator(LogLocator(numticks=5) if is_wide else MaxNLocator(3))


def _times(one: FittedSeries) -> Array:
    return (one.observed.starts + one.observed.ends) / 2


def _dot_size(one: FittedSeries) -> float:
    return 3.5 if len(one.expected) < 100 else 2.2


def _title(one: FittedSeries) -> str:
    observation = one.observed.observation
    return observation.name + (f": {observation.description}" if observation.description else "")


def _per_period(result: Fit, lengths: Array) -> str:
    length, unit = float(np.median(lengths)), per_time(result.model).removeprefix("per ")
    if result.model.calendar and not result.model.time_unit:
        unit = "day"
    plural = "units of time" if unit == "unit of time" else f"{unit}s"
    if np.abs(lengths / length - 1).max() > SAME_LENGTH:
        return f"per {lengths.min():.3g} to {lengths.max():.3g} {plural}"
    return f"per {unit}" if f"{length:.3g}" == "1" else f"per {length:.3g} {plural}"
