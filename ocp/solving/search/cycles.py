"""A control that rides a cap, replaced by cycles of full strength and pause.

If the control acts on the capped state only through others, those smooth out its cycles. Cycles may then cost less
than any steady level. They can be much shorter than the search's periods, and each count of them is a local optimum.
"""

from collections.abc import Sequence

import numpy as np

from ocp.formulas.expression import names
from ocp.formulas.numeric import Array
from ocp.optimality.problem import Problem
from ocp.solving.search.spells import Spells, joined

# Cycles of length h can save in proportion to h^2. If the control first shows in the capped state's derivative of this
# order, their ripple under the cap loses in proportion to h^3. So short enough cycles pay.
DEGREE = 3


def rows_that_may_cycle(problem: Problem, plans: Sequence[Spells]) -> list[int]:
    """The switching controls, as rows of the profiles, that reach a cap only slowly or that pulse already.

    `plans` are the best one and those that cost little more. A pulse in any of them shows that cycles can compete.
    """
    if not problem.may_chatter:
        return []
    rates = dict(zip(problem.form.states, problem.form.rates, strict=True))
    near = set(names(*(limit.expr for limit in problem.limits_on_states)))
    for _ in range(DEGREE - 1):
        near |= names(*(rate for state, rate in rates.items() if state in near))
    rows = []
    for row, j in enumerate(problem.free):
        start, stop = riding(plans[0], row)
        is_slow = problem.form.controls[j] not in near
        pulses = any(plan.pulsing[row] for plan in plans)
        if j in problem.switching and start < stop and (is_slow or pulses):
            rows.append(row)
    return rows


def in_cycles(spells: Spells, row: int, count: int) -> Spells:
    """The plan with the control in this row cut into equal cycles. Each has the dose that the plan gave in its time."""
    start, stop = riding(spells, row)
    cycles = np.linspace(start, stop, count + 1)
    pauses = np.diff(cycles) - np.diff(_smoothed_dose(spells, row, cycles))
    middles = (cycles[1:] + cycles[:-1]) / 2
    switches = np.concatenate([[start], np.column_stack([middles - pauses / 2, middles + pauses / 2]).ravel(), [stop]])
    edges = np.unique(np.round(np.append(spells.edges, switches) / spells.edges[-1], 6)) * spells.edges[-1]
    times = (edges[1:] + edges[:-1]) / 2
    profiles = spells.on(edges)
    inside = (times > start) & (times < stop)
    profiles[row] = np.where(inside, np.searchsorted(switches, times) % 2, np.round(profiles[row]))
    return joined(edges, profiles)


def riding(spells: Spells, row: int) -> tuple[float, float]:
    """The horizon, less a first and a last period in which the control is on a bound."""
    first, last = spells.at_bounds[row, [0, -1]]
    return spells.edges[int(first)], spells.edges[-1 - int(last)]


def _smoothed_dose(spells: Spells, row: int, times: Array) -> Array:
    """The dose so far. It is read in the middle of each period, where the plan's own cycles leave no trace."""
    edges = spells.edges
    doses = np.append(0, np.cumsum(spells.profiles[row] * np.diff(edges)))
    middles = (edges[1:] + edges[:-1]) / 2
    read = np.concatenate([times[:1], middles[(middles > times[0]) & (middles < times[-1])], times[-1:]])
    return np.interp(times, read, np.interp(read, edges, doses))
