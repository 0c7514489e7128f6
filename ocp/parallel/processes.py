"""Worker processes on this machine. Each is a fresh interpreter, on every system.

They are plain subprocesses, because the pools that libraries offer all build on `multiprocessing`. That may not be
used inside a Dask worker, and in most of them it runs the user's script again or lets one dead worker fail every task.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ocp.parallel import child
from ocp.parallel.pool import Lost

# Each worker has one core, so BLAS threads only cost. SymPy's choices among equal forms follow the hash seed.
ENVIRONMENT = {
    **dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"),
    "PYTHONHASHSEED": "0",
}
DIED = "died"

Inbox = queue.SimpleQueue[tuple["Worker", bytes]]

_alive: set["Worker"] = set()


class Worker:
    """One process. A thread puts its messages into the inbox, so there is no limit on how many are waited for."""

    def __init__(self, inbox: Inbox) -> None:
        # In a process group of its own, since Ctrl-C is for the parent to answer.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {child.__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **ENVIRONMENT, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        _alive.add(self)
        threading.Thread(target=self._listen, args=(inbox,), daemon=True).start()

    def give(self, function: Callable[[Any], Any], task: Any) -> None:
        assert self._process.stdin
        # A worker that died while it was idle shows in the inbox.
        with contextlib.suppress(OSError):
            child.send(self._process.stdin, (function, task))

    def stop(self) -> int:
        """Kill it, and give its exit code."""
        assert self._process.stdin
        self._process.kill()
        with contextlib.suppress(OSError):
            self._process.stdin.close()
        _alive.discard(self)
        return self._process.wait()

    def _listen(self, inbox: Inbox) -> None:
        assert self._process.stdout
        with self._process.stdout as answers, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                inbox.put((self, pickle.load(answers)))
        inbox.put((self, pickle.dumps((DIED, None))))


def stop_all_workers() -> None:
    """For a process that is about to exit at once."""
    for worker in list(_alive):
        with contextlib.suppress(subprocess.TimeoutExpired):
            worker._process.kill()
            worker._process.wait(0.2)


class Processes:
    """A worker that dies costs one task, which is tried once more."""

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._inbox: Inbox = queue.SimpleQueue()
        self._workers: list[Worker] = []

    def completed(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        waiting = deque(range(len(tasks)))
        running: dict[Worker, int] = {}
        retried: set[int] = set()
        while waiting or running:
            while waiting and len(running) < self._jobs:
                worker = next((idle for idle in self._workers if idle not in running), None) or self._started()
                running[worker] = waiting.popleft()
                worker.give(function, tasks[running[worker]])
            worker, message = self._inbox.get()
            (outcome, result), index = pickle.loads(message), running.pop(worker, None)
            if outcome == child.RAISED:
                raise result
            if outcome == DIED:
                self._workers.remove(worker)
                result = Lost(f"Its worker died twice (exit code {worker.stop()}), perhaps for lack of memory.")
            if index is not None and outcome == DIED and index not in retried:
                retried.add(index)
                waiting.appendleft(index)
            elif index is not None:
                yield index, result

    def close(self) -> None:
        while self._workers:
            self._workers.pop().stop()

    def _started(self) -> Worker:
        self._workers.append(Worker(self._inbox))
        return self._workers[-1]
