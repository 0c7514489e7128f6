"""Where the names, values and units stand in a table of parameters."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from ocp.errors import InputError, brief
from ocp.formulas.spelling import Names
from ocp.model.inputs import headings
from ocp.tables.cells import Row, Sheet
from ocp.tables.numbers import looks_numeric, without_interval
from ocp.tables.units import is_label, read_unit

_log = logging.getLogger("ocp")

_NO_HEADER = Row(0, ())


@dataclass(frozen=True)
class Entry:
    """The cells that give one name its value."""

    row: Row
    name: object
    value: object
    unit: str
    heading_unit: str


def read_entries(sheet: Sheet, known: Names) -> list[Entry]:
    sheet = _upright(sheet, known)
    header, rows = _header_and_rows(sheet, known)
    rows = [row for row in rows if row.cells != header.cells]
    if not rows:
        raise InputError(f"{sheet.origin}: found no row with a name and a value. Use the columns name and value.")
    header = _aligned(sheet, header, rows, known)
    return [
        entry
        for columns in _blocks(sheet, header, rows, known)
        for entry in _block_entries(sheet, header, rows, columns, known)
    ]


def _upright(sheet: Sheet, known: Names) -> Sheet:
    """Names across one row, with their values under them, become one row for each name."""
    for row, below in pairwise(sheet.rows):
        count = sum(bool(known.matching(cell)) for cell in row.cells)
        words = not any(map(_holds_number, row.cells)) and not any(known.matching(cell) for cell in below.cells)
        if 2 * count > len(row.cells) and words and (count > 1 or all(map(looks_numeric, below.cells))):
            if below is not sheet.rows[-1]:
                raise sheet.error(row, "these names head several rows. Give one value for each name.")
            if len(below.cells) > len(row.cells):
                raise sheet.error(below, "there are more values than names. Put a decimal comma in quotes.")
            pairs = [Row(below.number, (cell, below[i])) for i, cell in enumerate(row.cells) if cell or below[i] != ""]
            return Sheet(sheet.origin, pairs, sheet.delimiter)
    return sheet


def _header_and_rows(sheet: Sheet, known: Names) -> tuple[Row, Sequence[Row]]:
    header, start = _NO_HEADER, len(sheet.rows)
    for index, row in enumerate(sheet.rows):
        if len(row.cells) > 1 and any(known.matching(cell) for cell in row.cells) and not _heads_values(row):
            start = index
            break
    # Above the first name that we know there may be misspelt ones, which must not pass for titles.
    for index, row in enumerate(sheet.rows[:start]):
        if _heads_values(row):
            header, first = row, index + 1
    if header is _NO_HEADER:
        filled = [i for i, row in enumerate(sheet.rows[:start]) if sum(cell != "" for cell in row.cells) > 1]
        first = next((i for i in filled if any(re.match(r"[-+.]?\d", str(c)) for c in sheet.rows[i].cells)), start)
        header = next((sheet.rows[i] for i in reversed(filled) if i < first), _NO_HEADER)
        first = first if header is _NO_HEADER else sheet.rows.index(header) + 1
    for row in sheet.rows[:first] if first < len(sheet.rows) else ():
        if row is not header and known.matching(re.split(r"[\s=:;,]+(?=[-+.]?\d|$)", str(row[0]))[0]):
            raise sheet.error(row, f"{brief(row[0])} has no value in a column of its own.")
    return header, sheet.rows[first:]


def _heads_values(row: Row) -> bool:
    cells = [cell for cell in row.cells if cell != ""]
    # Summaries of a posterior head their quantiles 2.5% and 97.5%.
    numbers = [cell for cell in cells if looks_numeric(cell) and not re.fullmatch(r"[\d.]+ ?%", str(cell))]
    quantiles = sum(map(looks_numeric, cells))
    worded = len(cells) > 1 and not numbers and quantiles != 1
    return worded and any(headings.value_rank(cell) and not looks_numeric(cell) for cell in cells)


def _aligned(sheet: Sheet, header: Row, rows: Sequence[Row], known: Names) -> Row:
    """R's write.table gives the column of row names no heading, so each heading stands one column too far left."""
    if header is _NO_HEADER or any(len(row.cells) != len(header.cells) + 1 for row in rows if len(row.cells) > 1):
        return header
    name_at = _name_column(header, rows, range(len(header.cells) + 1), known)
    if header[name_at] == "" or headings.is_name(header[name_at]):
        return header if name_at < len(header.cells) else Row(header.number, ("", *header.cells))
    shifted = Row(header.number, ("", *header.cells))
    if headings.value_rank(header[name_at]) or headings.is_statistic(header[name_at]):
        return shifted
    value_at = max(range(len(header.cells)), key=lambda index: headings.value_rank(header[index]))
    under, beside = (_has_numbers(rows, index) for index in (value_at, value_at + 1))
    if not headings.value_rank(header[value_at]) or not beside:
        return header
    if under:
        raise sheet.error(
            header,
            f"the rows have one cell more than the header, so '{header[value_at]}' could head column {value_at + 1} or "
            f"{value_at + 2}. Give every column a heading.{_comma_hint(sheet)}",
        )
    return shifted


def _blocks(sheet: Sheet, header: Row, rows: Sequence[Row], known: Names) -> list[range]:
    """The columns of each table, where several stand side by side."""
    width = max(len(row.cells) for row in [header, *rows])
    listing = [index for index in range(width) if _lists_names(header, rows, index, known)]
    named = listing[:1]
    for index, stop in pairwise([*listing[1:], width]):
        last = named[-1]
        repeats_heading = header[index] != "" and header[index] == header[last]
        # A column may only repeat the names, as symbols or as they are in the code.
        repeats_names = all(known.matching(row[index]) in ([], known.matching(row[last])) for row in rows)
        if (repeats_names and not repeats_heading) or not any(_has_numbers(rows, at) for at in range(last, index)):
            continue
        numeric = [at for at in range(index, stop) if _has_numbers(rows, at)]
        if repeats_heading or any(_repeats_or_names_values(header, at) for at in numeric):
            named.append(index)
        elif numeric:
            _log.warning(
                "%s: the names in column %s were ignored. If their values follow, head that column 'value'.",
                *(sheet.origin, _listed(header, [index])),
            )
    if len(named) > 1:
        _log.warning("%s was read as tables side by side, with names in %s.", sheet.origin, _listed(header, named))
    starts = [at - named[0] if header[0] != "" and header[at - named[0]] == header[0] else at for at in named[1:]]
    return [range(start, stop) for start, stop in pairwise([0, *starts, width]) if start < stop]


def _repeats_or_names_values(header: Row, index: int) -> bool:
    return header is _NO_HEADER or bool(headings.value_rank(header[index])) or header[index] in header.cells[:index]


def _lists_names(header: Row, rows: Sequence[Row], index: int, known: Names) -> bool:
    if headings.value_rank(header[index]) or headings.is_never_value(header[index]):
        return False
    return any(known.matching(row[index]) for row in rows) and not _has_numbers(rows, index)


def _block_entries(sheet: Sheet, header: Row, rows: Sequence[Row], columns: range, known: Names) -> list[Entry]:
    rows = [row for row in rows if any(row[index] != "" for index in columns)]
    name_at = _name_column(header, rows, columns, known)
    others = [index for index in columns if index != name_at]
    units = [index for index in others if headings.is_unit(header[index])]
    units = units or [index for index in others if _lists_units(header, rows, index)]
    value_at = _value_column(sheet, header, rows, name_at, [index for index in others if index not in units])
    heading_unit = _heading_unit(sheet, header, value_at)
    # Of several columns of units, as in "published, unit, value, unit", the next one belongs to the values.
    unit_at = min(units, key=lambda index: (index < value_at, abs(index - value_at)), default=None)
    entries = []
    for row in rows:
        if _is_entry(sheet, Row(row.number, row.cells[: columns.stop]), columns.start, name_at, value_at, known):
            _check_width(sheet, row, header, value_at)
            unit = "" if unit_at is None else row[unit_at]
            text = f"{unit:g}" if isinstance(unit, float) else str(unit)
            entries.append(Entry(row, row[name_at], row[value_at], text, heading_unit))
    return entries


def _name_column(header: Row, rows: Sequence[Row], columns: range, known: Names) -> int:
    return max(
        columns,
        key=lambda index: (
            sum(bool(known.matching(row[index])) for row in rows),
            headings.is_name(header[index]),
            any(row[index] != "" and not looks_numeric(row[index]) for row in rows),
        ),
    )


def _value_column(sheet: Sheet, header: Row, rows: Sequence[Row], name_at: int, others: list[int]) -> int:
    """The column whose heading names it best, or else the only one with numbers that could be values."""
    numeric = [index for index in others if _has_numbers(rows, index)]
    rank = {index: headings.value_rank(header[index]) for index in others}
    # A heading such as "mode" may also stand over words.
    rank = {index: level for index, level in rank.items() if level > 1 or (level and index in numeric)}
    possible = [index for index in numeric if not headings.is_never_value(header[index])]
    candidates = (
        [index for index in rank if rank[index] == max(rank.values())]
        or [index for index in possible if index > name_at]
        or [index for index in possible if not _counts_rows(rows, index)]
    )
    if not candidates and len(numeric) == 1 and headings.is_scenario(header[numeric[0]]):
        candidates = numeric
    if not candidates and (name_at + 1 not in numeric or headings.is_prose(header[name_at + 1])):
        candidates = [name_at + 1]
    if len(candidates) != 1:
        doubtful = candidates or numeric
        row = header if header.cells else next((row for row in rows if row[doubtful[-1]] != ""), rows[0])
        if len(doubtful) == 1:
            message = (
                f"the column {_listed(header, doubtful)} does not seem to hold values. If it does, head it 'value'."
            )
        else:
            message = (
                f"the columns {_listed(header, doubtful)} could each hold the values. Head just one of them 'value'."
            )
        raise sheet.error(row, message + _comma_hint(sheet))
    (value_at,) = candidates
    # Without a heading to go by, a column that was passed over may hold the values as formulas or in words.
    passed = [index for index in others if name_at < index < value_at and not headings.is_prose(header[index])]
    ignored = [index for index in numeric if index != value_at]
    if ignored or (passed and value_at not in rank):
        if (
            sheet.delimiter == " "
            and ignored
            and value_at > name_at + 1
            and all(len(r.cells) < len(header.cells) for r in rows)
        ):
            raise sheet.error(header, "there are more headings than columns. Put a heading with spaces in quotes.")
        _log.warning(
            "%s: the values were taken from column %s, and not from %s.",
            *(sheet.origin, _listed(header, [value_at]), _listed(header, ignored or passed)),
        )
    return value_at


def _heading_unit(sheet: Sheet, header: Row, value_at: int) -> str:
    text = headings.stated_unit(header[value_at])
    unit = read_unit(text)
    if unit.percent:
        raise sheet.error(header, "the values are headed as percentages. Write each as 5% or as 0.05.")
    if unit.scale != 1 and re.search("[×x*] ?10", text):
        raise sheet.error(
            header, f"under '{header[value_at]}' the values may be scaled up or down. Write them in full."
        )
    return text if unit.is_measure and not is_label(text) else ""


def _holds_number(cell: object) -> bool:
    """Also a number with something attached, such as `0.3 per day`: its column may well be the one that is meant."""
    if not isinstance(cell, str) or looks_numeric(without_interval(cell)):
        return True
    found = re.match(r"[~≈<>]? ?[-−]?(\d+(?:[.,]\d+)?)(.*)", cell)
    if not found or re.match("1 ?/", cell):
        return False
    unit = read_unit(found[2])
    if len(unit.words) > 1:
        return False
    return not found[1].isdigit() or unit.time_power < 0 or (unit.is_measure and not unit.words)


def _has_numbers(rows: Sequence[Row], index: int) -> bool:
    return any(_holds_number(row[index]) for row in rows)


def _counts_rows(rows: Sequence[Row], index: int) -> bool:
    cells = [str(row[index]).removesuffix(".0") for row in rows]
    return len(rows) > 2 and any(cells == [str(first + n) for n in range(len(rows))] for first in (0, 1))


def _lists_units(header: Row, rows: Sequence[Row], index: int) -> bool:
    """Whether a column that is not headed as units holds them all the same."""
    if headings.value_rank(header[index]) or headings.is_never_value(header[index]) or _has_numbers(rows, index):
        return False
    cells = [row[index] for row in rows if row[index] != ""]
    return any(read_unit(cell).is_measure for cell in cells) and all(map(_is_only_a_unit, cells))


def _is_only_a_unit(cell: str) -> bool:
    """Not a description such as `annual deaths`, nor a citation such as `[10]`."""
    unit = read_unit(cell)
    if not unit.time_power:
        return len(unit.words) <= 1 and (unit.scale == 1 or unit.percent)
    return not is_label(cell) and (not unit.words or (len(unit.words) == 1 and bool(re.search(r"/|\bper\b", cell))))


def _listed(header: Row, columns: Sequence[int]) -> str:
    names = [f"'{header[index]}'" if header[index] != "" else str(index + 1) for index in columns[:6]]
    return " and ".join(names) + (f" and {len(columns) - 6} more" if len(columns) > 6 else "")


def _comma_hint(sheet: Sheet) -> str:
    return " A decimal comma needs quotes, or semicolons between the columns." if sheet.delimiter == "," else ""


def _is_entry(sheet: Sheet, row: Row, first: int, name_at: int, value_at: int, known: Names) -> bool:
    """False for a subheading or a footnote. Cells before the column `first` belong to another table."""
    cells = row.cells[first:]
    if row[value_at] != "" or known.matching(row[name_at]) or any(map(looks_numeric, cells)):
        return True
    words = [word for cell in cells for word in re.split(r"[\s=:;,|]+", str(cell))[:1] if word]
    text = brief(next(cell for cell in cells if cell))
    if any(known.matching(word) for word in words) and re.search(r"[\s=:;,|][-+.]?\d", " ".join(map(str, cells))):
        raise sheet.error(row, f"{text} is not split into columns as the other rows are.")
    _log.warning("%s has no value and was skipped: %s.", sheet.place(row), text)
    return False


def _check_width(sheet: Sheet, row: Row, header: Row, value_at: int) -> None:
    """Catch a number that its own comma or space has split over two cells."""
    before, after = str(row[value_at]), str(row[value_at + 1])
    split = sheet.delimiter in (",", " ") and re.search(r"\d$", before) and re.match(r"\d", after)
    if sheet.delimiter == " " and re.match(r"[-+×x*/^±%]($|\s?\d)|[¼-¾⅐-⅞]", after):
        raise sheet.error(row, "the value has spaces in it, and so do the gaps between columns. Use commas or tabs.")
    if not split or not looks_numeric(after):
        return
    too_long = len(row.cells) > len(header.cells)
    into_prose = headings.is_prose(header[value_at + 1]) and after != "1"
    if too_long or (into_prose and "." not in before) or header[value_at + 1] == "":
        whole = f"{before}{sheet.delimiter}{after}"
        raise sheet.error(row, f"'{whole}' is split over two columns. Put it in quotes, or write it with a point.")
