"""Which columns of a surveillance table give a row's time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from ocp.errors import InputError
from ocp.model.inputs.surveillance.table import Table, is_missing, some, text_of
from ocp.tables.cells import Row
from ocp.tables.dates import looks_like_date
from ocp.tables.numbers import looks_numeric
from ocp.tables.periods import month_in, week_in
from ocp.tables.units import TIME_WORDS

# A column's kind is judged by this many of its filled cells.
_SAMPLE = 200
_STARTS = {"start", "starts", "starting", "begin", "beginning", "from", "commencing", "inicio", "debut", "beginn"}
_ENDS = {"end", "ends", "ending", "ended", "to", "until", "fin", "ende"}
_DATES = {"date", "data", "fecha", "datum", "tanggal"}
_OTHER_UNITS = {"kw": "week", "ew": "week", "se": "week", "año": "year"}
_UNIT_ENDINGS = {"week": "week", "woche": "week", "month": "month", "monat": "month", "year": "year", "jahr": "year"}


@dataclass(frozen=True)
class Clock:
    """`kind` is `date`, `week`, `month`, `year` or `number`.

    `year` is the column of years beside one that numbers weeks or months. `first` and `last` are the columns with the
    first and last day of each row's period, where the table has both. `column` is then one of the two.
    """

    kind: str
    column: int
    year: int | None = None
    first: int | None = None
    last: int | None = None

    @property
    def columns(self) -> set[int]:
        return {index for index in (self.column, self.year, self.first, self.last) if index is not None}


def find_clock(table: Table, chosen: str | None, values: set[int], has_calendar: bool) -> Clock:
    """The clock that the heading `chosen` names, or else the only one. The columns `values` are never the time."""
    kinds = {index: _kind(table, index) for index in table.columns if index not in values}
    if chosen is not None:
        return _chosen(table, chosen, kinds, has_calendar)
    dates = [index for index, kind in kinds.items() if kind == "date"]
    numbers = [index for index, kind in kinds.items() if kind == "number"]
    spans = [Clock(kind, index) for index, kind in kinds.items() if kind in ("week", "month")]
    on_calendar = [
        [pair] if (pair := _pair(table, dates)) else [Clock("date", index) for index in dates],
        [clock for clock in spans if clock.kind == "week"] or _with_years(table, numbers, "week"),
        spans or _with_years(table, numbers, "month"),
        [Clock("year", index) for index in numbers if _holds_years(table, index)],
    ]
    elapsed = [
        [Clock("number", index) for index in numbers if words_of(table.heading(index))[:1] in (["t"], ["time"])],
        [Clock("number", index) for index in numbers if unit_of(table.heading(index))],
    ]
    only = [Clock("number", index) for index in numbers if len(kinds) == 1]
    # Beside times on a calendar, a model without one can still use a column of elapsed time.
    for clocks in [*on_calendar, *elapsed, only] if has_calendar else [*elapsed, *on_calendar, only]:
        if len(clocks) == 1:
            return clocks[0]
        if clocks:
            raise _choose(table, [clock.column for clock in clocks], "more than one column could be the time")
    raise _choose(table, numbers or list(kinds), "no column is plainly the time")


def _choose(table: Table, columns: Sequence[int], cause: str) -> InputError:
    headings = [f"'{table.heading(index)}'" for index in columns]
    among = f": {some(headings)}" if headings else ""
    return table.sheet.error(table.header, f"{cause}. Choose it with --time COLUMN{among}.")


def _chosen(table: Table, heading: str, kinds: dict[int, str], has_calendar: bool) -> Clock:
    parts = [heading] if table.find(heading) is not None else heading.split(",", 1)
    *year, column = (table.column(part.strip(), "for the time") for part in parts)
    unit, kind = unit_of(table.heading(column)), _kind(table, column)
    if year:
        return Clock("month" if unit == "month" else "week", column, year[0])
    if kind == "date":
        pair = _pair(table, [index for index, other in kinds.items() if other == "date"])
        return (
            Clock(kind, column, None, pair.first, pair.last) if pair and column in pair.columns else Clock(kind, column)
        )
    if kind in ("week", "month"):
        return Clock(kind, column)
    if has_calendar and _holds_years(table, column):
        return Clock("year", column)
    numbers = [index for index, other in kinds.items() if other == "number"]
    dated = _with_years(table, numbers, unit) if has_calendar and unit in ("week", "month") else []
    return next((clock for clock in dated if clock.column == column), Clock("number", column))


def _kind(table: Table, index: int) -> str:
    cells, heading = _sample(table, index), table.heading(index)
    unit = unit_of(heading)
    tests = {
        "date": lambda cell: looks_like_date(as_date(cell, heading)),
        "week": lambda cell: week_in(text_of(cell), numbered=unit == "week"),
        "month": lambda cell: month_in(text_of(cell), numbered=unit == "month"),
        "number": looks_numeric,
    }
    # Half will do, since a short table may end with a total and a note.
    return next((kind for kind, test in tests.items() if 2 * sum(map(bool, map(test, cells))) >= len(cells) > 0), "")


def _sample(table: Table, index: int) -> list[object]:
    return list(islice((row[index] for row in table.rows if not is_missing(row[index])), _SAMPLE))


def _pair(table: Table, dates: Sequence[int]) -> Clock | None:
    firsts = [index for index in dates if names_a_start(table.heading(index))]
    lasts = [index for index in dates if _ENDS.intersection(words_of(table.heading(index))) and index not in firsts]
    return Clock("date", firsts[0], None, firsts[0], lasts[0]) if len(firsts) == len(lasts) == 1 else None


def _holds_years(table: Table, index: int) -> bool:
    texts = [text_of(cell) for cell in _sample(table, index) if looks_numeric(cell)]
    four_digits = bool(texts) and all(re.fullmatch(r"[12]\d{3}", text) for text in texts)
    return four_digits and unit_of(table.heading(index)) == "year"


def _with_years(table: Table, numbers: Sequence[int], unit: str) -> list[Clock]:
    """Weeks or months by number, beside their years. The weeks of a season are not those of the calendar."""
    years = [index for index in numbers if _holds_years(table, index)]
    return [
        Clock(unit, index, year)
        for index in numbers
        for year in years
        if unit_of(table.heading(index)) == unit and "season" not in words_of(table.heading(index))
    ]


def as_date(cell: object, heading: str) -> object:
    """20260131 as 2026-01-31, under a heading that speaks of dates. Any other cell as it is."""
    found = re.fullmatch(r"([12]\d{3})([01]\d)([0-3]\d)", text_of(cell))
    return "-".join(found.groups()) if found and names_a_date(heading) else cell


def time_text(row: Row, clock: Clock) -> str:
    own = text_of(row[clock.column])
    return own if clock.year is None else f"{text_of(row[clock.year])}-{own}"


def words_of(heading: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold())


def names_a_date(heading: str) -> bool:
    return bool(_DATES.intersection(words_of(heading)))


def names_a_start(heading: str) -> bool:
    return bool(_STARTS.intersection(words_of(heading)))


def unit_of(heading: str) -> str:
    """The unit of time that a heading such as `Day`, `epiweek` or `time (weeks)` names, if any."""
    words = words_of(heading)
    if "per" in words or "/" in heading:
        return ""
    for word in reversed(words):
        ending = next((unit for end, unit in _UNIT_ENDINGS.items() if word.endswith(end)), "")
        # A single letter is as likely to head a state, such as D or H.
        if unit := _OTHER_UNITS.get(word) or (TIME_WORDS.get(word) if len(word) > 1 else "") or ending:
            return unit
    return ""
