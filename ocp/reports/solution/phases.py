"""A plan as a calendar: a few phases, in each of which every control has one level."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ocp.errors import SolveError
from ocp.formulas.numeric import Array
from ocp.model.model import Model
from ocp.model.parts import Control
from ocp.model.schedule import Schedule
from ocp.reports.digits import listed, shown
from ocp.reports.document import Cell, Column, Table
from ocp.reports.words import amounts, names
from ocp.reports.words.draws import in_draws
from ocp.solving.solution import Solution
from ocp.studies.planning.totals import under_the_same

# A plan with this few steps is listed as it is. Any other is summed up in at most this many phases.
MOST_PHASES = 10
# Phases are added until they follow the controls to this share, in the root mean square.
CLOSE = 0.1
# A control that is on for less than this share of the time counts for less in that.
BRIEF = 0.15
# Phases begin at jumps, or at about this many round times.
ROUND_TIMES = 120
# With more controls than this, a phase's levels are given as text in one column.
MOST_COLUMNS = 6
# A level within this share of a control's highest use from off, or from a bound, counts as that.
NEAR = 0.01
_POINTS = (np.arange(8) + 0.5) / 8


def phases(model: Model, schedule: Schedule, controls: Sequence[str]) -> tuple[Array, Array, bool]:
    """The edges of the phases, the mean of every control in each as (control, phase), and whether that is exact."""
    rows = [row for row, name in enumerate(model.controls) if name in controls]
    changes = np.diff(schedule.values[rows]).any(axis=0)
    is_jump = np.diff(schedule.times) == 0
    edges = np.union1d(schedule.times[:-1][changes & is_jump], [0.0, schedule.end])
    is_stepped = not (changes & ~is_jump).any()
    if is_stepped and len(edges) <= MOST_PHASES + 1:
        return edges, schedule.at((edges[:-1] + edges[1:]) / 2), True
    edges = np.union1d(edges[:: math.ceil(len(edges) / (2 * ROUND_TIMES))], [schedule.end])
    edges = edges if is_stepped else _with_round_times(edges)
    widths = np.diff(edges)
    means = schedule.at(edges[:-1, None] + widths[:, None] * _POINTS).mean(axis=2)
    off = np.array([control.off for control in model.controls.values()])[:, None]
    cuts = _best_cuts((means - off)[rows], widths)
    levels = np.add.reduceat(means * widths, cuts[:-1], axis=1) / np.diff(edges[cuts])
    for row, control in zip(levels, model.controls.values(), strict=True):
        reach = np.abs(row - control.off).max()
        for mark in (control.off, control.low, control.high):
            row[np.abs(row - mark) <= NEAR * reach] = mark
    return edges[cuts], levels, False


def _with_round_times(edges: Array) -> Array:
    least = edges[-1] / ROUND_TIMES
    step = next(step for factor in (1, 2, 5, 10) if (step := factor * 10.0 ** math.floor(math.log10(least))) >= least)
    times = np.array([float(f"{count * step:.12g}") for count in range(math.ceil(edges[-1] / step))])
    return np.union1d(edges, times[np.abs(times[:, None] - edges).min(axis=1) >= 0.99 * step])


def _best_cuts(use: Array, widths: Array) -> list[int]:
    """Least-squares segments by dynamic programming (Bellman, 1961). `use` is (control, cell)."""
    norms = np.sqrt((use**2 * widths).sum(axis=1, keepdims=True))
    # Every control counts alike, but for a brief pulse, and one that is next to unused beside the others.
    norms = np.maximum(norms, np.abs(use).max(axis=1, keepdims=True) * np.sqrt(BRIEF * widths.sum()))
    scaled = use / np.maximum(norms, 1e-4 * norms.max() or 1.0)
    time, sums = np.append(0, np.cumsum(widths)), np.pad(np.cumsum(scaled * widths, axis=1), ((0, 0), (1, 0)))
    lengths = time[None, :] - time[:, None]
    squares = sum((row[None, :] - row[:, None]) ** 2 for row in sums)
    explained = np.where(lengths > 0, squares / np.where(lengths > 0, lengths, 1), -np.inf)
    best, previous = explained[0], list[Array]()
    while len(previous) + 1 < MOST_PHASES and best[-1] < (1 - CLOSE**2) * (scaled**2 * widths).sum():
        previous.append((best[:, None] + explained).argmax(axis=0))
        best = (best[:, None] + explained).max(axis=0)
    cuts = [len(widths)]
    for choice in reversed(previous):
        cuts.append(int(choice[cuts[-1]]))
    return [0, *reversed(cuts)]


def plan_table(
    solution: Solution, controls: Sequence[str], title: str = "The plan, phase by phase", checked: bool = True
) -> Table:
    """As a file it is a schedule too, to be read as steps. If `checked`, a note says what following it would cost."""
    model, course = solution.model, solution.course
    assert course is not None
    edges, levels, is_exact = _phases_of(solution, course.schedule, controls)
    is_wide = len(controls) > MOST_COLUMNS
    own = {key: key + "_" * (key in model.controls) for key in ("until", "dates", "measures", "done")}
    starts, ends = edges[:-1].tolist(), edges[1:].tolist()
    time = partial(names.time_number, model)
    unit = f" ({model.time_unit})" if model.time_unit else ""
    columns = [Column("t", f"from{unit}", model.time_unit, shown=not model.calendar, text=time)]
    columns += [Column(own["until"], "until", model.time_unit, shown=not model.calendar, text=time)]
    cells: list[list[Cell]] = [[*starts], [*ends]]
    if model.calendar:
        columns.append(Column(own["dates"], "dates"))
        cells.append([f"{names.when(model, a)} to {names.when(model, b)}" for a, b in zip(starts, ends, strict=True)])
    for (name, control), row in zip(model.controls.items(), levels, strict=True):
        label = names.described(model, name) + (f" ({control.unit})" if control.unit else "")
        text = partial(_level, control)
        columns.append(Column(name, label, control.unit, shown=name in controls and not is_wide, text=text))
        cells.append(row.tolist())
    if is_wide:
        columns.append(Column(own["measures"], "measures"))
        cells.append([_measures(model, phase) for phase in levels.T])
    if solution.after:
        columns.append(Column(own["done"], "already done"))
        cells.append([end <= solution.past for end in ends])
    note = "" if is_exact else "Each level is the mean over its phase, and trajectory.csv has the exact plan."
    note += _how_close(solution, Schedule.from_pieces(edges, levels, levels)) if checked and not is_exact else ""
    return Table("plan", title, columns, [list(row) for row in zip(*cells, strict=True)], note)


def _phases_of(solution: Solution, schedule: Schedule, controls: Sequence[str]) -> tuple[Array, Array, bool]:
    """No phase runs on from the past into the plan."""
    model, past = solution.model, solution.past
    if not past:
        return phases(model, schedule, controls)
    before, after = phases(model, schedule.until(past), controls), phases(model, schedule.after(past), controls)
    edges = np.concatenate([before[0], past + after[0][1:-1], [schedule.end]])
    return edges, np.hstack([before[1], after[1]]), before[2] and after[2]


def _level(control: Control, level: float) -> str:
    if level == control.off:
        return "off"
    return f"{shown(level)} (full)" if level in (control.low, control.high) else amounts.rounded(level, 2)


def _measures(model: Model, levels: Array) -> str:
    """The controls that are on, highest first within each family."""
    families: dict[str, list[tuple[float, str]]] = {}
    for (name, control), level in zip(model.controls.items(), levels, strict=True):
        if level != control.off:
            family, _, member = name.removesuffix("]").partition("[")
            families.setdefault(family, []).append((level, f"{member} at {shown(float(f'{level:.2g}'))}".strip()))
    texts = {family: [text for _, text in sorted(on, key=lambda entry: -entry[0])] for family, on in families.items()}
    return "; ".join(f"{names.described(model, family)}: {listed(on, 8)}" for family, on in texts.items()) or "none"


def _how_close(solution: Solution, listed_plan: Schedule) -> str:
    model = solution.model
    try:
        played = under_the_same(solution, listed_plan)
    except SolveError:
        return ""
    extra = (played.cost or 0.0) - (solution.cost or 0.0)
    note = f" Followed as listed, the total cost is {amounts.money(model, abs(extra), 2)} "
    note += "higher" if extra >= 0 else "lower"
    missed = [
        f"the limit on {names.limit_words(model, name)} is passed ({amounts.rounded(status.value, digits)} against "
        f"{amounts.rounded(status.limit, digits)})"
        for name, status in played.constraints.items()
        if not status.satisfied
        for digits in [amounts.digits_to_tell_apart([status.value, status.limit])]
    ]
    holds = ", and every limit holds" + " as often as it must" * bool(played.uncertainty)
    if spread := played.uncertainty:
        shares = {name: spread.kept[name] for name, status in played.constraints.items() if not status.satisfied}
        missed = [f"the limit on {names.limit_words(model, n)} holds in {in_draws(kept)}" for n, kept in shares.items()]
    return f"{note}, and {listed(missed, 3)}." if missed else f"{note}{holds * bool(model.constraints)}."
