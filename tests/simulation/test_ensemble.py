import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ocp.formulas.expression import number, symbol, total
from ocp.formulas.parser import parse
from ocp.simulation import elimination
from ocp.simulation.ensemble import integrate


def flow(rates, values, start, end, **options):
    return integrate(
        {name: parse(rate) for name, rate in rates.items()}, values, np.array(start, float), end, **options
    )


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8])
def test_each_sample_meets_the_tolerance_however_stiff(tolerance):
    k = np.logspace(-2, 7, 10)
    found = flow({"y": "-k*(y - 2 - sin(t)) + cos(t)"}, {"k": k}, [[3] * 10], 5.0, tolerance=tolerance)
    assert found.states[0] == pytest.approx(2 + np.sin(5) + np.exp(-5 * k), rel=3 * tolerance)


def test_a_sample_does_not_depend_on_its_company():
    rates, r = {"y": "r*y*(1 - y)"}, np.array([0.1, 1.0, 30.0])
    together = flow(rates, {"r": r}, [[0.01] * 3], 4.0, tolerance=1e-6).states[0]
    assert together[1] == flow(rates, {"r": r[1:2]}, [[0.01]], 4.0, tolerance=1e-6).states[0, 0]
    assert together == pytest.approx(1 / (1 + 99 * np.exp(-4 * r)), rel=1e-5)


def test_a_peak_between_steps_is_found():
    k = np.array([0.5, 2.0, 7.0])
    found = flow({"x": "-x", "y": "x - k*y"}, {"k": k}, [[1] * 3, [0] * 3], 20.0, tolerance=1e-6, peaks=[parse("y")])
    assert found.peaks[0] == pytest.approx(k ** (k / (1 - k)), rel=1e-6)


def test_a_state_that_falls_very_low_keeps_its_relative_accuracy():
    found = flow({"y": "(t - 10)*y"}, {}, [[1]], 20.0, tolerance=1e-6, depth=1e-24)
    assert found.states[0, 0] == pytest.approx(1, rel=1e-3)


def test_a_sample_that_blows_up_does_not_arrive_and_spoils_no_other():
    found = flow({"y": "k*y^2"}, {"k": np.array([0.1, 1.0, 3.0])}, [[1] * 3], 2.0, tolerance=1e-5)
    assert found.arrived.tolist() == [True, False, False]
    assert found.states[0, 0] == pytest.approx(1.25, rel=1e-5)


@settings(max_examples=30, deadline=None)
@given(st.integers(1, 7), st.integers(0, 10**6), st.booleans())
def test_the_compiled_elimination_solves_as_lapack_does(size, seed, dense):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(size, size)) * (random.random((size, size)) < 0.4)
    names = tuple(f"x{i}" for i in range(size))
    rates = tuple(total(number(a) * symbol(x) for a, x in zip(row, names, strict=True)) for row in matrix)
    shift, right = np.array([9.0, 20.0]), random.normal(size=(size, 2))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(elimination, "_MOST_UPDATES", -1 if dense else 1000)
        solve = elimination.step_solver.__wrapped__(rates, (("t",), names, ()))(shift, np.zeros(2), right, [])
    for column in range(2):
        assert (shift[column] * np.eye(size) - matrix) @ solve(right)[:, column] == pytest.approx(right[:, column])
