"""The problem in the logarithms of states that span many decades.

A suppressed epidemic may fall to 1e-10 of its peak and still decide the optimum, since it grows back. That is below
IPOPT's tolerance, and a step across zero looks like eradication for free. In logarithms neither can happen, and
exponential growth is a straight line that long elements follow exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ocp.formulas.expression import TIME, node, substitute, symbol
from ocp.formulas.numeric import Array
from ocp.optimality.extremal import WITH_START, Extremal, element_times
from ocp.optimality.problem import Problem
from ocp.optimality.start import Start

DECADES = 3
# After a rise by this many decades, logarithms are the surer choice.
REGROWTH = 4
# A state that starts at zero has an offset added, which fades over this share of the horizon.
FADING = 2e-3
# The simulation resolves nothing below this share of a state's size.
SMALLEST = 1e-20
# Back in the model's units, each element is cut into this many, since polynomials follow exponentials poorly.
PIECES = 16


@dataclass(frozen=True, eq=False)
class LogCoordinates:
    """x = size exp(z) - offset exp(-t/fading), for the states at `which`."""

    which: list[int]
    sizes: Array
    offsets: Array
    fading: float

    def from_model(self, t: Array, x: Array) -> Array:
        z = x.copy()
        for i, size, offset in zip(self.which, self.sizes, self.offsets, strict=True):
            z[i] = np.log(np.maximum((x[i] + offset * np.exp(-t / self.fading)) / size, SMALLEST))
        return z

    def to_model(self, extremal: Extremal) -> Extremal:
        shares = np.arange(PIECES) / PIECES
        edges = np.append(extremal.edges[:-1, None] + np.diff(extremal.edges)[:, None] * shares, extremal.edges[-1])
        t = element_times(edges, WITH_START)
        x, costates = extremal.states_at(t), extremal.costates_at(t[:, 1:])
        for i, size, offset in zip(self.which, self.sizes, self.offsets, strict=True):
            shifted = size * np.exp(x[i].clip(-600))
            x[i], costates[i] = shifted - offset * np.exp(-t / self.fading), costates[i] / shifted[:, 1:]
        impulses = np.repeat(extremal.impulses, PIECES, axis=1) / PIECES
        controls = extremal.schedule.at(t[:, 1:])
        return replace(extremal, edges=edges, states=x, controls=controls, costates=costates, impulses=impulses)


def regrows(problem: Problem, run: Start) -> bool:
    """Whether a state that this problem has in logarithms rises by many decades in the run, past its first moments."""
    assert problem.coordinates
    x = run.states[problem.coordinates.which][:, run.times >= 10 * FADING * run.times[-1]]
    later = np.maximum.accumulate(x[:, ::-1], axis=1)[:, ::-1]
    matters = later > 10.0**-REGROWTH * run.states[problem.coordinates.which].max(axis=1, keepdims=True)
    return bool((matters & (x < 10.0**-REGROWTH * later)).any())


def in_logarithms(problem: Problem, runs: Sequence[Start]) -> Problem | None:
    """None unless some state is positive in all these runs and spans decades in one of them."""
    fading = FADING * min(run.schedule.end for run in runs)
    early = np.array([run.states_at(np.array(fading)) for run in runs])
    lowest = np.array([run.states[:, run.times >= fading].min(axis=1) for run in runs])
    highest = np.array([run.states.max(axis=1) for run in runs])
    positive = (problem.initial >= 0) & ((early > 0) & (lowest > -1e-15 * highest)).all(axis=0)
    which = np.flatnonzero(positive & (lowest < 10.0**-DECADES * highest).any(axis=0)).tolist()
    if not which:
        return None
    offsets = np.where(problem.initial > 0, 0.0, early.max(axis=0))[which]
    coordinates = LogCoordinates(which, problem.initial[which] + offsets, offsets, fading)

    form = problem.form
    names = [form.states[i] for i in which]
    shifted = {name: symbol(f"#size {name}") * node("exp", symbol(name)) for name in names}
    fades = {
        name: symbol(f"#offset {name}") * node("exp", -TIME / symbol("#fading")) * float(offset > 0)
        for name, offset in zip(names, offsets, strict=True)
    }
    exprs = substitute(form.exprs, {name: shifted[name] - fades[name] for name in names})
    for i, name in zip(which, names, strict=True):
        exprs[i] = (exprs[i] - fades[name] / symbol("#fading")) / shifted[name]
    parameters = (*form.parameters, *(f"#size {n}" for n in names), *(f"#offset {n}" for n in names), "#fading")
    return replace(
        problem,
        form=replace(form.with_exprs(exprs), parameters=parameters),
        values=(*problem.values, *coordinates.sizes.tolist(), *offsets.tolist(), fading),
        initial=coordinates.from_model(np.array(0.0), problem.initial),
        coordinates=coordinates,
        derived_from=problem.original,
    )
