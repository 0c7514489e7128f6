"""Cells that name a whole week or month, such as 2020-W53 and Mar 2024."""

import datetime
import re
from collections.abc import Callable, Sequence

from ocp.errors import InputError, brief
from ocp.tables.dates import MONTHS, as_moment

# The first instant of a period, and the first after it.
Span = tuple[datetime.datetime, datetime.datetime]

_WEEK_WORD = r"(?:w|wk|week|ew|kw|cw|se?)"
_WEEKS = (
    re.compile(rf"(?P<year>\d{{4}})[-/_ ]*{_WEEK_WORD}[-. ]*(?P<week>\d\d?)"),
    re.compile(rf"{_WEEK_WORD}[-. ]*(?P<week>\d\d?)[-/_, ]+(?P<year>\d{{4}})"),
)
# Only a heading can say whether these are weeks or months.
_NUMBERED = (
    re.compile(r"(?P<year>(?:1[6-9]|2[01])\d\d)(?:[-/_ ]|(?=\d\d$))(?P<part>\d\d?)"),
    re.compile(r"(?P<part>\d\d?)[-/](?P<year>\d{4})"),
)
_MONTHS = (
    re.compile(rf"(?P<part>{'|'.join(MONTHS)})[a-z]*[-./, ]*(?P<year>\d{{4}})"),
    re.compile(rf"(?P<year>\d{{4}})[-/ ]*(?P<part>{'|'.join(MONTHS)})[a-z]*"),
    re.compile(r"(?P<year>\d{4})[- ]?m(?P<part>\d\d?)"),
)


def week_in(text: str, *, numbered: bool = False) -> tuple[int, int] | None:
    """The year and the week. `202053` and `2020-53` count only where weeks are known to be `numbered` so."""
    if found := _match(_WEEKS, text):
        return int(found["year"]), int(found["week"])
    found = _match(_NUMBERED, text) if numbered else None
    return (int(found["year"]), int(found["part"])) if found else None


def month_in(text: str, *, numbered: bool = False) -> tuple[int, int] | None:
    """The year and the month. `202403` counts only where months are known to be `numbered` so."""
    found = _match(_MONTHS, text) or (_match(_NUMBERED, text) if numbered or not text.isdigit() else None)
    if not found:
        return None
    return int(found["year"]), int(found["part"]) if found["part"].isdigit() else MONTHS.index(found["part"]) + 1


def has_weeks(weeks: Sequence[tuple[int, int]], system: str) -> bool:
    """Whether the calendar `iso` or `cdc` has all of these. The two give a 53rd week to different years."""
    return all(_week_start(*week, system) for week in set(weeks))


def read_weeks(texts: Sequence[str], place: Callable[[int], str], system: str) -> list[Span]:
    """ISO weeks begin on Monday, and those of the CDC (MMWR) on Sunday. `place(i)` names the row of cell i."""
    spans = []
    for index, text in enumerate(texts):
        week = week_in(text, numbered=True)
        if week is None:
            raise InputError(f"{place(index)}: {brief(text)} is not a week. Write it as 2026-W05.")
        if (first := _week_start(*week, system)) is None:
            raise InputError(f"{place(index)}: {week[0]} has no week {week[1]} in the {system.upper()} calendar.")
        spans.append((first, first + datetime.timedelta(days=7)))
    return spans


def read_months(texts: Sequence[str], place: Callable[[int], str]) -> list[Span]:
    spans = []
    for index, text in enumerate(texts):
        year, month = month_in(text, numbered=True) or (0, 0)
        if not (1 <= month <= 12 and 0 < year < datetime.MAXYEAR):
            advice = "Write it as 2026-01, or a week as 2026-W05"
            raise InputError(f"{place(index)}: {brief(text)} is not a month. {advice}.")
        spans.append((datetime.datetime(year, month, 1), datetime.datetime(year + month // 12, month % 12 + 1, 1)))
    return spans


def _match(patterns: Sequence[re.Pattern[str]], text: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(text.casefold()) for pattern in patterns)), None)


def _week_start(year: int, week: int, system: str) -> datetime.datetime | None:
    from epiweeks import Week

    try:
        return as_moment(Week(year, week, system="iso" if system == "iso" else "cdc").startdate())
    except (ValueError, OverflowError):
        return None
