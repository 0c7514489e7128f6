"""Workers on a dask.distributed cluster. Tasks carry their model, so workers need no shared disk."""

from __future__ import annotations

import logging
import queue
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ocp.errors import InputError
from ocp.parallel.pool import Lost
from ocp.version import __version__

_log = logging.getLogger("ocp")

CONNECT_SECONDS = 10
# Long enough for a nanny to restart a worker, or for a queued job to bring the first one.
WORKERLESS_SECONDS = 120

# A process keeps one built problem per model and changes its numbers, so a worker's threads must take turns.
_one_at_a_time = threading.Lock()


class Cluster:
    """A Client that the caller made is used as it is, and left open."""

    def __init__(self, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("A scheduler needs dask.distributed: install ocp with its extra `cluster`.") from None
        self._borrowed, self._abandoned = isinstance(scheduler, distributed.Client), ""
        if self._borrowed:
            if scheduler.status != "running":
                raise InputError("The Dask client is closed.")
            self._client, self._address = scheduler, scheduler.scheduler.address
            return
        self._address = address = getattr(scheduler, "scheduler_address", scheduler)
        if not isinstance(address, str):
            raise InputError(f"scheduler must be an address, a Dask Client or a cluster, not {scheduler!r}.")
        # Given no address, Dask would start a cluster of its own and open ports.
        if not address.strip():
            raise InputError("The scheduler's address is empty. Give it as tcp://HOST:PORT.")
        try:
            self._client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"No Dask scheduler answers at '{address}': {error}") from None

    def completed(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        if self._abandoned or self._client.status != "running":
            return enumerate([Lost(self._abandoned or self._gone())] * len(tasks))
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        running = {}
        for index, task in enumerate(tasks):
            future = self._client.submit(_run, _Parcel(function, task), key=None, pure=False)
            running[future.key] = index, future
            future.add_done_callback(ended.put)
        return self._collect(running, ended)

    def close(self) -> None:
        if not self._borrowed:
            self._client.close(timeout=CONNECT_SECONDS)

    def _collect(self, running: dict[str, Any], ended: queue.SimpleQueue[Any]) -> Iterator[tuple[int, Any]]:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        staffed, warned = time.monotonic(), False
        while running and not self._abandoned:
            try:
                future = ended.get(timeout=1)
                try:
                    result = future.result(timeout=CONNECT_SECONDS)
                except TimeoutError:
                    # Its worker died with the result, and the scheduler is computing it again.
                    future.add_done_callback(ended.put)
                    raise queue.Empty from None
            except queue.Empty:
                if self._has_workers():
                    staffed = time.monotonic()
                elif time.monotonic() - staffed > WORKERLESS_SECONDS:
                    self._abandoned = f"The scheduler at {self._address} had no workers for {WORKERLESS_SECONDS} s."
                elif not warned and not self._abandoned:
                    warned = True
                    _log.warning("The scheduler has no workers. Waiting up to %d s for one.", WORKERLESS_SECONDS)
                continue
            except KilledWorker:
                result = Lost("Every worker that tried it died, perhaps for lack of memory.")
            except (CancelledError, OSError):
                result = Lost(self._gone())
            except ModuleNotFoundError as error:
                raise InputError(f"A worker cannot import '{error.name}'. Install ocp on every worker.") from None
            yield running.pop(future.key)[0], result
        for index, _ in running.values():
            yield index, Lost(self._abandoned)

    def _has_workers(self) -> bool:
        try:
            if self._client.status == "running":
                return bool(self._client.nthreads())
        except (OSError, AttributeError):
            pass
        self._abandoned = self._gone()
        return False

    def _gone(self) -> str:
        return f"The connection to the scheduler at {self._address} was lost."


class _Parcel:
    """Keeps Dask from searching a task's tuples and strings for tasks of its own."""

    def __init__(self, function: Callable[[Any], Any], task: Any) -> None:
        self.function, self.task, self.version = function, task, __version__


def _run(parcel: _Parcel) -> Any:
    if parcel.version != __version__:
        raise InputError(f"A worker has ocp {__version__}, but this is {parcel.version}. Install the same on all.")
    with _one_at_a_time:
        return parcel.function(parcel.task)
