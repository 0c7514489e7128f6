from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ocp.formulas.expression import node, number, symbol
from ocp.formulas.numeric import evaluate
from ocp.formulas.parser import parse
from ocp.reports.digits import shown
from ocp.reports.document import Column, Equation, Table
from ocp.reports.formats import formula, latex, markdown
from ocp.reports.formats.csv_table import csv_bytes

expressions = st.recursive(
    st.sampled_from([symbol("a"), symbol("b"), symbol("c")]),
    lambda inner: st.one_of(
        st.builds(node, st.sampled_from(["add", "sub", "mul", "div", "pow", "max"]), inner, inner),
        st.builds(node, st.sampled_from(["neg", "tanh"]), inner),
        st.builds(node, st.sampled_from(["sub", "mul", "pow"]), inner, st.sampled_from([number(-2), number(1e-7)])),
    ),
    max_leaves=7,
)


@pytest.mark.parametrize(
    ("cell", "text"),
    [
        (1381622.89, "1,381,623"), (0.103385, "0.1034"), (0.5, "0.5"), (0.500001, "0.5000"), (9.99999, "10.00"),
        (4.2e-5, "4.2e-5"), (-0.0, "0"), (float("nan"), ""), (None, ""), (True, "yes"), (np.int64(1200), "1,200"),
        ("a\x1b[2Jb\nc", "a\ufffd[2Jb c"),
    ],
)  # fmt: skip
def test_digits_for_readers(cell, text):
    assert shown(cell) == text


@given(st.floats(allow_nan=False))
def test_csv_keeps_every_digit(value):
    assert float(csv_bytes(Table("t", "t", [Column("x")], np.array([[value]]))).split()[1]) == value


@given(expressions)
def test_a_printed_formula_means_the_same(expr):
    values = {"a": 0.7, "b": 1.3, "c": 2.9}
    expected, found = evaluate([expr, parse(formula.equation_text(Equation("x", expr)).removeprefix("x = "))], values)
    assert found == pytest.approx(expected, nan_ok=True, rel=1e-6, abs=1e-12)
    ElementTree.fromstring(f"<p>{formula.equation_markup(Equation('<x>', expr)).replace('<wbr>', '')}</p>")


@pytest.mark.parametrize(
    ("text", "typeset"),
    [("a - (b - c)", "x=a−(b−c)"), ("-(a + b)*c", "x=−(a+b)c"), ("a*-b", "x=a(−b)"), ("2*3*beta1", "x=2·3β1")],
)
def test_typeset_formulas_keep_their_brackets(text, typeset):
    markup = formula.equation_markup(Equation("x", parse(text))).replace("<wbr>", "")
    assert "".join(ElementTree.fromstring(f"<p>{markup}</p>").itertext()) == typeset


def test_markup_in_text_is_escaped():
    assert (
        latex.escape(r"50% & co_1 $x^$ \é β") == r"50\% \& co\_1 \$x\textasciicircum{}\$ \textbackslash{}\'{e} $\beta$"
    )
    assert markdown.escape("<b>|[a](b) *c* mu_v _d_") == r"&lt;b&gt;\|\[a\](b) \*c\* mu_v \_d\_"


@given(st.lists(st.integers(0, 0x2FFF).map(chr)).map("".join))
def test_latex_is_always_ascii(text):
    assert latex.escape(text).isascii()
