"""A column of dates as people write them. Where day and month could be swapped, it is refused."""

import datetime
import re
from collections.abc import Callable, Sequence

from ocp.errors import InputError, brief

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(r"[T ](\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?Z?$")
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})")
_DAY_AND_NAME = re.compile(r"(\d\d?)[-. ]*([a-z]{3})[a-z]*[-., ]*(\d{4})")
_NAME_AND_DAY = re.compile(r"([a-z]{3})[a-z]*[. ]+(\d\d?),? (\d{4})")
_SHORT_YEAR = re.compile(r"\d\d?([-/.])(\d\d?|[a-z]{3})\1\d\d")


def read_dates(cells: Sequence[object], place: Callable[[int], str]) -> list[datetime.datetime] | None:
    """None if no cell looks like a date. `place(i)` names the row of cell i in an error."""
    texts = [_CLOCK.sub("", cell).strip().casefold() if isinstance(cell, str) else "" for cell in cells]
    patterns = (_YEAR_FIRST, _YEAR_LAST, _DAY_AND_NAME, _NAME_AND_DAY, _SHORT_YEAR)
    worded = any(pattern.fullmatch(text) for text in texts for pattern in patterns)
    if not worded and not any(isinstance(cell, datetime.date) for cell in cells):
        return None
    day_first = _day_comes_first(texts, place)
    found = []
    for index, (cell, text) in enumerate(zip(cells, texts, strict=True)):
        try:
            found.append(as_moment(cell) if isinstance(cell, datetime.date) else _moment(str(cell), text, day_first))
        except (ValueError, TypeError):
            advice = "Write the year in full, as" if _SHORT_YEAR.fullmatch(text) else "Write it as"
            raise InputError(f"{place(index)}: {brief(cell)} is not a date. {advice} 2026-01-31.") from None
    return found


def as_moment(day: datetime.date) -> datetime.datetime:
    """A date as its first instant. A time zone is dropped: the times of one table are all local."""
    clock = (day.hour, day.minute, day.second) if isinstance(day, datetime.datetime) else ()
    return datetime.datetime(day.year, day.month, day.day, *clock)


def _day_comes_first(texts: Sequence[str], place: Callable[[int], str]) -> bool:
    found = [(index, match) for index, text in enumerate(texts) if (match := _YEAR_LAST.fullmatch(text))]
    if any(int(match[1]) > 12 or match[2] == "." for _, match in found):
        return True
    if any(int(match[3]) > 12 for _, match in found):
        return False
    for index, match in found:
        if int(match[1]) != int(match[3]):
            raise InputError(f"{place(index)}: in {brief(match[0])}, day and month could be swapped. Write 2026-01-31.")
    return True


def _moment(cell: str, text: str, day_first: bool) -> datetime.datetime:
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = match[1], int(match[3]), match[4]
    elif match := _YEAR_LAST.fullmatch(text):
        year, month, day = match[4], int(match[3 if day_first else 1]), match[1 if day_first else 3]
    elif match := _DAY_AND_NAME.fullmatch(text):
        year, month, day = match[3], _MONTHS.index(match[2]) + 1, match[1]
    elif match := _NAME_AND_DAY.fullmatch(text):
        year, month, day = match[3], _MONTHS.index(match[1]) + 1, match[2]
    else:
        raise ValueError(text)
    hour, minute, second = map(int, clock.groups("0")) if (clock := _CLOCK.search(cell)) else (0, 0, 0)
    return datetime.datetime(int(year), month, int(day), hour, minute, second)
