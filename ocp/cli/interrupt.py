"""Ctrl-C ends the process at once.

Raising KeyboardInterrupt will not do: IPOPT's callback swallows it, and Python runs no handler during a long call into
CasADi. So a second thread also waits for the signal, and whichever sees it first ends the process.
"""

import _thread
import contextlib
import os
import signal
import sys
from typing import NoReturn

_ending = _thread.allocate_lock()


def install() -> None:
    # A shell starts a background job with Ctrl-C ignored, but a signal sent to it by name should still end it.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: _end(number))
    if os.name == "posix":
        reader, writer = os.pipe()
        os.set_blocking(writer, False)
        signal.set_wakeup_fd(writer)
        # Not a threading.Thread: this one holds no lock while it waits, so it must not count against forking.
        _thread.start_new_thread(_watch, (reader,))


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
            # Clear the progress bar and bring back the cursor that it hid.
            os.write(2, (b"\r\x1b[2K\x1b[?25h" if os.isatty(2) else b"") + b"Interrupted.\n")
        workers = sys.modules["multiprocessing"].active_children() if "multiprocessing" in sys.modules else []
        for worker in workers:
            worker.kill()
        for worker in workers:
            worker.join(0.2)
        if "ocp.reports.folder" in sys.modules:
            sys.modules["ocp.reports.folder"].abandon_writes()
    finally:
        os._exit(128 + number)
