"""Progress, warnings and errors, all on standard error."""

from __future__ import annotations

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import click

from ocp.printable import printable

# Where standard error is a file, a long run still shows that it is alive.
LOG_SECONDS = 30


def note(message: str, label: str = "", colour: str | None = None) -> None:
    with contextlib.suppress(OSError):
        lines = "\n".join(map(printable, message.split("\n")))
        click.echo((click.style(f"{label}: ", fg=colour, bold=True) if label else "") + lines, file=sys.stderr)


class Warnings(logging.Handler):
    """Shows each of the library's warnings once."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message not in self._seen:
            self._seen.add(message)
            note(message, "Warning", "yellow")


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Gives a callback for `progress=`. The bar appears at its first call."""
    bar: Any = None
    logged = time.monotonic()

    def advance(done: int, total: int) -> None:
        nonlocal bar, logged
        if sys.stderr.isatty() or bar is not None:
            bar = bar or _started(label)
            bar.update(bar.task_ids[0], completed=done, total=total)
        elif time.monotonic() - logged > LOG_SECONDS:
            logged = time.monotonic()
            note(f"{label}: {done:,} of {total:,}")

    try:
        yield advance
    finally:
        if bar is not None:
            bar.stop()


@contextlib.contextmanager
def working(label: str) -> Iterator[None]:
    """A spinner for work of unknown length."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.text import Text

    console = Console(stderr=True)
    with console.status(Text(label)):
        console.show_cursor()
        yield


def _started(label: str) -> Any:
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn()
    title = progress.TextColumn("{task.description}", markup=False)
    bar = progress.Progress(title, *columns, console=Console(stderr=True), transient=True, refresh_per_second=4)
    bar.add_task(label)
    bar.start()
    # A signal may end the process with no chance to bring a hidden cursor back.
    bar.console.show_cursor()
    return bar
