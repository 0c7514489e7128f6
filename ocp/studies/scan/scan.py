"""Policies over a grid of values.

At intervals an anchor is solved from cold, and the points between two anchors start warm from the nearer one.
The search still runs at every point, with that start as one more, so it finds where the best strategy flips.
Which start a point gets depends on the grid alone, so the table is the same whatever the workers or interruptions.
"""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import lru_cache
from itertools import pairwise, product
from typing import Any

from ocp import input_sizes
from ocp.errors import InputError
from ocp.formulas.parser import normal_name
from ocp.model.files import load
from ocp.model.model import Model
from ocp.parallel.pool import Lost
from ocp.parallel.workers import Progress, Scheduler, Workers
from ocp.solving.options import Options
from ocp.solving.solution import Solution
from ocp.studies.comparison.containment import NEGLIGIBLE, contains
from ocp.studies.comparison.effectiveness import ties
from ocp.studies.scan.grid import R0, read_axes
from ocp.studies.scan.journal import Journal
from ocp.studies.scan.result import Scan, ScanRow
from ocp.studies.tasks import failure, guarded_solve, policy_names
from ocp.version import __version__

_log = logging.getLogger("ocp")

# The most steps from one anchor to the next, and the fewest at which warm starts repay the check between the two.
STRIDE, WORTHWHILE = 25, 4
# Only this many stretches are solved at a time, which bounds the anchors that are held in memory.
BATCH = 256

Record = dict[str, Any]


@dataclass(frozen=True)
class _Task:
    model: Model
    values: Mapping[str, float]
    via: str | None
    policy: str
    options: Options
    start: Solution | None = None
    keep: bool = False


def scan(
    model: Model | str | os.PathLike[str],
    vary: Mapping[str, str | Iterable[float]],
    policies: str | Sequence[str] | None = None,
    *,
    via: str | None = None,
    resume: str | os.PathLike[str] | None = None,
    verify: bool = True,
    elements: int | None = None,
    starts: int = 1,
    time_limit: float | None = None,
    ipopt: str | None = None,
    local: bool = False,
    jobs: int | None = 1,
    scheduler: Scheduler = None,
    progress: Progress | None = None,
) -> Scan:
    """Solve several policies at each point of a grid. A point that fails does not raise: its row says why.

    Args:
        model: A Model, the name of a bundled one, or the path of a model file.
        vary: One or two names with their values, such as `{"beta": [0.2, 0.3], "horizon": "50:200:4"}`.
        policies: The policies to set against `none`. By default, the file's.
        via: The parameter that is changed to reach each value of `R0`.
        resume: A folder that keeps finished rows until a whole result is saved there. They are not solved again.
        verify, elements, starts, time_limit, ipopt, local: As for `ocp.solve`. They apply to each solve.
        jobs: The count of worker processes, or None for one per core.
        scheduler: A Dask address, Client or cluster to run on, in place of `jobs`.
        progress: Called as `progress(done, total)` as tasks end.
    """
    model, options = load(model), Options(verify, elements, starts, time_limit, ipopt, local)
    options.check(model, scheduler)
    via = None if via is None else normal_name(via)
    axes, names = read_axes(model, vary, via), policy_names(model, policies)
    if (count := len(names) * math.prod(map(len, axes.values()))) > input_sizes.SCAN_ROWS:
        raise InputError(f"This scan has {count:,} rows, and the limit is {input_sizes.SCAN_ROWS:,}.")
    points = [dict(zip(axes, point, strict=True)) for point in product(*axes.values())]
    _check_some_point(model, points, via)
    asked = {"vary": axes, "via": via, "policies": names, **asdict(options)}
    journal = Journal(resume, [__version__, model.name, model.to_dict(), asked])
    tasks = [_Task(model, point, via, name, options) for point in points for name in names]
    with Workers(jobs, scheduler) as workers:
        run = _Run(tasks, workers, journal, progress)
        stretches = [s for s in _stretches(axes, len(names)) if any(index not in run.done for index in s)]
        for first in range(0, len(stretches), BATCH):
            run.solve(stretches[first : first + BATCH])
    keys = [field.name for field in fields(ScanRow)]
    rows = tuple(ScanRow(**{key: run.done[index][key] for key in keys}) for index in range(len(tasks)))
    rows = tuple(_with_local_optima_marked(model, rows, names))
    finished = all(row.verdict != "failed" for row in rows)
    return Scan(model, axes, tuple(names), rows, via, asked, journal.path if finished else None)


class _Run:
    def __init__(self, tasks: Sequence[_Task], workers: Workers, journal: Journal, progress: Progress | None) -> None:
        self._tasks, self._workers, self._journal, self._progress = tasks, workers, journal, progress
        self.done = journal.read()
        if self.done:
            _log.warning("Resuming: %d of %d rows were solved before.", len(self.done), len(tasks))

    def solve(self, stretches: Sequence[Sequence[int]]) -> None:
        """Each stretch is the rows from one anchor to the next, both included."""
        warm = [s for s in stretches if len(s) > WORTHWHILE and self._can_start_warm(self._tasks[s[0]])]
        anchors = {index for stretch in warm for index in (stretch[0], stretch[-1])}
        inner = {index for stretch in warm for index in stretch[1:-1]}
        cold = {index for stretch in stretches for index in stretch if index not in self.done} - inner - anchors
        solved = self._round(
            [(i, replace(self._tasks[i], keep=i in anchors)) for i in [*sorted(anchors), *sorted(cold)]]
        )

        # Without the search a warm start follows one local optimum, so it must at least lead from anchor to anchor.
        sound = [s for s in warm if solved[s[0]] is not None and solved[s[-1]] is not None]
        trials = [replace(self._tasks[stretch[-1]], start=solved[stretch[0]]) for stretch in sound]
        starts: dict[int, Solution | None] = {}
        for place, result in self._workers.completed(_solve, trials):
            stretch = sound[place]
            cost = None if isinstance(result, Lost) else result[0]["cost"]
            if cost is not None and ties(cost, self.done[stretch[-1]]["cost"]):
                starts |= {index: solved[stretch[0 if 2 * k < len(stretch) else -1]] for k, index in enumerate(stretch)}
        self._round([(i, replace(self._tasks[i], start=starts.get(i))) for i in sorted(inner - self.done.keys())])

    def _round(self, numbered: Sequence[tuple[int, _Task]]) -> dict[int, Solution | None]:
        kept: dict[int, Solution | None] = {}
        ending = self._workers.completed(_solve, [task for _, task in numbered])
        self._report()
        for place, result in ending:
            index, task = numbered[place]
            record, kept[index] = (_failed(task, result.reason), None) if isinstance(result, Lost) else result
            if index not in self.done:
                self.done[index] = record
                # A failure may be the machine's, so a resumed scan tries it again.
                if record["verdict"] != "failed":
                    self._journal.add(index, record)
                self._report()
        return kept

    def _report(self) -> None:
        if self._progress:
            self._progress(len(self.done), len(self._tasks))

    @staticmethod
    def _can_start_warm(task: _Task) -> bool:
        return bool(task.model.policy(task.policy).optimised) and task.options.starts == 1


def _with_local_optima_marked(model: Model, rows: Sequence[ScanRow], names: Sequence[str]) -> Iterator[ScanRow]:
    """A row that costs more than a policy which its own contains is no optimum, whatever its checks say."""
    policies = [model.policy(name) for name in names]
    inside = [[i for i, inner in enumerate(policies) if p.optimised and contains(model, p, inner)] for p in policies]
    for first in range(0, len(rows), len(names)):
        point = rows[first : first + len(names)]
        costs = [row.cost if row.feasible and row.cost is not None else math.inf for row in point]
        zero = NEGLIGIBLE * abs(point[0].cost or 0.0)
        for own, (row, cost) in enumerate(zip(point, costs, strict=True)):
            best = min(inside[own], key=costs.__getitem__, default=own)
            if costs[best] < cost < math.inf and not ties(costs[best], cost) and max(cost, -costs[best]) >= zero:
                note = (
                    f"It costs more than policy {names[best]}, whose controls it contains, so it is only a local "
                    "optimum. A comparison at these values starts it again from there."
                )
                yield replace(row, verdict="unverified", notes=(*row.notes, note))
            else:
                yield row


def _stretches(axes: Mapping[str, Sequence[float]], policies: int) -> list[list[int]]:
    """The numbers of the rows, in runs of one policy along the longer axis. Neighbouring runs share their end."""
    first, second = [*map(len, axes.values()), 1][:2]
    grid = [[i * second + j for j in range(second)] for i in range(first)]
    lines = grid if second > first else [list(column) for column in zip(*grid, strict=True)]
    steps = len(lines[0]) - 1
    pieces = max(1, math.ceil(steps / STRIDE))
    cuts = [piece * steps // pieces for piece in range(pieces + 1)]
    return [
        [point * policies + policy for point in line[start : end + 1]]
        for line in lines
        for start, end in pairwise(cuts)
        for policy in range(policies)
    ]


def _solve(task: _Task) -> tuple[Record, Solution | None]:
    try:
        model = _model_at(task.model, tuple(task.values.items()), task.via)
    except InputError as error:
        return _failed(task, str(error)), None
    result = guarded_solve(model, task.policy, task.options, task.start)
    if task.start is not None and (
        isinstance(result, InputError) or result.verdict not in ("verified", task.start.verdict)
    ):
        result = guarded_solve(model, task.policy, task.options)
    solution = failure(model, task.policy, str(result)) if isinstance(result, InputError) else result
    values = {**task.values, **({task.via: model.values[task.via]} if task.via else {})}
    return solution.within_horizon() | {"values": values}, solution if task.keep and solution.feasible else None


def _failed(task: _Task, reason: str) -> Record:
    values = {**task.values, **({task.via: None} if task.via else {})}
    return failure(task.model, task.policy, reason).within_horizon() | {"values": values}


@lru_cache(maxsize=128)
def _model_at(model: Model, point: tuple[tuple[str, float], ...], via: str | None) -> Model:
    values = dict(point)
    if via is None:
        return model.with_values(values)
    from ocp.analysis.reproduction import value_for_r0

    others = {name: value for name, value in values.items() if name != R0}
    model = model.with_values(others) if others else model
    return model.with_values({via: value_for_r0(model, via, values[R0])})


def _check_some_point(model: Model, points: Sequence[Mapping[str, float]], via: str | None) -> None:
    """If none of some fifty points spread over the grid gives a valid model, the fault is in the request."""
    errors = []
    for point in [*points[:: len(points) // 50 + 1], points[-1]]:
        try:
            _model_at(model, tuple(point.items()), via)
        except InputError as error:
            errors.append(error)
        else:
            return
    raise errors[0]
