import math
import operator

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ocp.formulas.numeric import evaluate

VALUES = {"a": 0.7, "b": -1.3, "time": 2.5}

# Each case is a formula in libSBML's notation, and its value as Python computes it.
UNARY = {
    "-({})": operator.neg,
    "abs({})": abs,
    "sin({})": math.sin,
    "exp(cos({}))": lambda x: math.exp(math.cos(x)),
    "cosh(tanh({}))": lambda x: math.cosh(math.tanh(x)),
    "sinh(tan(sin({})))": lambda x: math.sinh(math.tan(math.sin(x))),
    "log(3, 1 + abs({}))": lambda x: math.log(1 + abs(x), 3),
    "log10(1 + abs({}))": lambda x: math.log10(1 + abs(x)),
    "ln(sqrt(1 + ({})^2))": lambda x: math.log(math.hypot(1, x)),
    "root(3, 1 + abs({}))": lambda x: math.cbrt(1 + abs(x)),
}
BINARY = {
    "({}) + ({})": operator.add,
    "({}) - ({})": operator.sub,
    "({})*({})": operator.mul,
    "({})/(2*(2 + sin({})))": lambda x, y: x / (2 * (2 + math.sin(y))),
    "(1 + abs({}))^-cos({})": lambda x, y: (1 + abs(x)) ** -math.cos(y),
    "min({}, {}, 1)": lambda x, y: min(x, y, 1),
    "swapped({}, {})": lambda x, y: y - 2 * x,
}
RELATIONS = {
    f"({{}}) {sign} ({{}})": getattr(operator, name)
    for sign, name in {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}.items()
}
LOGIC = {"({}) && ({})": operator.and_, "({}) || ({})": operator.or_, "xor({}, {})": operator.xor}


def applied(operators, *arguments):
    def apply(template, *cases):
        return template.format(*(text for text, _ in cases)), operators[template](*(value for _, value in cases))

    return st.builds(apply, st.sampled_from(list(operators)), *arguments)


leaves = st.sampled_from([*VALUES.items(), ("0", 0), ("1", 1), ("-2", -2), ("2.5", 2.5), ("5.5e-1", 0.55)])
conditions = st.recursive(
    applied(RELATIONS, leaves, leaves),
    lambda inner: applied(LOGIC, inner, inner) | applied({"!({})": operator.not_}, inner),
    max_leaves=3,
)
formulas = st.recursive(
    leaves,
    lambda inner: (
        applied(UNARY, inner)
        | applied(BINARY, inner, inner)
        | applied({"piecewise({}, {}, {})": lambda x, holds, y: x if holds else y}, inner, conditions, inner)
    ),
    max_leaves=8,
)


@settings(max_examples=200)
@given(case=formulas)
def test_a_formula_keeps_its_value(new_draft, case):
    draft = new_draft()
    draft.parameter("a", VALUES["a"])
    draft.parameter("b", VALUES["b"])
    draft.function("swapped", "lambda(b, a, a - 2*b)")
    draft.integral(case[0])
    model = draft.load()
    value = evaluate([model.equations["x"].expr], {**model.values, "t": VALUES["time"]})[0]
    assert value == pytest.approx(case[1], rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    ("formula", "text"),
    [
        ("((town*(a*b))/town) + (1*(a))", "a*b + a"),
        ("5.5e-5*(1 - 0.9)", "5.5e-5*(1 - 0.9)"),
        ("piecewise(a, time < 2, b, time >= 2)", "if(t < 2, a, b)"),
        ("a*piecewise(0, time < 2, 1)", "a*(t >= 2)"),
    ],
)
def test_a_formula_reads_as_a_person_writes_it(draft, formula, text):
    draft.parameter("a", 1)
    draft.parameter("b", 2)
    draft.integral(formula)
    assert draft.load().equations["x"].text == text


def test_a_sum_of_thousands_of_terms(draft):
    draft.parameter("a", 1)
    draft.integral(" + ".join(["a"] * 2000))
    model = draft.load()
    assert evaluate([model.equations["x"].expr], model.values)[0] == 2000
