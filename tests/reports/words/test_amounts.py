import pytest
from hypothesis import given
from hypothesis import strategies as st

from ocp.reports.words.amounts import even, money, rounded


def read(text):
    number, _, multiple = text.partition(" ")
    return float(number.replace(",", "")) * {"": 1, "M": 1e6, "bn": 1e9}[multiple]


@pytest.mark.parametrize(
    ("value", "text"), [(708.5701, "709"), (74783.2, "74,800"), (2e8, "200 M"), (1.4812e9, "1.48 bn"), (0.5, "0.5")]
)
def test_an_amount_has_three_digits(value, text):
    assert rounded(value) == text


@pytest.mark.parametrize(("unit", "text"), [("USD", "-$200 M"), ("KES", "-200 M KES"), ("", "-200 M")])
def test_money_has_its_currency(line, unit, text):
    assert money(line(cost_unit=unit), -2e8) == text


@given(st.floats(1e-9, 1e16), st.sampled_from([-1, 1]))
def test_an_amount_reads_back_to_three_digits(size, sign):
    assert read(rounded(sign * size)) == pytest.approx(sign * size, rel=5.01e-3)


@given(st.lists(st.floats(1e-3, 1e12), min_size=1, max_size=6))
def test_no_cell_of_a_column_is_misleading_or_reads_as_zero(values):
    for value, text in zip(values, map(even(values), values), strict=True):
        assert read(text) > 0
        assert abs(read(text) - value) <= 5.01e-3 * max(values)
