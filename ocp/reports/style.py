"""The look of every figure. No text is read as mathematics, so a `$` in a label is safe, and ours use none."""

from __future__ import annotations

import contextlib
import math
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.formulas.numeric import Array
from ocp.reports.digits import printable
from ocp.reports.words.names import entry_of, greek

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ocp.model.model import Model
    from ocp.reports.document import Chart

# Okabe and Ito's colours, which colour-blind readers can tell apart, with Tol's wine and indigo for their pale yellow.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#882255", "#332288")
NEUTRAL = "#555555"
DASHES = ("-", "--", "-.", ":")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<")
WIDTH = 9.0
# More panels than this in one figure cannot be read.
PANELS = 12
# Curves this close, as a share of a panel's height, lie on top of each other.
COVERED = 0.012

_RC: Any = {
    "text.parse_math": False, "text.usetex": False, "font.size": 9, "axes.titlesize": 9.5, "axes.titlelocation": "left",
    "axes.titley": 1.0, "axes.spines.top": False, "axes.spines.right": False, "axes.grid": True, "axes.axisbelow": True,
    "grid.color": "#E6E6E6", "axes.formatter.useoffset": False, "axes.formatter.use_mathtext": False,
    "lines.linewidth": 1.6, "legend.frameon": False, "image.cmap": "viridis", "pdf.fonttype": 42, "svg.hashsalt": "ocp",
}  # fmt: skip


@contextlib.contextmanager
def styled() -> Iterator[None]:
    import matplotlib
    from matplotlib.rcsetup import cycler

    cycle = cycler(color=COLOURS)
    with matplotlib.rc_context({**_RC, "axes.prop_cycle": cycle}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.*constrained_layout not applied|Matplotlib currently does")
        yield


def drawn(chart: Chart, caveat: str = "") -> Figure:
    """The chart as a Figure that pyplot does not track. Call it, and save the figure, under `styled()`."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter, LogFormatter, NullFormatter, ScalarFormatter

    figure = Figure(figsize=(7.0, 4.4), layout="constrained")
    chart.draw(figure)
    if caveat:
        # A figure is often copied out on its own, and must take its caveat along.
        width, height = figure.get_size_inches()
        figure.set_size_inches(width, height + 0.2)
        figure.set_layout_engine("constrained", rect=(0, 0, 1, height / (height + 0.2)))
        figure.text(0.995, 0.995, label(caveat, int(17 * width), 1), ha="right", va="top", size=7, color=NEUTRAL)
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        # Matplotlib labels logarithmic axes in mathematics, and moves a power of ten to where it hits the title.
        if isinstance(axis.get_major_formatter(), LogFormatter | ScalarFormatter):
            low, high = sorted(axis.get_view_interval())
            narrow = axis.get_scale() == "log" and high < 10 * low
            axis.set_major_formatter(FuncFormatter(partial(_tick, axis)))
            axis.set_minor_formatter(axis.get_major_formatter() if narrow else NullFormatter())
    return figure


def _tick(axis: Any, value: float, _: object = None) -> str:
    low, high = axis.get_view_interval()
    if axis.get_scale() == "linear" and abs(value) < 1e-9 * abs(high - low):
        return "0"
    largest = max(abs(low), abs(high))
    if axis.get_scale() == "linear" and 2e6 <= largest < 1e13:
        multiple, suffix = (1e9, "bn") if largest >= 2e9 else (1e6, "M")
        return f"{value / multiple:,.10g} {suffix}".replace("-", "−")
    plain = min(low, high) > 2e-4 and largest < 1e4 if axis.get_scale() == "log" else 1e-3 <= largest < 1e7
    if plain or value == 0:
        return f"{value:,.10g}".replace("-", "−")
    mantissa, exponent = f"{value:.9e}".split("e")
    return f"{float(mantissa):.10g}e{int(exponent)}".replace("-", "−")


def panels(figure: Figure, count: int, columns: int | None = None, height: float = 2.3) -> list[Axes]:
    """Size the figure for a grid of this many panels, and give them in reading order."""
    columns = columns or (count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4)
    rows = math.ceil(count / columns)
    figure.set_size_inches((7.0, 4.4) if count == 1 else (WIDTH, max(3.4, rows * height + 0.5)))
    grid = figure.add_gridspec(rows, columns)
    found = [figure.add_subplot(grid[divmod(index, columns)]) for index in range(count)]
    for axes in found if count > 1 else ():
        axes.locator_params(nbins=4)
    return found


def policy_style(name: str, names: Sequence[str]) -> dict[str, Any]:
    """The colour and dashes of a policy among `names`. Pass the same names in every figure of a report."""
    if name == "none":
        return {"color": NEUTRAL, "linestyle": ":", "zorder": 2.3}
    index = [other for other in names if other != "none"].index(name)
    # Near-equal policies lie on top of each other, so neighbours differ in their dashes, and solid lines go under.
    dashes = (index + index // len(COLOURS)) % 3
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[dashes], "zorder": 2 + dashes / 10}


def plot_apart(axes: Axes, curves: Sequence[tuple[Array, Array]], looks: Sequence[dict[str, Any]]) -> list[Any]:
    """Draw curves of (times, values). One that later ones would cover is drawn wider, so that it shows beside them."""
    if not curves:
        return []
    times = (np.arange(100) + 0.5) / 100 * min(own[-1] for own, _ in curves)
    sampled = np.nan_to_num([np.interp(times, own, values) for own, values in curves], posinf=0, neginf=0)
    near, lines = COVERED * np.ptp(sampled), []
    for index, ((own, values), look) in enumerate(zip(curves, looks, strict=True)):
        # Curves that only share a stretch at the floor of the panel hide nothing of interest.
        raised = sampled[index] > sampled.min() + near
        close = np.abs(sampled[index + 1 :] - sampled[index]) <= near
        covers = int((close[:, raised if raised.any() else ~raised].mean(axis=1) > 0.5).sum())
        under: Any = (
            {"linewidth": 1.6 + 1.5 * min(covers, 4), "zorder": 2 - covers / 100, "alpha": 0.75} if covers else {}
        )
        lines += axes.plot(own, values, **(look | under))
    return lines


def legend(figure: Figure, handles: Sequence[Any], labels: Sequence[str], title: str | None = None) -> None:
    """One legend under all the panels."""
    texts = [label(text, 40, lines=1) for text in labels]
    fitting = int(figure.get_figwidth() / (0.65 + 0.075 * max(map(len, texts), default=1)))
    rows = math.ceil(len(texts) / max(1, fitting))
    # Matplotlib drops a label that begins with an underscore, so the texts are set afterwards.
    box = figure.legend(
        handles, ["x"] * len(texts), loc="outside lower center", ncols=math.ceil(len(texts) / max(1, rows)), title=title
    )
    for entry, text in zip(box.get_texts(), texts, strict=True):
        entry.set_text(text)


def label(text: str, width: int = 34, lines: int = 2) -> str:
    """Text wrapped, and cut short, to fit a panel."""
    wrapped = textwrap.wrap(printable(text), width) or [""]
    return "\n".join(wrapped[:lines]) + ("…" if len(wrapped) > lines else "")


def meaning(model: Model, name: str) -> str:
    """For example `β: transmission rate (1/day)`."""
    entry = entry_of(model, name)
    if entry is None:
        return name
    return (
        greek(name)
        + (f": {entry.description}" if entry.description else "")
        + (f" ({entry.unit})" if entry.unit else "")
    )


def time_label(model: Model) -> str:
    return label(f"time ({model.time_unit})", lines=1) if model.time_unit else "time"


def per_time(model: Model) -> str:
    return f"per {model.time_unit.removesuffix('s') or 'unit of time'}"


def by_family(model: Model, names: Iterable[str]) -> list[str]:
    """The names, with all members of one family as its bare name."""
    return list(dict.fromkeys(name.partition("[")[0] if model.groups else name for name in names))


def member_of(name: str) -> str:
    return name.partition("[")[2].removesuffix("]")


def title(axes: Axes, model: Model, name: str, prefix: str = "", shown_as: str = "") -> None:
    """Head a panel with a name and its meaning."""
    entry = entry_of(model, name)
    head(axes, prefix + greek(shown_as or name) + (f": {entry.description}" if entry.description else ""), entry.unit)


def head(axes: Axes, text: str, unit: str) -> None:
    """The unit goes on the axis, where no long description cuts it off."""
    columns = axes.get_gridspec().ncols  # type: ignore[union-attr]
    axes.set_title(label(text, {1: 80, 2: 52, 3: 31}.get(columns, 21)))
    if unit:
        axes.set_ylabel(label(unit, 26, 1))


def label_times(panels: Sequence[Axes], model: Model) -> None:
    """The horizontal axes show the time, as dates if the model has a start."""
    calendar = model.calendar
    label_bottom(panels, "date" if calendar else time_label(model))
    for axes in panels if calendar else ():
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, num2date

        assert calendar
        first, last = axes.get_xlim()
        locator = AutoDateLocator(minticks=2, maxticks=8 if len(panels) == 1 else 5)
        ticks = locator.tick_values(calendar.moment_of(first), calendar.moment_of(last))
        times = [calendar.time_of(num2date(tick)) for tick in ticks]
        formatter = ConciseDateFormatter(locator, formats=["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"], usetex=False)
        formatter.zero_formats = ["", "%b %Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
        axes.set_xticks(times, formatter.format_ticks(ticks))
        axes.set_xlim(first, last)


def label_bottom(panels: Sequence[Axes], text: str) -> None:
    """Label the horizontal axis of the lowest panel in each column."""
    for axes in panels[-panels[0].get_gridspec().ncols :]:  # type: ignore[union-attr]
        axes.set_xlabel(text)
