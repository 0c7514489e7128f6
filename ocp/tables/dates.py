"""A column of dates as people write them. Where day and month could be swapped, it is refused."""

import datetime
import re
from collections.abc import Callable, Sequence

from ocp.errors import InputError, brief

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?:T|,? +)(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?(?:([AaPp])\.?[Mm]\.?)? ?(?:Z|UTC|[-+]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* +")
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})")
_DAY_AND_NAME = re.compile(r"(\d\d?)(?:st|nd|rd|th)?[-./ ]*([a-z]{3})[a-z]*[-.,/ ]*(\d{4})")
_NAME_AND_DAY = re.compile(r"([a-z]{3})[a-z]*[. ]+(\d\d?)(?:st|nd|rd|th)?,? (\d{4})")
_SHORT_YEAR = re.compile(r"\d\d?([-/.])(\d\d?|[a-z]{3})\1\d\d")
_PATTERNS = (_YEAR_FIRST, _YEAR_LAST, _DAY_AND_NAME, _NAME_AND_DAY, _SHORT_YEAR)


class AmbiguousDates(InputError):
    """Dates that can be read in two ways. A caller that has an option to settle it adds that to the message."""


def looks_like_date(cell: object) -> bool:
    if isinstance(cell, str):
        text = _day_of(cell)
        return any(pattern.fullmatch(text) for pattern in _PATTERNS)
    return isinstance(cell, datetime.date)


def read_dates(
    cells: Sequence[object], place: Callable[[int], str], day_first: bool | None = None, near: int | None = None
) -> list[datetime.datetime] | None:
    """None if no cell looks like a date. `place(i)` names the row of cell i in an error.

    `day_first` settles the order of 01/02/2026. A year of two digits is read as the one closest to the year `near`, if
    that is given and the order is settled or the month has a name.
    """
    if not any(map(looks_like_date, cells)):
        return None
    texts = [_day_of(cell) if isinstance(cell, str) else "" for cell in cells]
    for index, text in enumerate(texts):
        if short := _SHORT_YEAR.fullmatch(text):
            if near is None or (day_first is None and short[2].isdigit()):
                cause = f"{brief(cells[index])} can be read in several ways"
                raise AmbiguousDates(f"{place(index)}: {cause}. Write the year in full, as 2026-01-31.")
            texts[index] = f"{text[:-2]}{near + (int(text[-2:]) - near + 50) % 100 - 50}"
    day_first = _day_comes_first(texts, place) if day_first is None else day_first
    found = []
    for index, (cell, text) in enumerate(zip(cells, texts, strict=True)):
        try:
            found.append(as_moment(cell) if isinstance(cell, datetime.date) else _moment(str(cell), text, day_first))
        except (ValueError, TypeError):
            order = f", with the {'day' if day_first else 'month'} first" if _YEAR_LAST.fullmatch(text) else ""
            raise InputError(f"{place(index)}: {brief(cell)} is not a date{order}. Write it as 2026-01-31.") from None
    return found


def as_moment(day: datetime.date) -> datetime.datetime:
    """A date as its first instant. A time zone is dropped: the times of one table are all local."""
    clock = (day.hour, day.minute, day.second) if isinstance(day, datetime.datetime) else ()
    return datetime.datetime(day.year, day.month, day.day, *clock)


def _day_of(cell: str) -> str:
    return _WEEKDAY.sub("", _CLOCK.sub("", cell).strip().casefold())


def _day_comes_first(texts: Sequence[str], place: Callable[[int], str]) -> bool:
    found = [(index, match) for index, text in enumerate(texts) if (match := _YEAR_LAST.fullmatch(text))]
    if any(int(match[1]) > 12 or match[2] == "." for _, match in found):
        return True
    if any(int(match[3]) > 12 for _, match in found):
        return False
    for index, match in found:
        if int(match[1]) != int(match[3]):
            cause = f"in {brief(match[0])}, day and month could be swapped"
            raise AmbiguousDates(f"{place(index)}: {cause}. Write 2026-01-31.")
    return True


def _moment(cell: str, text: str, day_first: bool) -> datetime.datetime:
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = match[1], int(match[3]), match[4]
    elif match := _YEAR_LAST.fullmatch(text):
        year, month, day = match[4], int(match[3 if day_first else 1]), match[1 if day_first else 3]
    elif match := _DAY_AND_NAME.fullmatch(text):
        year, month, day = match[3], MONTHS.index(match[2]) + 1, match[1]
    elif match := _NAME_AND_DAY.fullmatch(text):
        year, month, day = match[3], MONTHS.index(match[1]) + 1, match[2]
    else:
        raise ValueError(text)
    return datetime.datetime(int(year), month, int(day), *_time_of_day(cell))


def _time_of_day(cell: str) -> tuple[int, int, int]:
    if not (clock := _CLOCK.search(cell)):
        return 0, 0, 0
    hour = int(clock[1]) % 12 + 12 * (clock[4] in "Pp") if clock[4] else int(clock[1])
    return hour, int(clock[2]), int(clock[3] or 0)
