import contextlib
import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from ocp.formulas.calculus import derivative
from ocp.formulas.numeric import compiled, evaluate
from ocp.formulas.parser import FormulaError, parse

AT = {"x": 2.0, "y": 3.0, "β": 0.5, "β1": 4.0, "μ": 7.0, "lambda": 5.0}

# Each pair is a formula's text and a function of x that computes it by other means.
FORMULAS = st.recursive(
    st.one_of(st.just(("x", lambda x: x)), st.floats(0.1, 3).map(lambda c: (repr(c), lambda x: c))),
    lambda inner: st.one_of(
        st.tuples(inner, inner).flatmap(
            lambda p: st.sampled_from(
                [
                    (f"({p[0][0]} + {p[1][0]})", lambda x: p[0][1](x) + p[1][1](x)),
                    (f"({p[0][0]} − {p[1][0]})", lambda x: p[0][1](x) - p[1][1](x)),
                    (f"({p[0][0]}·{p[1][0]})", lambda x: p[0][1](x) * p[1][1](x)),
                    (f"({p[0][0]}/(1 + {p[1][0]}²))", lambda x: p[0][1](x) / (1 + p[1][1](x) ** 2)),
                    (
                        f"((2 + cos({p[0][0]}))^sin({p[1][0]}))",
                        lambda x: (2 + np.cos(p[0][1](x))) ** np.sin(p[1][1](x)),
                    ),
                ]
            )
        ),
        inner.flatmap(
            lambda a: st.sampled_from(
                [
                    (f"exp(tanh(-{a[0]}))", lambda x: np.exp(np.tanh(-a[1](x)))),
                    (f"log(1 + {a[0]}**2)", lambda x: np.log(1 + a[1](x) ** 2)),
                    (f"sqrt(1 + {a[0]}^4)", lambda x: np.sqrt(1 + a[1](x) ** 4)),
                    (f"cbrt(2 + sin({a[0]}))", lambda x: (2 + np.sin(a[1](x))) ** (1 / 3)),
                ]
            )
        ),
    ),
    max_leaves=8,
)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -4), ("x^-1", 0.5), ("x^y^2", 512), ("12/x/y", 2), ("1 - x - y", -4), ("x**y", 8), ("2*-x", -4),
        ("x² × y − 1", 11), ("4.2 × 10⁻⁵", 4.2e-5), ("β·x", 1), ("β₁", 4), ("\u00b5", 7), ("lambda", 5),
        ("x +\n\u00a0y", 5), ("[x + y]*2", 10), ("max(1, x, y) + min(x, y)", 5), ("cbrt(-8)", -2),
        ("2*pi", 2 * math.pi), (".5e1", 5), ("abs(x - y)", 1),
    ],
)  # fmt: skip
def test_formula_has_its_textbook_value(text, value):
    assert evaluate([parse(text)], AT)[0] == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("9^9^9", "exponent"), ("x^(10^6)", "exponent"), ("1e999", "too large"), ("1/0", "division by zero"),
        ("sqrt(-1)", "undefined"), ("(" * 10_000 + "x" + ")" * 10_000, "nested"), ("-" * 10_000 + "x", "nested"),
        ("2x", "operator is missing"), ("x(1 - y)", r"x\*"), ("ln(x)", "Write log"), ("0,5", "with a point"),
        ("__import__('os').system('true')", "unknown function"), ("x.real", "unexpected"),
        ("x if y else 1", "operator"),
        ("", "the end"), ("(x", "expected '\\)'"), ("exp(x, y)", "one argument"), ("x < 1", "in brackets"),
        ("x+" * 60_000 + "x", "longer than"),
    ],
    ids=lambda text: text[:16],
)  # fmt: skip
def test_what_is_outside_the_grammar_is_refused(text, reason):
    with pytest.raises(FormulaError, match=reason):
        parse(text)


@given(st.one_of(st.text(), st.text("x1e.+-*/^()[], ²−minlog")))
def test_any_text_is_refused_or_compiles(text):
    with contextlib.suppress(FormulaError):
        expr = parse(text)
        assert parse(f" ({text}\n)") is expr


@given(FORMULAS, st.floats(-2, 2))
def test_every_way_of_evaluating_agrees(formula, x):
    text, function = formula
    expected = pytest.approx(function(x), rel=1e-9, abs=1e-9)
    expr = parse(text)
    assert evaluate([expr], {"x": x})[0] == expected
    assert compiled((expr,), (("x",),), scalar=True)([x])[0] == expected
    assert np.ravel(compiled((expr,), (("x",),))([np.array([x])])[0])[0] == expected


@given(FORMULAS, st.floats(-2, 2))
def test_derivative_equals_the_complex_step(formula, x):
    text, function = formula
    expected = np.imag(function(complex(x, 1e-30))) / 1e-30
    assume(abs(expected) < 1e6)
    assert evaluate([derivative(parse(text), "x")], {"x": x})[0] == pytest.approx(expected, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize(
    ("text", "slope"), [("abs(1 - x)", 1), ("max(x^2, y)", 4), ("min(x^2, y)", 0), ("min(y, 5 - x^2)", -4)]
)
def test_derivative_follows_the_branch_in_force(text, slope):
    assert evaluate([derivative(parse(text), "x")], AT)[0] == slope


def test_sum_of_thousands_of_terms_needs_no_recursion():
    assert evaluate([derivative(parse(" + ".join(["x*y"] * 5000)), "x")], AT)[0] == 15000
