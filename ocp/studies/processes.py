"""Worker processes on this machine.

The standard pools will not do: one dead worker hangs `multiprocessing.Pool`, and fails every task of a
`ProcessPoolExecutor`. Here it costs one task, which is tried once more.
"""

from __future__ import annotations

import contextlib
import ctypes
import multiprocessing
import os
import signal
import sys
import threading
import traceback
import types
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection, wait
from typing import Any

from ocp.studies.parallel import Lost

_PR_SET_PDEATHSIG = 1


class Processes:
    def __init__(self, jobs: int, preload: Callable[[], object] | None) -> None:
        self._jobs, self._preload = jobs, preload
        self._workers: dict[Any, Any] = {}

    def completed(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        waiting = deque(range(len(tasks)))
        running: dict[Any, int] = {}
        retried: set[int] = set()

        def hand_out() -> None:
            while waiting and len(running) < self._jobs:
                pipe = next((pipe for pipe in self._workers if pipe not in running), None) or self._start()
                running[pipe] = waiting.popleft()
                # A worker that died while idle shows as the end of its pipe, below.
                with contextlib.suppress(OSError):
                    pipe.send((function, tasks[running[pipe]]))

        def collect() -> Iterator[tuple[int, Any]]:
            while running:
                pipe: Any = wait(list(running))[0]
                index = running.pop(pipe)
                try:
                    error, result = pipe.recv()
                except (EOFError, OSError):
                    code = self._stop(pipe)
                    if index not in retried:
                        retried.add(index)
                        waiting.appendleft(index)
                        hand_out()
                        continue
                    error, result = None, Lost(f"Its worker died twice (exit code {code}), perhaps for lack of memory.")
                if error is not None:
                    raise error
                hand_out()
                yield index, result

        hand_out()
        return collect()

    def close(self) -> None:
        for process in self._workers.values():
            process.kill()
        for pipe in list(self._workers):
            self._stop(pipe)

    def _start(self) -> Any:
        # Forking costs a few milliseconds where a fresh interpreter costs a second of imports, but a lock that another
        # thread holds would stay held in the child, and the system libraries of macOS do not survive it.
        fork = sys.platform == "linux" and threading.active_count() == 1
        if fork and self._preload:
            self._preload()
        context: Any = multiprocessing.get_context("fork" if fork else "spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs, os.getpid()), daemon=True)
        with contextlib.nullcontext() if fork else _main_module_hidden():
            process.start()
        theirs.close()
        self._workers[ours] = process
        return ours

    def _stop(self, pipe: Any) -> int:
        process = self._workers.pop(pipe)
        process.kill()
        process.join()
        pipe.close()
        return process.exitcode


@contextlib.contextmanager
def _main_module_hidden() -> Iterator[None]:
    """A spawned worker would otherwise run the user's script again, and no task needs it."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _serve(pipe: Connection, parent: int) -> None:
    from threadpoolctl import threadpool_limits

    # Ctrl-C reaches the whole process group, and it is the parent that answers it.
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    _end_with(parent)
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
        threadpool_limits(1)
    with contextlib.suppress(EOFError, OSError):
        while True:
            function, task = pipe.recv()
            try:
                answer: tuple[Exception | None, Any] = (None, function(task))
            except Exception as error:
                error.add_note(f"In the worker:\n{traceback.format_exc()}")
                answer = (error, None)
            pipe.send(answer)


def _end_with(parent: int) -> None:
    """Leave no worker behind, even if the parent is killed outright."""

    def watch() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
        if os.getppid() != parent:
            os._exit(1)
    else:
        threading.Thread(target=watch, daemon=True).start()
