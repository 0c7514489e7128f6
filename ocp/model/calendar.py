"""Dates as times of a model, and back."""

import datetime
from dataclasses import dataclass

from ocp.tables.dates import as_moment

_DAYS = {"second": 1 / 86_400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1.0, "week": 7.0}
_DAYS |= {"month": 365.25 / 12, "year": 365.25}
_SHORT = {"": "day", "h": "hour", "d": "day", "wk": "week", "y": "year", "yr": "year"}
NEEDS_START = "a date needs `start` at the top of the model file, as in start = 2026-01-05, the date of t = 0."


@dataclass(frozen=True)
class Calendar:
    """`start` is the moment of t = 0, and `days` the length of the unit of time."""

    start: datetime.datetime
    days: float

    def time_of(self, moment: datetime.date) -> float:
        return (as_moment(moment) - self.start) / datetime.timedelta(days=1) / self.days

    def moment_of(self, time: float) -> datetime.datetime:
        """To the nearest second, so that rounding does not put midnight into the day before."""
        return self.start + datetime.timedelta(seconds=round(time * self.days * 86_400))

    def day_of(self, time: float) -> str:
        return self.moment_of(time).date().isoformat()


def days_in(time_unit: str) -> float | None:
    """None for a unit that no calendar knows. Without a unit, time is in days."""
    word = time_unit.strip().casefold()
    return _DAYS.get(_SHORT.get(word, word.removesuffix("s")))
