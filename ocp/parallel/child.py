"""What a worker process runs: it reads tasks from its standard input, and answers on its standard output."""

import ctypes
import inspect
import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from typing import IO, Any

# A worker sends one YIELDED for each item if its function is a generator, and then RETURNED or RAISED.
YIELDED, RETURNED, RAISED = "yielded", "returned", "raised"
_PR_SET_PDEATHSIG = 1


def send(stream: IO[bytes], message: object) -> None:
    """Pickled twice, so that a message which cannot be opened does not spoil those after it."""
    pickle.dump(pickle.dumps(message), stream)
    stream.flush()


def serve() -> None:
    # The pipes move out of the way of libraries that print, or that look at the standard input as they load.
    tasks, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    if sys.platform == "linux":
        # A long call into a library holds up every thread, but not a signal from the system.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    waiting: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_read_until_parent_ends, args=(tasks, waiting), daemon=True).start()
    try:
        while True:
            _answer(waiting.get(), answers)
    finally:
        os._exit(1)


def _answer(message: bytes, answers: IO[bytes]) -> None:
    try:
        function, task = pickle.loads(message)
        result: Any = function(task)
        if inspect.isgenerator(result):
            for item in result:
                send(answers, (YIELDED, item))
            result = None
        send(answers, (RETURNED, result))
    except Exception as error:
        error.add_note(f"In the worker:\n{traceback.format_exc()}")
        send(answers, (RAISED, error))


def _read_until_parent_ends(tasks: IO[bytes], waiting: queue.SimpleQueue[bytes]) -> None:
    try:
        while True:
            waiting.put(pickle.load(tasks))
    finally:
        os._exit(1)
