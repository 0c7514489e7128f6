"""IPOPT's answer on one mesh."""

import logging
import time
from dataclasses import dataclass, replace

import numpy as np

from ocp.collocation.layout import layout
from ocp.collocation.scaling import Scales
from ocp.collocation.transcription import transcription
from ocp.errors import SolveError
from ocp.model.numeric import Array
from ocp.model.problem import Problem
from ocp.simulation.breaks import breaks
from ocp.simulation.extremal import Extremal, element_times
from ocp.simulation.start import Start, simulated

_log = logging.getLogger("ocp")

WARM = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-7,
    "warm_start_bound_push": 1e-7,
    "warm_start_bound_frac": 1e-7,
    "warm_start_slack_bound_push": 1e-7,
    "warm_start_slack_bound_frac": 1e-7,
    "warm_start_mult_bound_push": 1e-7,
    "max_iter": 60,
}
NEAR = {"mu_init": 1e-4, "max_iter": 500}


@dataclass(frozen=True)
class Settings:
    """`elements` fixes the count of elements, `density` multiplies the first mesh's, and `options` go to IPOPT.

    `rounds` is how many meshes may be tried.
    """

    deadline: float
    elements: int | None = None
    ipopt: str | None = None
    density: float = 1.0
    rounds: int = 12
    options: tuple[tuple[str, float | str], ...] = ()


class NotConverged(SolveError):
    def __init__(self, status: str) -> None:
        super().__init__(f"IPOPT did not converge: {status.replace('_', ' ').lower()}.")


def solve_on_mesh(
    problem: Problem, smooth: Problem, edges: Array, guess: Start | Extremal, scales: Scales, settings: Settings
) -> tuple[Extremal, Scales]:
    """`smooth` is the problem with its kinks rounded.

    A floor is dropped if the answer leans on it and its controls truly go below zero.
    """
    fixed = breaks(problem, edges[-1])
    built = transcription(smooth.form, layout(smooth, edges, fixed))
    # The multipliers of kinks and of pointwise limits are too spiky to carry over to another mesh.
    warm = (NEAR,) if smooth is not problem or any(limit.pointwise for limit in problem.form.limits) else (WARM, NEAR)
    for options in warm if isinstance(guess, Extremal) else ({},):
        built.load(smooth, edges, fixed[-2], guess, scales)
        allowed = {"max_cpu_time": 2.0 ** int(np.ceil(np.log2(max(settings.deadline - time.monotonic(), 0.25))))}
        outcome = built.program.solve(
            {**dict(settings.options), **options, **allowed}, settings.ipopt, built.pyomo.dual
        )
        _log.debug("IPOPT: %s after %d iterations", outcome.status, outcome.iterations)
        if outcome.converged:
            break
    floors = scales.floors
    wrong = np.isfinite(floors) & (floors < 0)
    if outcome.converged:
        extremal = built.read()
        wrong &= scales.floored(extremal)
        if wrong.any():
            wrong &= (
                simulation_of(problem, extremal).states.min(axis=1)
                < 0.25 * floors * scales.states - 1e-9 * scales.states
            )
        if not wrong.any():
            return extremal, scales
        guess = extremal
    elif not wrong.any() or problem.model.epidemic or outcome.status != "Infeasible_Problem_Detected":
        raise NotConverged(outcome.status)
    return solve_on_mesh(
        problem, smooth, edges, guess, replace(scales, floors=np.where(wrong, -np.inf, floors)), settings
    )


def simulation_of(problem: Problem, extremal: Extremal) -> Start:
    return simulated(problem, extremal.schedule, element_times(extremal.edges).ravel())
