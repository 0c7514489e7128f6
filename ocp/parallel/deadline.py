"""A time limit on algebra, which can take years or all the memory on a formula of a few lines.

Nothing interrupts big-integer arithmetic, so the algebra runs in a worker process that can be killed.
"""

import faulthandler
import importlib
import logging
import os
import pickle
import queue
import sys
import time
from collections.abc import Iterator
from typing import Any

from ocp.errors import InputError
from ocp.parallel.child import YIELDED
from ocp.parallel.processes import Inbox, Worker

SECONDS = 20.0
# SymPy recurses once for each level of a formula, several frames deep.
RECURSION = 5000

_log = logging.getLogger("ocp")


def check_limit(seconds: float) -> None:
    if not 0 <= seconds <= 86_400:
        raise InputError(f"The time limit for algebra must be from 0 to 86,400 seconds, not {seconds:g}.")


def yielded_within(seconds: float, module: str, function: str, *arguments: Any) -> list[Any]:
    """What the named generator function yields before it ends, fails or runs out of time. All of it must pickle.

    It is named, and not passed, so that only the worker has to import SymPy.
    """
    if seconds <= 0:
        return []
    inbox: Inbox = queue.SimpleQueue()
    try:
        worker = Worker(inbox)
    except OSError as error:
        _log.warning("Algebra was skipped, since no process could be started for it: %s", error)
        return []
    found, end = [], time.monotonic() + seconds
    try:
        worker.give(_in_worker, (seconds, module, function, arguments))
        while (message := pickle.loads(inbox.get(timeout=max(end - time.monotonic(), 0))[1]))[0] == YIELDED:
            found.append(message[1])
    except queue.Empty:
        pass
    finally:
        worker.stop()
    return found


def _in_worker(task: tuple[float, str, str, tuple[Any, ...]]) -> Iterator[Any]:
    seconds, module, function, arguments = task
    # If the parent is killed meanwhile, this still ends the worker.
    faulthandler.dump_traceback_later(seconds + 1, file=os.open(os.devnull, os.O_WRONLY), exit=True)
    sys.setrecursionlimit(RECURSION)
    yield from getattr(importlib.import_module(module), function)(*arguments)
