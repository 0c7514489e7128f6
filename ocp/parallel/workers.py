"""One map over tasks, run in this process, in worker processes, or on a Dask cluster."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from numbers import Integral
from typing import Any, TypeVar

from ocp.errors import InputError, SolveError
from ocp.parallel.cluster import Cluster
from ocp.parallel.pool import Lost, Pool
from ocp.parallel.processes import Processes

T = TypeVar("T")
R = TypeVar("R")

# Called with the number of tasks that are done and the number in all.
Progress = Callable[[int, int], None]
# The address of a Dask scheduler, a distributed.Client, a cluster such as LocalCluster, or None.
Scheduler = Any


class Workers:
    """A context in which several maps share the same workers, and so the problems that these have built.

    `jobs` is the number of processes, or None for one per core. A Dask `scheduler` overrides it.
    Functions, tasks and results must pickle. An exception that a task raises is raised here.
    """

    def __init__(self, jobs: int | None = 1, scheduler: Scheduler = None) -> None:
        if jobs is not None and (not isinstance(jobs, Integral) or jobs < 1):
            raise InputError(f"jobs must be a whole number of at least 1, not {jobs!r}.")
        self._jobs = cores() if jobs is None else int(jobs)
        self._scheduler = scheduler
        self._pool: Pool | None = None

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.close()

    def completed(self, function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[tuple[int, R | Lost]]:
        """Each task's index and result, in the order in which they end."""
        if self._pool is None and self._scheduler is not None:
            self._pool = Cluster(self._scheduler)
        elif self._pool is None and min(self._jobs, len(tasks)) > 1:
            self._pool = Processes(self._jobs)
        if self._pool is None:
            return enumerate(map(function, tasks))
        return self._pool.completed(function, tasks)

    def map(
        self,
        function: Callable[[T], R],
        tasks: Sequence[T],
        *,
        progress: Progress | None = None,
        lost: Callable[[T, str], R] | None = None,
    ) -> list[R]:
        """The results in the tasks' order. `lost(task, reason)` gives the result of a task that kills its workers."""
        results: dict[int, R] = {}
        if progress:
            progress(0, len(tasks))
        for index, result in self.completed(function, tasks):
            if isinstance(result, Lost):
                if lost is None:
                    raise SolveError(result.reason)
                result = lost(tasks[index], result.reason)
            results[index] = result
            if progress:
                progress(len(results), len(tasks))
        return [results[index] for index in range(len(tasks))]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
