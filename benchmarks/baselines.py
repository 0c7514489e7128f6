"""The two textbook methods, made of ocp's own parts with its safeguards left out. Each returns controls or None."""

import numpy as np

from ocp.collocation.scaling import Scales
from ocp.collocation.transcription import OBJECTIVE, transcription
from ocp.errors import SolveError
from ocp.model.schedule import Schedule
from ocp.optimality.layout import breaks, layout
from ocp.optimality.problem import Problem
from ocp.optimality.start import Start, simulated
from ocp.simulation.breaks import merged
from ocp.sweep.first_order.iterate import Penalty, Sweeper
from ocp.sweep.laws import has_laws, laws
from ocp.sweep.passes import Diverged

ELEMENTS = 100
IPOPT_DEFAULTS = {
    "tol": 1e-8,
    "compl_inf_tol": 1e-4,
    "mu_init": 0.1,
    "mu_linear_decrease_factor": 0.2,
    "barrier_tol_factor": 10.0,
    "bound_push": 1e-2,
    "bound_frac": 1e-2,
    "bound_relax_factor": 1e-8,
    "nlp_scaling_method": "gradient-based",
    "min_refinement_steps": 1,
    "mumps_permuting_scaling": 7,
    "mumps_scaling": 77,
    "max_iter": 3000,
    "max_cpu_time": 5.0,
}


def _uniform(problem: Problem) -> np.ndarray:
    return merged(breaks(problem, problem.latest), np.linspace(0, problem.latest, ELEMENTS + 1))


def half_and_half(problem: Problem) -> Schedule | None:
    """Average the old and new controls until they change by under 1e-3, for at most 200 sweeps."""
    if not has_laws(problem) or problem.form.limits:
        return None
    sweeper = Sweeper(problem, laws(problem, ()), _uniform(problem), Penalty(np.zeros(0), np.zeros(0)))
    try:
        start = simulated(problem, Schedule.constant(problem.off, problem.latest))
        states = start.states_at(sweeper.t)
        current = sweeper.at(start.schedule.at(sweeper.t), states, 0 * states)
        for _ in range(200):
            if current.change < 1e-3:
                return sweeper.schedule(current.u)
            current = current.moved(current.u + current.step / 2)
    except (Diverged, SolveError):
        pass
    return None


def plain_collocation(problem: Problem) -> Schedule | None:
    """No scaling of states or cost, no floor, a uniform mesh, a constant start, and IPOPT's defaults for 5 seconds."""
    edges, ones = _uniform(problem), np.ones(len(problem.initial))
    schedule = Schedule.constant((problem.low + problem.high) / 2, problem.latest)
    start = Start(schedule, schedule.times, np.outer(problem.initial, [1, 1]), 0.0, 0.0)
    built = transcription(problem.form, layout(problem, edges))
    built.load(problem, edges, start, Scales(ones, OBJECTIVE, -np.inf * ones, ones))
    return built.read().schedule if built.program.solve(IPOPT_DEFAULTS, "bundled", built.pyomo.dual).converged else None
