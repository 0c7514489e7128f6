import math
import os
import threading

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import ocp
from ocp.analysis.positivity import enclosure
from ocp.formulas.algebra import from_sympy, to_sympy
from ocp.formulas.expression import node, number, symbol, walk
from ocp.formulas.numeric import evaluate
from ocp.formulas.parser import parse
from ocp.formulas.printing import latex, text
from ocp.parallel.deadline import yielded_within

# SymPy has its own meanings for these names.
POINT = {"E": 0.7, "I": 1.9, "lambda": 0.31}
FORMULAS = st.recursive(
    st.sampled_from([*map(symbol, POINT), *map(number, (1, 2, 0.25, -3, 4.2e-5))]),
    lambda parts: st.one_of(
        st.builds(node, st.sampled_from(["add", "sub", "mul", "div", "min", "max"]), parts, parts),
        st.builds(node, st.sampled_from(["neg", "exp", "log", "sqrt", "cbrt", "abs", "sin", "tanh"]), parts),
        st.builds(node, st.just("pow"), parts, st.sampled_from([number(2), number(-1), number(0.5), symbol("E")])),
    ),
    max_leaves=8,
)


def moderate(expr):
    return all(1e-9 < abs(value) < 1e9 for value in evaluate(walk([expr]), POINT))


@settings(max_examples=200, deadline=None)
@given(FORMULAS)
def test_a_formula_keeps_its_value_through_text_and_sympy(expr):
    assume(moderate(expr))
    expected, printed, rebuilt = evaluate([expr, parse(text(expr)), parse(text(from_sympy(to_sympy(expr))))], POINT)
    assert (printed, rebuilt) == pytest.approx((expected, expected), rel=1e-6)


@settings(max_examples=200, deadline=None)
@given(FORMULAS, st.sampled_from([0.0, -2.0, 0.3]), st.sampled_from([1.0, 5.0, math.inf]))
def test_an_enclosure_holds_every_value(expr, low, high):
    points = {name: np.random.default_rng(len(name) + ord(name[0])).uniform(low, min(high, 50), 50) for name in POINT}
    values = [np.broadcast_to(value, 50) for value in evaluate(walk([expr]), points)]
    found = values[-1][np.isfinite(values).all(axis=0)]
    least, most = enclosure(expr, dict.fromkeys(POINT, (low, high)))
    slack = 1e-9 * np.abs(found)
    assert ((least <= found + slack) & (found - slack <= most)).all()


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("beta1*Sv/mu_v", r"\frac{\beta_{1} \, S_{v}}{\mu_{v}}"),
        ("a - (b - lambda_I1)^2", r"a - \left(b - \lambda_{I_{1}}\right)^{2}"),
        ("-(a + b)*2", r"-\left(a + b\right) \cdot 2"),
        ("β + 4.2e-5", r"{\beta} + 4.2 \times 10^{-5}"),
        ("input__x + ж", r"\mathrm{input\_\_x} + \mathrm{[U0436]}"),
    ],
)
def test_latex(formula, expected):
    assert latex(parse(formula)) == expected


def test_the_time_limit_stops_big_integer_arithmetic_off_the_main_thread(tmp_path, monkeypatch):
    (tmp_path / "endless.py").write_text("import os\ndef run():\n    yield os.getpid()\n    yield 9**9**9\n")
    monkeypatch.syspath_prepend(tmp_path)
    found = []
    thread = threading.Thread(target=lambda: found.extend(yielded_within(3, "endless", "run")))
    thread.start()
    thread.join()
    [child] = found
    with pytest.raises(ProcessLookupError):
        os.kill(child, 0)


def test_algebra_that_runs_out_of_time_leaves_the_numbers(textbook):
    found = ocp.analyze(textbook("sir"), time_limit=1e-3)
    assert (found.R0, found.R0_formula) == (pytest.approx(2), None)
    assert any("number only" in note for note in found.notes)
