import pytest
import sympy

import ocp
from ocp.formulas.algebra import from_sympy, to_sympy
from ocp.formulas.calculus import derivative
from ocp.formulas.functions import SMOOTH
from ocp.formulas.numeric import evaluate
from ocp.formulas.parser import parse
from ocp.formulas.printing import text

each_function = pytest.mark.parametrize("name", SMOOTH)


@each_function
def test_slope_is_that_of_the_values(name):
    formula, function = parse(f"{name}(x)"), SMOOTH[name].of_float
    value, slope = evaluate([formula, derivative(formula, "x")], {"x": 0.4})
    assert (value, slope) == pytest.approx((function(0.4), (function(0.400001) - function(0.399999)) / 2e-6))
    assert slope >= 0 or not SMOOTH[name].rising


@each_function
def test_function_survives_sympy_and_printing(name):
    formula = parse(f"{name}(x)")
    assert parse(text(from_sympy(sympy.sympify(to_sympy(formula))))) is formula


@each_function
def test_search_and_both_methods_take_it(name, line):
    # The cost is zero only where f(x) ends at f(0.5).
    cost = {"spending": "1e-6*u^2", "final": f"1 + ({name}(x) - {name}(0.5))^2"}
    solution = ocp.solve(line(states={"x": 0.3}, controls={"u": [0, 0.5]}, cost=cost))
    assert (solution.verdict, solution.trajectory.x.iloc[-1]) == ("verified", pytest.approx(0.5, abs=1e-3))
