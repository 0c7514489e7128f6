"""The time limit of the solve that is running in this thread.

A phase asks `expired()` and then hands in the best that it has. Work that has nothing to hand in when it is cut off,
such as an integration, calls `check()`, which raises only once the whole solve is overdue.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# An answer that was found just in time gets this long to be replayed.
GRACE_SECONDS = 0.75

_end_of_phase = ContextVar("end_of_phase", default=math.inf)
_end_of_solve = ContextVar("end_of_solve", default=math.inf)


class OutOfTime(Exception):
    """Not a SolveError, so that code which recovers from failures does not carry on after it."""


@contextmanager
def limit(seconds: float) -> Iterator[None]:
    end = time.monotonic() + seconds
    with _set(_end_of_phase, end), _set(_end_of_solve, end + GRACE_SECONDS):
        yield


@contextmanager
def phase(share: float) -> Iterator[None]:
    """A phase that may use this share of the time that is left."""
    with _set(_end_of_phase, time.monotonic() + share * remaining()):
        yield


def remaining() -> float:
    return max(_end_of_phase.get() - time.monotonic(), 0.0)


def expired() -> bool:
    return remaining() == 0


def check() -> None:
    if time.monotonic() > _end_of_solve.get():
        raise OutOfTime


@contextmanager
def _set(variable: ContextVar[float], value: float) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
