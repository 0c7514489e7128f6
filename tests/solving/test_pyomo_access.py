import math

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet

import ocp


def test_constraint_added_by_hand_changes_the_optimum(line):
    problem = ocp.to_pyomo(line(states={"x": 1}, cost={"burden": "x^2", "spending": "u^2"}))
    solver = pyo.SolverFactory("ocp.ipopt")
    assert isinstance(problem.t, ContinuousSet)
    assert pyo.check_optimal_termination(solver.solve(problem))
    assert pyo.value(problem.cost) == pytest.approx(math.tanh(1), rel=1e-7)

    problem.home = pyo.Constraint(expr=problem.state["x", problem.t.last()] == 0)
    assert pyo.check_optimal_termination(solver.solve(problem))
    assert pyo.value(problem.cost) == pytest.approx(1 / math.tanh(1), rel=1e-7)
    assert ocp.from_pyomo(problem).cost == pytest.approx(1 / math.tanh(1), rel=1e-7)
    for constraint in problem.component_data_objects(pyo.Constraint):
        assert constraint.slack() > -1e-7


def test_weights_integrate_in_the_models_own_time(line):
    problem = ocp.to_pyomo(line(horizon=3), elements=5)
    assert sum(pyo.value(problem.weight[t] * problem.time[t] ** 3) for t in problem.t) == pytest.approx(81 / 4)


def test_impossible_constraint_is_reported_as_infeasible(line):
    problem = ocp.to_pyomo(line())
    problem.far = pyo.Constraint(expr=problem.state["x", problem.t.last()] >= 11)
    result = pyo.SolverFactory("ocp.ipopt").solve(problem)
    assert result.solver.termination_condition == pyo.TerminationCondition.infeasible
