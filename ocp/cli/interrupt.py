"""Ctrl-C ends the process at once.

Raising KeyboardInterrupt will not do: IPOPT's callback swallows it, and Python runs no handler during a long call into
a library. So a second thread also waits for the signal, and whichever sees it first ends the process.
"""

import contextlib
import os
import signal
import threading
from typing import NoReturn

from ocp.parallel.processes import stop_all_workers
from ocp.reports.output.folder import abandon_writes, after_commit

# From about this many states times elements, CasADi holds the interpreter for over a second while it differentiates.
LARGE = 1_500

_ending = threading.Lock()
_installed = False


def install() -> None:
    global _installed
    _installed = True
    answer_signals()
    if os.name == "posix":
        reader, writer = os.pipe()
        os.set_blocking(writer, False)
        signal.set_wakeup_fd(writer)
        threading.Thread(target=_watch, args=(reader,), daemon=True).start()


def answer_signals() -> None:
    for number in (signal.SIGINT, signal.SIGTERM) if _installed else ():
        signal.signal(number, lambda number, _: _end(number))


def expect_work(size: int) -> None:
    """For large work no thread could answer in time, so the system ends the process, and the workers follow it.

    A shell reports the same exit code. `answer_signals` takes over again before anything is written.
    """
    for number in (signal.SIGINT, signal.SIGTERM) if _installed and size >= LARGE else ():
        signal.signal(number, signal.SIG_DFL)


def _watch(reader: int) -> None:
    while (number := os.read(reader, 1)[0]) not in (signal.SIGINT, signal.SIGTERM):
        pass
    _end(number)


def _end(number: int) -> None:
    if after_commit(lambda: _end(number)):
        return
    if _ending.acquire(blocking=False):
        _exit(number)
    # The other thread is cleaning up, and this one must not carry on with the work meanwhile.
    _ending.acquire(timeout=1)
    os._exit(128 + number)


def _exit(number: int) -> NoReturn:
    try:
        with contextlib.suppress(OSError):
            # On a terminal, clear the progress bar first.
            os.write(2, (b"\r\x1b[2K" if os.isatty(2) else b"") + b"Interrupted.\n")
        stop_all_workers()
        abandon_writes()
    finally:
        os._exit(128 + number)
