"""The Pyomo model, for people who add constraints of their own or use another solver."""

import os
from typing import Any

from ocp.collocation.build import add_views
from ocp.collocation.scaling import scales_of
from ocp.collocation.transcription import Transcription
from ocp.errors import InputError
from ocp.model.files import load
from ocp.model.model import Model
from ocp.optimality import kinks
from ocp.optimality.extremal import element_times
from ocp.optimality.layout import breaks, layout
from ocp.optimality.problem import formulate
from ocp.optimality.refinement.loop import starting_mesh
from ocp.optimality.start import survey
from ocp.simulation.policies import with_formulas
from ocp.solving.fixed import given_schedule
from ocp.solving.options import check_elements
from ocp.solving.solution import Solution

# No refinement follows, so the mesh is this many times finer than a first one.
DENSITY = 3
KINK_WIDTH = 3e-4


def to_pyomo(model: Model | str | os.PathLike[str], policy: str = "all", *, elements: int | None = None) -> Any:
    """The policy's problem as a Pyomo model: discretised, scaled, and initialised from a simulation.

    For each `t` in `problem.t`, the expressions `time[t]`, `state[name, t]`, `control[name, t]` and the quadrature
    `weight[t]` are in the model's own units, as is `cost`. `SolverFactory("ocp.ipopt")` solves it.
    """
    model = load(model)
    check_elements(model, elements)
    problem = formulate(model, model.policy(policy))
    surveyed = survey(problem)
    start = surveyed.runs[0]
    size = surveyed.yardstick.size(problem, start.samples, start.cost)
    scales = scales_of(problem, surveyed.runs).fitted(start.states, size)
    edges = starting_mesh(problem, start, elements, DENSITY)
    if model.horizon.free and len(breaks(problem, problem.latest)) > 2:
        raise InputError(
            "A free horizon with held controls or kinks in time takes several Pyomo models. Fix the horizon."
        )
    t = element_times(edges)
    problem = kinks.smoothed(problem, KINK_WIDTH, t, start.states_at(t), start.schedule.at(t))
    built = Transcription(problem.form, layout(problem, edges))
    built.load(problem, edges, start, scales)
    add_views(built.pyomo, built.form, built.layout)
    built.pyomo._transcription = built
    return built.pyomo


def from_pyomo(problem: Any) -> Solution:
    """Replay the controls that a model from `to_pyomo` now holds. The verdict is `simulated`."""
    built = getattr(problem, "_transcription", None)
    if built is None:
        raise InputError("from_pyomo takes a model that to_pyomo returned.")
    model, policy = built.problem.model, built.problem.policy
    return given_schedule(model, with_formulas(model, policy, built.read().schedule))
