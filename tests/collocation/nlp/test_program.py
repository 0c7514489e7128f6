import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ocp
import ocp.collocation.nlp.plugin
from ocp.collocation.nlp.program import Program

ROUTES = ["bundled", pytest.param("cyipopt", marks=pytest.mark.slow)]


@pytest.mark.parametrize("ipopt", ROUTES)
def test_problem_71_of_hock_and_schittkowski(ipopt):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.cost = pyo.Objective(expr=m.x[0] * m.x[3] * (m.x[0] + m.x[1] + m.x[2]) + m.x[2])
    m.product = pyo.Constraint(expr=pyo.prod(m.x.values()) >= 25)
    m.sphere = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) == 40)
    assert pyo.check_optimal_termination(pyo.SolverFactory("ocp.ipopt", ipopt=ipopt).solve(m))
    assert pyo.value(m.cost) == pytest.approx(17.0140173)


@pytest.mark.parametrize("ipopt", ROUTES)
def test_dual_is_the_objectives_slope_in_the_right_side(ipopt):
    m = pyo.ConcreteModel()
    m.x, m.dual = pyo.Var(initialize=1), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.gain = pyo.Objective(expr=pyo.log(m.x), sense=pyo.maximize)
    m.cap = pyo.Constraint(expr=m.x <= 4)
    pyo.SolverFactory("ocp.ipopt", ipopt=ipopt).solve(m)
    assert (m.x.value, m.dual[m.cap]) == pytest.approx((4, 0.25))


def bowl():
    """The least of (x - 3)^2 + (y + 1)^2 with x <= 1 and y >= 0 is 5, with the slopes -4 and 2."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(None, 1), initialize=0), pyo.Var(bounds=(0, None), initialize=7)
    m.cost = pyo.Objective(expr=(m.x - 3) ** 2 + (m.y + 1) ** 2)
    m.ipopt_zL_out, m.ipopt_zU_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return m


@pytest.mark.parametrize("ipopt", ROUTES)
@pytest.mark.parametrize("load", [True, False])
def test_answer_is_loaded_now_or_later_with_the_multipliers_of_bounds(ipopt, load):
    m = bowl()
    results = pyo.SolverFactory("ocp.ipopt", ipopt=ipopt).solve(m, load_solutions=load, symbolic_solver_labels=True)
    assert results.solution(0).objective["cost"]["Value"] == pytest.approx(5)
    if not load:
        assert (m.y.value, len(m.ipopt_zL_out)) == (7, 0)
        m.solutions.load_from(results)
    assert (m.x.value, m.ipopt_zU_out[m.x], m.ipopt_zL_out[m.y]) == pytest.approx((1, -4, 2))


@pytest.mark.parametrize("ipopt", ROUTES)
def test_log_time_limit_and_version(ipopt, tmp_path):
    solver = pyo.SolverFactory("ocp.ipopt", ipopt=ipopt)
    solver.solve(bowl(), logfile=tmp_path / "log", keepfiles=True)
    assert f"Ipopt version {'.'.join(map(str, solver.version()))}" in (tmp_path / "log").read_text()
    assert solver.solve(bowl(), timelimit=1e-9).solver.termination_condition == pyo.TerminationCondition.maxTimeLimit


@pytest.mark.parametrize("ipopt", ROUTES)
@pytest.mark.parametrize("options", [{"no_such_option": 1}, {"mu_strategy": "fastest"}, {"max_iter": "many"}])
def test_bad_option_gets_a_plain_error(ipopt, options):
    with pytest.raises(ocp.InputError, match="IPOPT refused") as caught:
        pyo.SolverFactory("ocp.ipopt", ipopt=ipopt).solve(bowl(), options=options)
    assert ".cpp" not in str(caught.value)


def test_crossed_bounds_are_infeasible_and_an_undefined_start_is_named():
    m, solver = bowl(), pyo.SolverFactory("ocp.ipopt")
    m.x.setlb(2)
    assert solver.solve(m).solver.termination_condition == pyo.TerminationCondition.infeasible
    m = bowl()
    m.root = pyo.Constraint(expr=pyo.log(m.x - 5) <= 1)
    assert solver.solve(m).solver.termination_condition == pyo.TerminationCondition.invalidProblem


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 3), *[st.integers(0, 3)] * 2, st.floats(-2, 2)), min_size=1, max_size=8))
def test_derivatives_by_family_equal_those_of_the_whole_problem(terms):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(range(4), initialize=1), pyo.Param(mutable=True, initialize=1.5)
    shapes = [
        lambda a, b: a * b,
        lambda a, b: pyo.exp(a / b) * m.p,
        lambda a, b: (a - 2 * b) ** 3,
        lambda a, b: a**b + a,
    ]
    parts = [factor * shapes[shape](m.x[i], m.x[j]) + m.x[i] for shape, i, j, factor in terms]
    m.cost = pyo.Objective(expr=sum(parts) + m.x[0] ** 2)
    m.rows = pyo.Constraint(range(len(parts)), rule=lambda _, k: parts[k] - parts[k - 1] * m.x[3] <= 1)
    program = Program(m)
    functions, nlp = program.ipopt.functions, program.ipopt.functions.nlp
    x, weights = np.linspace(0.7, 1.3, nlp["x"].numel()), np.arange(len(parts)) + 1.0
    p = [pyo.value(constant) for constant in program.leaves.constants]
    for variable, level in zip(program.leaves.variables, x, strict=True):
        variable.set_value(level)
    assert float(functions.f(x, p)) == pytest.approx(pyo.value(m.cost))
    assert functions.g(x, p).full().ravel() == pytest.approx([pyo.value(row.body) for row in m.rows.values()])
    lagrangian = 2 * nlp["f"] + casadi.dot(weights, nlp["g"])
    derivatives = [casadi.jacobian(nlp["g"], nlp["x"]), casadi.hessian(lagrangian, nlp["x"])[0]]
    jacobian, hessian = casadi.Function("whole", [nlp["x"], nlp["p"]], derivatives)(x, p)
    assert functions.jac_g(x, p)[1].full() == pytest.approx(jacobian.full(), abs=1e-9)
    assert functions.hess_lag(x, p, 2, weights).full() == pytest.approx(np.triu(hessian.full()), abs=1e-9)
