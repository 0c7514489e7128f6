"""The Pyomo model, for people who add constraints of their own or use another solver."""

import math
import os
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import value

from ocp.collocation.build import Exposure
from ocp.collocation.scaling import scales_of
from ocp.collocation.transcription import Transcription
from ocp.collocation.views import add_views, changed_values
from ocp.errors import InputError
from ocp.formulas.expression import names
from ocp.formulas.numeric import Array
from ocp.model.files import load
from ocp.model.model import Model
from ocp.optimality import kinks
from ocp.optimality.extremal import element_times
from ocp.optimality.layout import breaks, layout
from ocp.optimality.problem import Problem, formulate, stepwise_signals
from ocp.optimality.refinement.loop import starting_mesh
from ocp.optimality.refinement.mesh import remeshed
from ocp.optimality.start import Start, survey
from ocp.simulation.breaks import merged, time_breaks
from ocp.simulation.policies import with_formulas
from ocp.solving.fixed import given_schedule
from ocp.solving.options import check_elements
from ocp.solving.solution import Solution
from ocp.solving.unbounded import with_first_box

# No refinement follows, so the mesh is this many times finer than a first one.
DENSITY = 3
KINK_WIDTH = 3e-4
# Pyomo rounds its time points to six decimals, so shorter elements would lose some.
SHORTEST_REAL_ELEMENT = 1e-4
# A replayed cost that is farther than this share from the Pyomo model's own gets a note.
NOTABLE_GAP = 1e-3


def to_pyomo(
    model: Model | str | os.PathLike[str], policy: str = "all", *, elements: int | None = None, real_time: bool = False
) -> Any:
    """The policy's problem as a Pyomo model: discretised, scaled, and initialised from a simulation.

    `time[t]`, `state[name, t]`, `control[name, t]` and `cost` are in the model's own units.
    `SolverFactory("ocp.ipopt")` solves it.

    Args:
        model: A Model, the name of a bundled one, or the path of a model file.
        policy: A policy of the file, `all`, or controls joined by `+`.
        elements: The count of finite elements. By default it follows the model's own time scales.
        real_time: Whether `t` is the time itself. Then `dae.Integral` is right, and each `control[name, t]` is a
            variable that can be fixed. Otherwise `t` counts elements, which also allows a free horizon.
    """
    model = load(model)
    check_elements(model, elements)
    problem = formulate(model, model.policy(policy))
    if model.horizon.free and (real_time or len(breaks(problem, problem.latest)) > 2):
        obstacle = "real time" if real_time else "held controls or kinks in time"
        raise InputError(f"One Pyomo model cannot have both a free horizon and {obstacle}. Fix the horizon.")
    problem = with_first_box(problem)
    surveyed = survey(problem)
    start = surveyed.runs[0]
    size = surveyed.cost_scale.size(problem, start.samples, start.cost)
    edges = _round_mesh(problem, start, elements) if real_time else starting_mesh(problem, start, elements, DENSITY)
    t = element_times(edges)
    problem = kinks.smoothed(problem, KINK_WIDTH, t, start.states_at(t), start.schedule.at(t))
    derived = tuple(name for name, parameter in model.parameters.items() if names(parameter.formula.expr))
    exposure = Exposure(derived, tuple(edges.tolist()) if real_time else None)
    built = Transcription(problem.form, layout(problem, edges, steps=real_time), exposure=exposure)
    built.load(problem, edges, start, scales_of(problem, surveyed.runs).fitted(start.states, size))
    for (name, _), level in built.pyomo.u.items():
        control = model.controls[name]
        if name in problem.policy.optimised:
            level.bounds = (
                None if math.isinf(control.low) else level.lb,
                None if math.isinf(control.high) else level.ub,
            )
    add_views(built.pyomo, problem, built.layout, real_time)
    built.pyomo.transcription = built
    return built.pyomo


def from_pyomo(problem: Any) -> Solution:
    """Replay the controls that a Pyomo model now holds, under its present parameters. The verdict is `simulated`.

    Args:
        problem: A model that `to_pyomo` returned, solved or not.
    """
    built = getattr(problem, "transcription", None)
    if not isinstance(built, Transcription):
        raise InputError("from_pyomo takes a model that to_pyomo returned.")
    original = built.problem.model
    changes = changed_values(built.pyomo, original)
    model = original.with_values(changes) if changes else original
    if _fixed_parts(model, built.problem.policy.name) != _fixed_parts(original, built.problem.policy.name):
        raise InputError(
            f"With {', '.join(changes)} changed, the horizon, a control's bounds or hold, or the time of a jump "
            "moves, and the Pyomo model cannot follow that. Call to_pyomo(model.with_values(...))."
        )
    policy = model.policy(built.problem.policy.name)
    solution = given_schedule(model, with_formulas(model, policy, built.read().schedule))
    own = value(built.pyomo.cost)
    if math.isclose(own, solution.cost or 0.0, rel_tol=NOTABLE_GAP):
        return solution
    note = f"The Pyomo model's own cost is {own:.7g}. It is not solved for these values, or needs more elements."
    return replace(solution, notes=(*solution.notes, note))


def _fixed_parts(model: Model, policy: str) -> tuple[object, ...]:
    problem = formulate(model, model.policy(policy))
    jumps = time_breaks(list(stepwise_signals(problem.form)[0].values()), model, problem.latest)
    return model.horizon, dict(model.controls), problem.low.tolist(), jumps.tolist()


def _round_mesh(problem: Problem, start: Start, elements: int | None) -> Array:
    """Equal elements if their count is given. Otherwise round times such as whole days, and more where needed."""
    end = problem.latest
    if elements:
        edges = merged(breaks(problem, end), np.linspace(0, end, elements + 1))
    else:
        decade = 10.0 ** math.floor(math.log10(end / 100))
        step = max(factor * decade for factor in (1, 2, 5) if factor * decade <= end / 100)
        fixed = merged(breaks(problem, end), np.round(np.arange(0, end, step), 12))
        adapted = starting_mesh(problem, start, density=DENSITY)
        edges = remeshed(adapted, np.ones(len(adapted) - 1), fixed)
    if np.diff(edges).min() < SHORTEST_REAL_ELEMENT:
        raise InputError("Pyomo rounds times to six decimals, which is too coarse here. Use a smaller unit of time.")
    return edges
