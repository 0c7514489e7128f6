"""A model as a notebook shows it: its equations and its values."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

from ocp.formulas import mathml
from ocp.model.parts import Control, Quantity, Written
from ocp.printable import printable

# A model with groups may have thousands of values. `ocp show` lists them all.
MOST_ROWS = 60


def model_markup(
    title: str,
    written: Iterable[Written],
    states: Mapping[str, Quantity],
    parameters: Mapping[str, Quantity],
    controls: Mapping[str, Control],
    closing: str,
) -> str:
    equations = [
        f'<div style="margin: 0.7em 0">{mathml.equation(entry.name, entry.formula, entry.table == "equations")}</div>'
        for entry in written
    ]
    bounds = [[name, f"{c.low:g} to {c.high:g}", c.unit, c.description] for name, c in controls.items()]
    tables = [
        _table(["state", "initial", "unit", "description"], _rows(states)),
        _table(["parameter", "value", "unit", "description"], _rows(parameters)),
        _table(["control", "bounds", "unit", "description"], bounds),
    ]
    parts = [f"<p><b>{_text(title)}</b></p>", *equations, *tables, f"<p>{_text(closing)}</p>"]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _rows(quantities: Mapping[str, Quantity]) -> list[list[str]]:
    return [
        [name, f"{q.value:.7g}" + " (assumed)" * bool(q.assumed), q.unit, q.description]
        for name, q in quantities.items()
    ]


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    filled = [index for index in range(len(headings)) if any(row[index] for row in rows)]

    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align: left">{_text(cells[i])}</{tag}>' for i in filled) + "</tr>"

    body = "".join(line(row, "td") for row in rows[:MOST_ROWS])
    rest = f"<p>And {len(rows) - MOST_ROWS:,} more.</p>" if len(rows) > MOST_ROWS else ""
    return f"<table>{line(headings, 'th')}{body}</table>{rest}" if rows else ""


def _text(text: str) -> str:
    return escape(printable(text))
