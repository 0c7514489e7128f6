"""What every result has in common: it prints well, shows in a notebook, and turns into JSON."""

import html
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any


class Result(ABC):
    """Subclasses are dataclasses with `frozen=True, eq=False, repr=False`."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: plain values, with None in place of NaN."""

    @abstractmethod
    def _brief(self) -> tuple[Sequence[str], Sequence[Mapping[str, object]]]:
        """The answer in a few sentences, and the rows of the main table."""

    def __repr__(self) -> str:
        sentences, rows = self._brief()
        cells = _cells(rows)
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) for row in cells]
        return "\n".join([*sentences, *(line.rstrip() for line in lines)])

    def _repr_html_(self) -> str:
        sentences, rows = self._brief()
        text = "".join(f"<p>{html.escape(sentence)}</p>" for sentence in sentences)
        table = "".join(
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for index, row in enumerate(_cells(rows))
            for tag in ["td" if index else "th"]
        )
        return f'<div class="tex2jax_ignore mathjax_ignore">{text}<table>{table}</table></div>'


def _cells(rows: Sequence[Mapping[str, object]]) -> list[list[str]]:
    def text(value: object) -> str:
        return "" if value is None else f"{value:.7g}" if isinstance(value, float) else str(value)

    columns = list(dict.fromkeys(column for row in rows for column in row))
    return [columns, *([text(row.get(column)) for column in columns] for row in rows)] if rows else []
