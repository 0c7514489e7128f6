"""The header and rows of a surveillance table, and the choice of rows by the value of a column."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ocp.errors import InputError, brief, suggestion
from ocp.formulas.spelling import Names, without_unit
from ocp.tables.cells import Row, Sheet, read_sheet
from ocp.tables.dates import looks_like_date
from ocp.tables.numbers import looks_numeric

# Titles and notes may stand above the header, in up to this many rows.
_PREAMBLE_ROWS = 50
_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "nd", "n.d.", "nr", "missing"}
_MISSING |= {"-", "--", "–", "—", ".", "..", "...", "?"}


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    header: Row
    rows: Sequence[Row]

    @property
    def columns(self) -> range:
        return range(len(self.header.cells))

    def heading(self, index: int) -> str:
        return text_of(self.header[index]) or f"column {index + 1}"

    def place(self, row: Row, index: int) -> str:
        return f"{self.sheet.place(row)}, column '{self.heading(index)}'"

    def find(self, heading: str, *, with_unit: bool = True) -> int | None:
        """The column with this heading, in any letter case. If `with_unit`, a unit in brackets may follow it."""
        for texts, names in self._headings[: 1 + with_unit]:
            fitting = names.matching(heading)
            found = [index for index, text in enumerate(texts) if text in fitting]
            if len(found) > 1:
                which = f"columns {found[0] + 1} and {found[1] + 1}"
                raise self.sheet.error(self.header, f"{which} could both be '{heading}'. Rename one.")
            if found:
                return found[0]
        return None

    def column(self, heading: str, purpose: str) -> int:
        if (index := self.find(heading)) is None:
            raise self.no_column(heading, purpose)
        return index

    def no_column(self, heading: str, purpose: str, advice: str = "") -> InputError:
        known = [text_of(cell) for cell in self.header.cells if cell != ""]
        hint = suggestion(heading, known)
        hint = hint if hint.startswith(" Did") else f" The columns are {some(known, 30)}."
        return self.sheet.error(self.header, f"there is no column '{heading}' {purpose}.{hint}{advice}")

    def rows_with(
        self, rows: Sequence[Row], heading: str, values: Sequence[object], purpose: str, warnings: list[str]
    ) -> list[Row]:
        """Those of the rows that have any of these values in the column. Near misses are added to the `warnings`."""
        index = self.column(heading, purpose)
        present = list(dict.fromkeys(text_of(row[index]) for row in rows))
        kept: set[str] = set()
        for value in map(text_of, values):
            if not (same := spellings_of(value, present)):
                among = "" if len(rows) == len(self.rows) else " among those chosen"
                raise InputError(
                    f"{self.sheet.origin}: no row{among} has {brief(value)} in the column '{self.heading(index)}'."
                    f"{suggestion(value, present) or f' It has {some(present)}.'}"
                )
            kept.update(same)
        alike = set(map(_letters_or_number, kept))
        if missed := [brief(text) for text in present if text not in kept and _letters_or_number(text) in alike]:
            warnings.append(
                f"Rows with {some(missed)} in '{self.heading(index)}' were left out, though that is spelled much like "
                "what was chosen. If it means the same, spell it the same."
            )
        return [row for row in rows if text_of(row[index]) in kept]

    @cached_property
    def _headings(self) -> list[tuple[list[str], Names]]:
        whole = [text_of(cell) for cell in self.header.cells]
        return [(texts, Names(texts)) for texts in (whole, [without_unit(text)[0] for text in whole])]


def read_table(source: Any, wanted: Iterable[str]) -> Table:
    """The header is the row that has the most of the `wanted` headings."""
    known = Names(wanted)

    def recognised(row: Row) -> int:
        texts = [text_of(cell) for cell in row.cells] if len(row.cells) > 1 else []
        return len({name for text in texts for name in known.matching(text) or known.matching(without_unit(text)[0])})

    if hasattr(source, "to_frame"):
        source = source.to_frame()
    if hasattr(source, "itertuples") and (source.index.nlevels > 1 or source.index.dtype.kind not in "iu"):
        source = source.reset_index(drop=any(name in source.columns for name in source.index.names))
    sheet = read_sheet(source, lambda rows: max(map(recognised, rows[:_PREAMBLE_ROWS]), default=0))
    top = sheet.rows[:_PREAMBLE_ROWS]
    header = max(top, key=lambda row: (not _has_data(row) and recognised(row), _filled(row) > 1, _is_full(row, top)))
    rows = [row for row in sheet.rows if row.number > header.number and row.cells != header.cells]
    if not rows:
        raise InputError(f"{sheet.origin}: there are no rows under the header, so there is nothing to fit.")
    # R's write.table numbers the rows from 1, in a column without a heading.
    if all(len(row.cells) == len(header.cells) + 1 and row[0] == str(n) for n, row in enumerate(rows, 1)):
        header = Row(header.number, ("", *header.cells))
    for row in rows if sheet.delimiter in (",", " ") else ():
        if any(cell != "" and looks_numeric(cell) for cell in row.cells[len(header.cells) :]):
            message = f"there are {len(row.cells)} cells under {len(header.cells)} headings."
            raise sheet.error(row, f"{message} A number or a date with a comma or a space in it needs quotes.")
    return Table(sheet, header, rows)


def _filled(row: Row) -> int:
    return sum(cell != "" for cell in row.cells)


def _is_full(row: Row, rows: Sequence[Row]) -> bool:
    return len(row.cells) >= len(rows[len(rows) // 2].cells)


def _has_data(row: Row) -> bool:
    return any(map(looks_like_date, row.cells))


def text_of(cell: object) -> str:
    """A cell as it would be typed: a spreadsheet's 2020.0 is 2020."""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip()


def is_missing(cell: object) -> bool:
    return text_of(cell).casefold() in _MISSING


def spellings_of(value: str, present: Sequence[str]) -> list[str]:
    """The texts that mean `value`: itself, else in another letter case, else the same number, as 4 is for 04."""
    seen, number = _as_seen(value), _as_number(value)
    return (
        [text for text in present if _as_seen(text) == seen]
        or [text for text in present if _as_seen(text).casefold() == seen.casefold()]
        or [text for text in present if number is not None and _as_number(text) == number]
    )


def _as_seen(text: str) -> str:
    """Texts that look the same may differ in their spaces, their dashes and the encoding of their accents."""
    return " ".join(re.sub("[−–‐]", "-", unicodedata.normalize("NFC", text)).split())


def _as_number(text: str) -> float | None:
    return float(text) if re.fullmatch(r"[0-9]+(\.[0-9]*)?", text) else None


def _letters_or_number(text: str) -> str | float:
    """What is left of a label without letter case, accents, spaces and hyphens between words."""
    if (number := _as_number(text)) is not None:
        return number
    bare = "".join(c for c in unicodedata.normalize("NFD", _as_seen(text)) if not unicodedata.combining(c))
    return re.sub(r" |(?<=\D)[-_](?=\D)", "", bare).casefold()


def some(items: Sequence[object], most: int = 6) -> str:
    """`a, b, c`, or the first few and how many more."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(str(item)[:40] for item in items[:most]) + more
