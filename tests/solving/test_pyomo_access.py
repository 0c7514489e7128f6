import math

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, Integral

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


def solved(problem):
    assert pyo.check_optimal_termination(pyo.SolverFactory("ocp.ipopt").solve(problem))
    return pyo.value(problem.cost)


@pytest.mark.parametrize("real_time", [False, True])
def test_whatever_is_a_formula_in_a_parameter_follows_it(line, real_time):
    # From x = k to x = 3k at the price 2k u^2 costs 8 k^3.
    model = line(
        parameters={"k": 1, "price": "2*k"},
        states={"x": "k"},
        cost={"spending": "price*u^2"},
        constraints={"goal": {"final": "x >= 3*k"}},
    )
    problem = ocp.to_pyomo(model, real_time=real_time)
    problem.parameter["k"] = 2
    assert (pyo.value(problem.parameter["price"]), solved(problem)) == pytest.approx((4, 64))
    plan = ocp.from_pyomo(problem)
    assert (plan.cost, plan.model.values["price"], plan.notes) == (pytest.approx(64), 4, ())
    problem.parameter["price"] = 1
    assert (solved(problem), ocp.from_pyomo(problem).cost) == pytest.approx((16, 16))


def test_change_that_the_model_cannot_follow_is_refused(line):
    problem = ocp.to_pyomo(line(parameters={"most": 1}, controls={"u": [0, "most"]}))
    problem.parameter["most"] = 2
    with pytest.raises(ocp.InputError, match=r"With most changed.*with_values"):
        ocp.from_pyomo(problem)


def test_integral_in_real_time_limits_what_it_says(line):
    # The most of the integral of t u for an integral of u^2 of 9 has u = t, and is 9.
    problem = ocp.to_pyomo(line(horizon=3, cost={"burden": "-t*u"}), real_time=True)
    problem.effort = Integral(problem.t, wrt=problem.t, rule=lambda m, t: m.control["u", t] ** 2)
    problem.budget = pyo.Constraint(expr=problem.effort <= 9)
    assert solved(problem) == pytest.approx(-9, rel=1e-3)
    assert problem.t.last() == 3


def test_control_in_real_time_can_be_fixed(line):
    # x stays at 1 until t = 0.5, and then the regulator costs tanh(0.5).
    problem = ocp.to_pyomo(line(states={"x": 1}, cost={"burden": "x^2", "spending": "u^2"}), real_time=True)
    for t in problem.t:
        if t <= 0.5:
            problem.control["u", t].fix(0)
    assert (solved(problem), ocp.from_pyomo(problem).cost) == pytest.approx([0.5 + math.tanh(0.5)] * 2, rel=1e-5)
