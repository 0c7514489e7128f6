"""A mesh on which polynomials can follow a given run, however sharp its turns."""

import numpy as np

from ocp.formulas.numeric import Array
from ocp.model.schedule import Schedule
from ocp.optimality.extremal import WITH_START, element_times, lagrange
from ocp.optimality.problem import Problem
from ocp.optimality.refinement.mesh import remeshed
from ocp.optimality.start import Start, simulated

# Each state is followed to this share of its size, in a simulation with this tolerance.
FOLLOWED, TOLERANCE = 1e-6, 1e-9
ROUNDS = 8
_BETWEEN = np.array([0.06, 0.4, 0.85])


def resolving(problem: Problem, schedule: Schedule, edges: Array, fixed: Array, most: int) -> tuple[Array, Start]:
    """The mesh, and the run sampled at its points. Raises SolveError if the model cannot be simulated."""
    for attempt in range(ROUNDS + 1):
        nodes, between = element_times(edges, WITH_START), element_times(edges, _BETWEEN)
        run = simulated(problem, schedule, np.append(nodes, between), TOLERANCE)
        misses = run.states_at(nodes) @ lagrange(WITH_START, _BETWEEN).T - run.states_at(between)
        errors = (np.abs(misses).max(axis=2) / np.abs(run.states).max(axis=1, keepdims=True).clip(1e-300)).max(axis=0)
        if errors.max() <= FOLLOWED or attempt == ROUNDS:
            break
        pieces = (1.5 * (errors / FOLLOWED) ** (1 / 3)).clip(1, 8)
        edges = remeshed(edges, pieces, fixed, most if pieces.sum() > most else None)
    return edges, run
