"""A time limit on algebra, which can take years or all the memory on a formula of a few lines.

A signal works only on the main thread, nothing interrupts big-integer arithmetic, and a daemonic worker may not use
multiprocessing. A plain subprocess can be killed from anywhere.
"""

import contextlib
import faulthandler
import io
import logging
import os
import pickle
import subprocess
import sys
import threading
from typing import Any

from ocp.errors import InputError

SECONDS = 20.0

_log = logging.getLogger("ocp")


def check_limit(seconds: float) -> None:
    if not 0 <= seconds <= 86_400:
        raise InputError(f"The time limit for algebra must be from 0 to 86,400 seconds, not {seconds:g}.")


def yielded_within(seconds: float, module: str, function: str, *arguments: Any) -> list[Any]:
    """What the named generator function yields before it ends, fails or runs out of time. All of it must pickle."""
    if seconds <= 0:
        return []
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    # SymPy's choices among equal forms follow the order of its sets.
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path)), "PYTHONHASHSEED": "0"}
    pipe = subprocess.PIPE
    try:
        child = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment)
    except OSError as error:
        _log.warning("Algebra was skipped, since no process could be started for it: %s", error)
        return []
    assert child.stdin is not None and child.stdout is not None  # noqa: PT018
    timer = threading.Timer(seconds, child.kill)
    timer.start()
    try:
        with contextlib.suppress(OSError):
            pickle.dump((seconds, module, function, arguments), child.stdin)
            child.stdin.flush()
        output = io.BytesIO(child.stdout.read())
    finally:
        timer.cancel()
        timer.join()
        child.kill()
        child.wait()
        for stream in (child.stdout, child.stdin):
            with contextlib.suppress(OSError):
                stream.close()
    found = []
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            found.append(pickle.load(output))
    return found


def serve() -> None:
    """The subprocess. It ends as soon as its input closes, so it never outlives a parent that was killed."""
    import importlib

    seconds, module, function, arguments = pickle.load(sys.stdin.buffer)
    faulthandler.dump_traceback_later(seconds + 1, exit=True)
    threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
    sys.setrecursionlimit(5000)
    for item in getattr(importlib.import_module(module), function)(*arguments):
        pickle.dump(item, sys.stdout.buffer)
        sys.stdout.buffer.flush()
    os._exit(0)
