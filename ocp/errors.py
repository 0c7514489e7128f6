"""The errors that ocp raises on purpose."""

from collections.abc import Iterable
from typing import Any


class OcpError(Exception):
    """The base of ocp's own errors. The message is written for the user."""


class InputError(OcpError, ValueError):
    """A model, table or option that cannot be used. The command exits 2."""


class SolveError(OcpError, RuntimeError):
    """No trustworthy answer was found. The command exits 1.

    `solution` is the `Solution` with the verdict `failed`, where there is one.
    """

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence to append to an error about an unknown name: the nearest known name, or else all of them."""
    import difflib

    names = list(known)
    close = [n for n in names if n.casefold() == name.casefold()] or difflib.get_close_matches(name[:100], names, 1)
    if close:
        return f" Did you mean '{close[0]}'?"
    return f" Known: {', '.join(names)}." if 0 < len(names) <= 20 else ""


def brief(raw: object) -> str:
    """A value as an error message quotes it: on one line, and cut short."""
    text = f'"{" ".join(raw.split())}"' if isinstance(raw, str) else repr(raw)
    return text if len(text) <= 90 else text[:87] + "..."
