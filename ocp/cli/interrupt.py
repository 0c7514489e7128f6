"""Ctrl-C ends the process at once.

Raising KeyboardInterrupt will not do: IPOPT's callback swallows it, and Python runs no handler during a long call into
a library. So a second thread also waits for the signal, and whichever sees it first ends the process.
"""

import _thread
import contextlib
import os
import signal
import sys
from typing import NoReturn

# From about this many states times elements, CasADi holds the interpreter for over a second while it differentiates.
LARGE = 1_500

_ending = _thread.allocate_lock()
_installed = False


def install() -> None:
    global _installed
    _installed = True
    answer_signals()
    if os.name == "posix":
        reader, writer = os.pipe()
        os.set_blocking(writer, False)
        signal.set_wakeup_fd(writer)
        # Not a threading.Thread: this one holds no lock while it waits, so it must not count against forking.
        _thread.start_new_thread(_watch, (reader,))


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
    folder = sys.modules.get("ocp.reports.folder")
    if hasattr(folder, "after_commit") and folder.after_commit(lambda: _end(number)):  # type: ignore[union-attr]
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
        workers = sys.modules["multiprocessing"].active_children() if "multiprocessing" in sys.modules else []
        for worker in workers:
            worker.kill()
        for worker in workers:
            worker.join(0.2)
        if "ocp.reports.folder" in sys.modules:
            sys.modules["ocp.reports.folder"].abandon_writes()
    finally:
        os._exit(128 + number)
