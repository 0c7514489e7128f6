"""What a plan does, in one sentence: which measures, when, and how strongly."""

from collections.abc import Sequence

import numpy as np

from ocp.formulas.numeric import Array
from ocp.model.model import Model
from ocp.model.parts import Control
from ocp.model.schedule import Schedule
from ocp.reports import style
from ocp.reports.digits import listed, shown
from ocp.reports.words import names

# A control is on while it is beyond this share of its highest use. Below this share of its range it is unused.
ON, UNUSED = 0.1, 1e-4
# A level this close to another, as a share of the highest use, is the same.
SAME = 0.02
MOST_SPELLS, MOST_MEASURES = 3, 6


def actions(model: Model, schedule: Schedule, controls: Sequence[str], since: float = 0.0) -> str:
    """For example "bed nets until day 90, mostly at full strength; no spraying". It tells of the time after `since`."""
    edges = np.union1d(schedule.times[schedule.times > since], np.linspace(since, schedule.end, 1001))
    levels = dict(zip(model.controls, schedule.at((edges[:-1] + edges[1:]) / 2), strict=True))
    alike: dict[str, list[str]] = {}
    for measure in controls if len(controls) <= MOST_MEASURES else style.by_family(model, controls):
        members = model.members(measure, controls)
        control = model.controls[members[0]]
        use = np.array([levels[member] - model.controls[member].off for member in members])
        strongest = use[np.abs(use).argmax(axis=0), np.arange(use.shape[1])]
        is_used = np.abs(strongest).max() > UNUSED * min(control.high - control.low, 1.0)
        how = (
            f"{_times(model, edges, strongest)}, {_strength(control, edges, strongest, len(members))}"
            if is_used
            else ""
        )
        alike.setdefault(how, []).append(names.described(model, measure))
    parts = [f"{listed(measures)} {how}" for how, measures in alike.items() if how]
    parts = [*parts[:MOST_MEASURES], "and so on"] if len(parts) > MOST_MEASURES else parts
    if "" in alike:
        parts.append(f"leave out {listed(alike[''])}" if parts else "none of the measures")
    return "; ".join(parts)


def _times(model: Model, edges: Array, use: Array) -> str:
    is_on, end = np.abs(use) > ON * np.abs(use).max(), edges[-1]
    spells = edges[np.flatnonzero(np.diff(np.pad(is_on, 1)))].reshape(-1, 2).tolist()
    if len(spells) > MOST_SPELLS:
        return (
            f"in {len(spells)} spells between {names.when(model, spells[0][0])} and {names.when(model, spells[-1][1])}"
        )

    def spell(start: float, stop: float) -> str:
        first, last = names.when(model, start), names.when(model, stop)
        is_brief = stop - start < SAME * end
        from_start, to_end = start < 0.2 * SAME * end and not is_brief, stop > (1 - SAME) * end and not is_brief
        if first == last:
            return f"briefly at {first}"
        if from_start and not edges[0]:
            return "throughout" if to_end else f"from the start until {last}"
        return f"from {first} to {'the end' if to_end else last}"

    return listed([spell(start, stop) for start, stop in spells])


def _strength(control: Control, edges: Array, use: Array, members: int) -> str:
    top = use[np.abs(use).argmax()]
    is_on, widths = np.abs(use) > ON * abs(top), np.diff(edges)
    share_at_top = widths[np.abs(use - top) <= SAME * abs(top)].sum() / widths[is_on].sum()
    bound = control.high if top > 0 else control.low
    is_full = abs(control.off + top - bound) <= SAME * abs(top)
    level = names.with_unit(shown(bound if is_full else float(f"{control.off + top:.2g}")), control.unit)
    if is_full:
        level = "full strength" if level == "1" else f"full strength ({level})"
    if members > 1 or share_at_top < 0.5:
        return f"at up to {level}" if top > 0 or control.off <= 0 else f"down to {level}"
    return f"at {level}" if share_at_top > 0.97 else f"mostly at {level}"
