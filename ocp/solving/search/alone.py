"""The search on its own, where a good plan is wanted and no verdict on it."""

from ocp import clock
from ocp.errors import SolveError
from ocp.model.model import Model
from ocp.model.schedule import Schedule
from ocp.optimality.problem import formulate
from ocp.optimality.start import survey
from ocp.simulation.policies import with_formulas
from ocp.solving.search.explore import Search
from ocp.solving.unbounded import with_first_box


def searched_plan(
    model: Model, policy: str, seconds: float, start: Schedule | None = None, local: bool = False
) -> Schedule | None:
    """None if the search finds no plan that keeps the constraints. If `local`, it descends from `start` alone."""
    problem = formulate(model, model.policy(policy))
    try:
        with clock.limit(seconds):
            problem = with_first_box(problem)
            if not problem.free:
                return with_formulas(model, problem.policy, Schedule.constant(problem.low, problem.latest))
            search = Search(problem, survey(problem))
            if start and local:
                search.descend_from(start)
            else:
                search.explore(given=start)
            plans = [plan for plan in search.plans(1) if plan.feasible]
    except (SolveError, clock.OutOfTime):
        return None
    return with_formulas(model, problem.policy, plans[0].run.schedule) if plans else None
