"""A model as part of a document: its assumed values, equations and values."""

import math
from collections.abc import Iterable
from dataclasses import replace

from ocp.model.model import Model
from ocp.model.parts import Policy, Quantity
from ocp.model.slips import slips
from ocp.reports.digits import listed, shown
from ocp.reports.document import Block, Cell, Chart, Column, Document, Equation, Section, Table, Text
from ocp.reports.words.names import entry_of

# The commands whose answer a slip in the cost would change.
_COSTED = ("simulate", "solve", "compare", "scan", "show")


def title_of(model: Model) -> str:
    return model.title or model.name


def opening(document: Document) -> list[Text]:
    """The answer, and then the assumed values that it rests on."""
    texts = [Text(entry) if isinstance(entry, str) else entry for entry in document.answer]
    assumed = assumed_sentence(document)
    if document.model and document.command in _COSTED:
        texts += [Text(slip, warning=True, lead="Check the model") for slip in slips(document.model)]
    return [*texts, Text(assumed, warning=True)] if assumed else texts


def assumed_sentence(document: Document, most: int = 24) -> str:
    if document.model is None:
        return ""
    replaced = [*document.options.get("vary", ()), document.options.get("via")]
    values = [
        f"{_with_meaning(document.model, name, label, most)} = {shown(value, 6)}"
        for name, label, value, _ in _assumed(document.model)
        if name not in replaced
    ]
    return f"These values are assumed, not taken from a source: {listed(values, most)}." if values else ""


def _with_meaning(model: Model, name: str, label: str, most: int) -> str:
    """Where few values are assumed, there is room to say what each is."""
    entry = entry_of(model, name)
    return (
        f"{entry.description} ({label})"
        if entry and entry.description and len(_assumed(model)) <= min(most, 3)
        else label
    )


def stamp(document: Document, chart: Chart) -> str:
    """The line of assumed values that a figure takes along."""
    return chart.stamp or assumed_sentence(document, 3)


def _assumed(model: Model) -> list[tuple[str, str, float | str, str]]:
    found: list[tuple[str, str, float | str, str]] = []
    found += [(name, name, q.value, q.assumed) for name, q in model.parameters.items() if q.assumed]
    found += [(name, f"{name}(0)", q.value, q.assumed) for name, q in model.states.items() if q.assumed]
    if model.horizon.assumed:
        span = model.horizon
        found.append(("horizon", "horizon", f"{span.low:g} to {span.high:g}" if span.free else span.high, span.assumed))
    return found


def with_model(document: Document) -> Document:
    """The document with its model's assumed values, equations and values at the end."""
    if document.model is None:
        return document
    taken = {block.name for folders, block in document.blocks() if isinstance(block, Table) and not folders}
    sections = [*document.sections, *model_sections(document.model, "model_" * ("parameters" in taken))]
    return replace(document, sections=sorted(sections, key=lambda section: section.last))


def model_sections(model: Model, prefix: str = "") -> list[Section]:
    """`prefix` renames the table of parameters, for a document that has a parameters.csv of its own."""
    assumed = [row[1:] for row in _assumed(model)]
    columns = [Column("name"), Column("value", digits=6), Column("reason", "why it is assumed")]
    about: list[Block] = [
        Text(text) for text in (model.description, model.source and f"Source: {model.source}") if text
    ]
    values: list[Block] = [
        Text(horizon_sentence(model)),
        _quantities("initial_values", "States", "initial", model.states.values()),
        _quantities(f"{prefix}parameters", "Parameters", "value", model.parameters.values()),
        _controls(model),
    ]
    large = len(model.states) > 30 or len(model.parameters) > 100
    return [
        *([Section("Assumed values", [Table("assumed", "Assumed values", columns, assumed)])] if assumed else []),
        Section("Equations", [*about, *_equations(model)], folded=large),
        Section("Values", [block for block in values if not isinstance(block, Table) or block.rows], folded=large),
    ]


def horizon_sentence(model: Model) -> str:
    span, unit = model.horizon, f" (unit of time: {model.time_unit})" if model.time_unit else ""
    if model.calendar:
        unit += f", from {model.calendar.day_of(0)} to {model.calendar.day_of(span.high)}"
    if span.free:
        return f"The horizon is optimised between {shown(span.low, 7)} and {shown(span.high, 7)}{unit}."
    return f"The horizon is {shown(span.high, 7)}{unit}."


def policy_summary(policy: Policy) -> str:
    """For example `u1, u2, u3 = 0.5`: the controls that it optimises, and those that it fixes.

    A policy that has a description is summed up by that.
    """
    parts = [
        *(f"{name} (constant)" if name in policy.constant else name for name in policy.optimised),
        *(f"{name} = {formula.text}" for name, formula in policy.fixed.items()),
    ]
    controls = ", ".join(parts) if len(parts) <= 8 else f"{', '.join(parts[:3])} and {len(parts) - 3} more"
    return policy.description or controls


_NOTES = {
    "burden": "cost, integrated over time",
    "spending": "cost, integrated over time",
    "care": "cost, integrated over time",
    "benefit": "integrated over time, and subtracted from the burden",
    "final": "cost, added at the end",
    "peak": "cost, added at its highest",
    "discount": "rate at which costs are discounted",
}


def _equations(model: Model) -> list[Block]:
    blocks: list[Block] = [Text(f"Group {name}: {listed(members, 40)}.") for name, members in model.groups.items()]
    for entry in model.written:
        note = {"cost": _NOTES.get(entry.name, ""), "outcomes": "outcome, integrated over time"}.get(entry.table, "")
        note = "; ".join(filter(None, (entry.description, note)))
        blocks.append(Equation(entry.name, entry.formula, rate=entry.table == "equations", note=note))
    for name, series in model.series.items():
        about = ", ".join(filter(None, (series.description, series.unit)))
        about = about and f" ({about})"
        course = "lines" if series.between == "linear" else "steps"
        repeats = f", repeated every {shown(series.repeat, 6)}" if series.repeat else ""
        span = f"from t = {shown(series.times[0], 6)} to {shown(series.times[-1], 6)}"
        blocks.append(Text(f"Series {name}{about}: {course} through {len(series.times):,} points {span}{repeats}."))
    rules = {c.left.key[1]: c for c in model.constraints.values()}
    return [*blocks, *(Text(f"Constraint {name} ({c.kind}): {c.left.text}") for name, c in rules.items())]


def _quantities(name: str, title: str, main: str, quantities: Iterable[Quantity]) -> Table:
    rows = [
        [q.name, q.value, q.formula.text if q.formula.expr.op != "number" else "", q.unit, q.description, q.assumed]
        for q in quantities
    ]
    keys = ("name", main, "formula", "unit", "description", "assumed")
    columns = [
        Column(key, digits=7, shown=i < 2 or (i < 5 and any(row[i] for row in rows))) for i, key in enumerate(keys)
    ]
    return Table(name, title, columns, rows)


def _controls(model: Model) -> Table:
    rows: list[list[Cell]] = []
    for c in model.controls.values():
        bounds = [end if math.isfinite(end) else str(end) for end in (c.low, c.high)]
        window = [time if math.isfinite(time) else None for time in (c.first, c.last)]
        rows.append([c.name, *bounds, c.off, c.hold, *window, c.unit, c.description])
    keys = ("name", "low", "high", "off", "hold", "from", "until", "unit", "description")
    columns = [Column(key, digits=7, shown=i < 4 or any(row[i] for row in rows)) for i, key in enumerate(keys)]
    return Table("", "Controls", columns, rows)
