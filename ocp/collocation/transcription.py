"""Numbers into the Pyomo model, and an Extremal out of it."""

import math
import threading
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from pyomo.core import value

from ocp.collocation.build import Exposure, build
from ocp.collocation.nlp.program import Program
from ocp.collocation.scaling import Scales
from ocp.formulas.numeric import Array
from ocp.model.schedule import Schedule
from ocp.optimality.extremal import NODES, WEIGHTS, WITH_START, Extremal, element_times, with_starts
from ocp.optimality.layout import Layout, breaks
from ocp.optimality.problem import Form, Problem, signals, stepwise_signals
from ocp.optimality.sizes import limit_sizes
from ocp.optimality.start import Start

# The scaled cost is about this large, so that each point's share of the gradient is not small beside IPOPT's tolerance.
OBJECTIVE = 100.0
# A full swing of a switching control costs this share of the cost. That settles ties, where it would else chatter.
CHANGE_PENALTY = 1e-7
# Where the true optimum may switch infinitely often, a swing must save this much. That leaves a clean plan.
CHATTER_PENALTY = 4e-6


class Transcription:
    """A Pyomo model that is built once, then loaded and solved any number of times."""

    def __init__(self, form: Form, layout: Layout, *, tabulate: bool = False, exposure: Exposure | None = None) -> None:
        """With `tabulate`, formulas in time alone come from NumPy, and not from Pyomo expressions at each point."""
        self.form, self.layout = form, layout
        self.signals, exprs = signals(form) if tabulate else stepwise_signals(form)
        self.pyomo = m = build(form.with_exprs(exprs), layout, list(self.signals), exposure)
        points = list(m.t)
        self.x = [[m.x[name, t] for t in points] for name in form.states]
        self.u = [
            [m.u[name, i] for i in range(last[-1] + 1)] for name, last in zip(form.controls, layout.last, strict=True)
        ]
        self.dynamics = [m.dynamics[name, t] for name in form.states for t in points[1:]]

    @cached_property
    def program(self) -> Program:
        return Program(self.pyomo)

    def load(self, problem: Problem, edges: Array, guess: Start | Extremal, scales: Scales) -> None:
        """Set every number, stretching the guess to fit. A free horizon moves the mesh beyond its last break."""
        m, end = self.pyomo, edges[-1]
        pivot = breaks(problem, end)[-2]
        self.problem, self.edges, self.scales = problem, edges, scales
        self.drift = (edges - pivot).clip(0) * end / (end - pivot)
        clock = element_times(edges, WITH_START)
        self.control_scale = np.maximum(np.abs(problem.low), np.abs(problem.high))
        self.control_scale[(self.control_scale == 0) | m.real_time] = 1.0
        ranges = (problem.high - problem.low) / self.control_scale

        shrink = guess.schedule.end / end
        x = np.maximum(guess.states_at(clock * shrink), (0.1 * scales.floors * scales.states)[:, None, None])
        x[:, 0, 0] = problem.initial
        u = guess.schedule.at(clock * shrink).clip(problem.low[:, None, None], problem.high[:, None, None])
        levels = problem.evaluate([limit.expr for limit in self.form.limits], clock, x, u)
        self.limit_scale = limit_sizes(problem, guess.samples)
        penalty = CHATTER_PENALTY if problem.may_chatter else CHANGE_PENALTY
        numbers = {
            m.parameter: problem.values, m.state_scale: scales.states, m.control_scale: self.control_scale,
            m.change_penalty: penalty * OBJECTIVE / np.where(ranges > 0, ranges, 1),
            m.limit_scale: self.limit_scale, m.limit: problem.bounds / self.limit_scale,
            m.length: np.diff(edges), m.length_drift: np.diff(self.drift),
            m.clock: clock.ravel(), m.clock_drift: np.interp(clock.ravel(), edges, self.drift),
            m.signal: problem.evaluate(list(self.signals.values()), clock.ravel(), problem.initial).ravel(),
        }  # fmt: skip
        for parameter, values in numbers.items():
            for entry, number in zip(parameter.values(), np.asarray(values, dtype=float).tolist(), strict=True):
                entry.set_value(number)
        m.cost_scale.set_value(scales.cost / OBJECTIVE)

        path = np.concatenate([x[:, 0, :1], x[..., 1:].reshape(len(x), -1)], axis=1) / scales.states[:, None]
        box = np.column_stack([scales.floors, scales.ceilings / scales.states]).tolist()
        for variables, row, ends in zip(self.x, path, box, strict=True):
            _set(variables, row, *(end if np.isfinite(end) else None for end in ends))
            variables[0].fix()
        for j, (variables, row) in enumerate(zip(self.u, self.layout.levels(guess.schedule, edges), strict=True)):
            row = row.clip(problem.low[j], problem.high[j])
            scale = self.control_scale[j]
            _set(variables, row / scale, float(problem.low[j] / scale), float(problem.high[j] / scale))
            if j in self.layout.switching:
                changes = [m.change[self.form.controls[j], k] for k in range(1, len(row))]
                _set(changes, np.abs(np.diff(row)) / scale, None, None)
        m.stretch.set_value(1.0, skip_validation=True)
        m.stretch.bounds = (problem.earliest / end, problem.latest / end)
        for i, limit in enumerate(self.form.limits):
            if limit.kind == "peak":
                m.peak.set_value(float(np.nanmax(levels[i]) / self.limit_scale[i]))
        for above, below, *arguments in m._kinks:
            z, width = map(value, arguments)
            larger = abs(z) + math.hypot(z, width)
            above.value, below.value = (larger, width**2 / larger) if z > 0 else (width**2 / larger, larger)
        m.dual.clear()
        if isinstance(guess, Extremal):
            self._load_duals(guess, clock * shrink)

    def _units(self) -> tuple[Array, Array]:
        """The duals of a unit costate at each stage, and of a unit multiplier of each limit."""
        factor = OBJECTIVE / self.scales.cost
        return factor * self.scales.states[:, None, None] * WEIGHTS, -factor * self.limit_scale

    def _load_duals(self, guess: Extremal, clock: Array) -> None:
        m = self.pyomo
        per_costate, per_multiplier = self._units()
        m.dual.update(zip(self.dynamics, (guess.costates_at(clock[:, 1:]) * per_costate).ravel().tolist(), strict=True))
        if len(guess.multipliers) == len(per_multiplier):
            for i, constraint in m.overall.items():
                m.dual[constraint] = guess.multipliers[i] * per_multiplier[i]

    def read(self) -> Extremal:
        m, problem, layout = self.pyomo, self.problem, self.layout
        edges = self.edges + (m.stretch.value - 1) * self.drift
        path = np.array([[variable.value for variable in row] for row in self.x]) * self.scales.states[:, None]
        first, last = np.empty((2, len(self.u), layout.count))
        for j, variables in enumerate(self.u):
            levels = _on_bounds(
                np.array([v.value for v in variables]) * self.control_scale[j], problem.low[j], problem.high[j]
            )
            first[j], last[j] = levels[list(layout.first[j])], levels[list(layout.last[j])]
        per_costate, per_multiplier = self._units()
        duals = np.array([m.dual.get(constraint, np.nan) for constraint in self.dynamics])
        impulses = np.zeros((len(per_multiplier), layout.count, 4))
        for index, constraint in m.pointwise.items():
            impulses[index] = m.dual.get(constraint, np.nan) / per_multiplier[index[0]]
        multipliers = impulses.sum(axis=(1, 2))
        for i, constraint in m.overall.items():
            multipliers[i] = m.dual.get(constraint, np.nan) / per_multiplier[i]
        return Extremal(
            edges,
            with_starts(problem.initial, path[:, 1:].reshape(len(path), -1, 3)),
            first[..., None] + (last - first)[..., None] * NODES,
            duals.reshape(len(path), -1, 3) / per_costate,
            multipliers,
            impulses,
            Schedule.from_pieces(edges, first, last),
            self._cost() * self.scales.cost / OBJECTIVE,
        )

    def _cost(self) -> float:
        m = self.pyomo
        if "program" not in vars(self):
            return float(value(m.scaled_cost))
        return self.program.objective - sum(m.change_penalty[name].value * v.value for (name, _), v in m.change.items())


def _set(variables: list[Any], values: Array, low: float | None, high: float | None) -> None:
    rebound = bool(variables) and variables[-1].bounds != (low, high)
    for variable, number in zip(variables, values.tolist(), strict=True):
        variable.set_value(number, skip_validation=True)
        if rebound:
            variable.bounds = (low, high)


def _on_bounds(levels: Array, low: float, high: float) -> Array:
    """An interior-point method stops a hair short of a bound."""
    hair = max(1e-6 * np.abs(levels).max(), 1e-9 * (high - low))
    return np.where(levels < low + hair, low, np.where(levels > high - hair, high, levels))


def transcription(form: Form, layout: Layout) -> Transcription:
    """A model that this thread has built before, if it is among the last few."""
    return _kept(form, layout, threading.get_ident())


@lru_cache(maxsize=8)
def _kept(form: Form, layout: Layout, _thread: int) -> Transcription:
    return Transcription(form, layout, tabulate=not layout.free_horizon)
