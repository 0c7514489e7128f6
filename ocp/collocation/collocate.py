"""Collocation from a guess to a refined optimum, in the model's own coordinates or in logarithms."""

from collections.abc import Sequence

from ocp.collocation.one_mesh import Collocator
from ocp.optimality.problem import Problem
from ocp.optimality.refinement.horizon import optimise
from ocp.optimality.refinement.loop import Guess, Method
from ocp.optimality.refinement.optimum import Optimum
from ocp.optimality.refinement.rule import Accuracy
from ocp.optimality.start import Start, Survey, in_coordinates

# For the answer: well inside what a verdict allows.
FINE = Accuracy(cost=5e-7, path_cost=5e-6, chatter_cost=2e-5, replay=2e-6, excess=4e-5, controls=3e-3)
# For ranking strategies, and for saying how near to an impossible limit one can get.
ROUGH = Accuracy(cost=2e-4, path_cost=2e-4, chatter_cost=2e-4, replay=1e-4, excess=1e-4, meshes=4)


def collocate(
    problem: Problem,
    survey: Survey,
    guess: Guess,
    accuracy: Accuracy,
    *,
    near: bool = True,
    elements: int | None = None,
    ipopt: str | None = None,
    also: Sequence[Start] = (),
) -> Optimum:
    """Raises SolveError if IPOPT does not converge on the first mesh.

    Runs are in the model's coordinates, and an Extremal as a guess is in those of `problem`.
    `near` says whether the guess is nearly optimal.
    """
    if isinstance(guess, Start):
        guess = in_coordinates(problem, guess)
    runs = [in_coordinates(problem, run) for run in (*survey.runs, *also)]
    solve = Collocator(problem, runs, survey.cost_scale, ipopt, near)
    return optimise(problem, guess, Method(solve, accuracy, survey.cost_scale, elements))
