"""The document of a sensitivity analysis."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ocp.reports.digits import listed, shown
from ocp.reports.document import Block, Chart, Column, Document, Section, Table, Text, describe
from ocp.reports.model import title_of
from ocp.reports.style import COLOURS, NEUTRAL, PANELS, label, meaning, panels
from ocp.reports.words.names import greek
from ocp.studies.sensitivity.responses import Response
from ocp.studies.sensitivity.sensitivity import Sensitivity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BARS = 25


@describe.register
def _(result: Sensitivity, every: float | None = None) -> Document:
    ranges = [[name, *span] for name, span in result.ranges.items()]
    runs = np.column_stack([*result.inputs.values(), *result.outputs.values()])
    keys = [*result.inputs, *(f"output {key}" if key in result.inputs else key for key in result.outputs)]
    sampling: list[Block] = [
        Table("ranges", "Ranges", [Column("parameter"), Column("low", digits=6), Column("high", digits=6)], ranges),
        Table("samples", "Every run", [Column(key) for key in keys], runs, shown=False),
    ]
    sections = [Section("Partial rank correlation", list(_coefficients(result))), Section("Sampling", sampling)]
    options = {name: getattr(result, name) for name in ("ranges", "samples", "seed", "at", "policy")}
    options |= {"outputs": list(result.outputs), "vary": list(result.ranges)}
    title = f"{title_of(result.model)}: sensitivity"
    return Document(title, list(_answer(result)), sections, "sensitivity", result.model, options)


def _answer(result: Sensitivity) -> Iterator[str | Text]:
    failed = f"{result.failed:,} failed" if result.failed else "none failed"
    yield f"{result.samples:,} Latin hypercube samples with seed {result.seed}; {failed}."
    for wanted in result.responses[:PANELS]:
        clear = [(name, c.value) for name, c in result.prcc[wanted.label].items() if c.p < 0.01]
        if leaders := sorted(clear, key=lambda entry: -abs(entry[1]))[:3]:
            named = listed([f"{name} ({r:+.2f})" for name, r in leaders])
            yield f"{_meaning(result, wanted)} follows {named} most closely."
    yield from (Text(warning, warning=True) for warning in result.warnings)


def _meaning(result: Sensitivity, wanted: Response) -> str:
    end = "the horizon" if result.at is None else f"t = {shown(result.at, 7)}"
    under = "" if result.policy == "none" else f" under {result.policy}"
    return {
        "value": f"{wanted.name} at {end}{under}",
        "peak": f"The peak of {wanted.name}{under}",
        "outcome": f"{wanted.name} up to {end}{under}",
        "cost": f"The cost of policy {wanted.name}",
    }.get(wanted.kind, wanted.label)


def _coefficients(result: Sensitivity) -> Iterator[Block]:
    found = {key: table for key, table in result.prcc.items() if table}
    if found:
        yield Chart("prcc", "PRCC with 95 % intervals. A hatched bar is not monotone.", partial(_bars, result))
    columns = [Column("output"), Column("parameter"), Column("value", "PRCC"), Column("low"), Column("high")]
    columns += [Column("p", digits=2), Column("monotone")]
    rows = [[y, x, c.value, c.low, c.high, c.p, c.monotone] for y, table in found.items() for x, c in table.items()]
    yield Table("prcc", "PRCC", columns, rows, shown=False)
    for key, table in found.items():
        ordered = sorted(table.items(), key=lambda entry: -abs(entry[1].value))
        texts = [
            [
                x,
                f"{c.value:+.3f}",
                f"{c.low:+.3f} to {c.high:+.3f}",
                "< 1e-12" if c.p < 1e-12 else shown(c.p, 2),
                c.monotone,
            ]
            for x, c in ordered
        ]
        headings = [Column(name) for name in ("parameter", "PRCC", "95 % interval", "p", "monotone")]
        note = f"Monotone trends explain {result.explained[key]:.1%} of the variance of its ranks."
        yield Table(f"prcc_{key}", f"PRCC of {key}", headings, texts, note)


def _bars(result: Sensitivity, figure: Figure) -> None:
    responses = [wanted for wanted in result.responses if result.prcc[wanted.label]][:PANELS]
    sizes = {x: max(abs(result.prcc[wanted.label][x].value) for wanted in responses) for x in result.ranges}
    kept = sorted(sizes, key=lambda name: -sizes[name])[:_MOST_BARS]
    names = [name for name in result.ranges if name in kept]
    for axes, wanted in zip(panels(figure, len(responses), height=0.9 + 0.16 * len(names)), responses, strict=True):
        found = [result.prcc[wanted.label][name] for name in names]
        errors = np.array([[c.value - c.low, c.high - c.value] for c in found]).T.clip(0)
        colours = [COLOURS[0] if c.value > 0 else COLOURS[3] for c in found]
        hatches = ["" if c.monotone else "////" for c in found]
        axes.barh(range(len(names)), [c.value for c in found], 0.7, xerr=errors, color=colours, hatch=hatches)
        axes.set_yticks(range(len(names)), [label(greek(name), 20, 1) for name in names])
        described = wanted.kind == "value" and meaning(result.model, wanted.name).partition(": ")[2]
        title = _meaning(result, wanted) + (f": {described}" if described else "")
        axes.set(xlim=(-1.02, 1.02), ylim=(len(names) - 0.4, -0.6), xlabel="PRCC", title=label(title, 36))
        axes.axvline(0, color=NEUTRAL, linewidth=0.8)
        axes.grid(axis="y", visible=False)
