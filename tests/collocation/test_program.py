import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ocp.collocation.program import Program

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
