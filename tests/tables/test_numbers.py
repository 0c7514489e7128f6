import contextlib
import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ocp.errors import InputError
from ocp.tables.numbers import Notation


def read(cell, others=(), delimiter=";"):
    return Notation([cell, *others], delimiter).number(cell, "here")


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1/365", 1 / 365), ("1/(70*365)", 1 / 25550), ("1/70/365", 1 / 70 / 365), ("=1/4", 0.25), ("1/2,5", 0.4),
        ("4.2E-05", 4.2e-5), ("4,2E-05", 4.2e-5), ("4.2 × 10^-5", 4.2e-5), ("4.2x10^(-5)", 4.2e-5),
        ("4,2·10⁻⁵", 4.2e-5), ("4.2*10**−5", 4.2e-5), ("1,234E+03", 1234), ("10^5", 1e5), ("−0.5", -0.5),
        ("0,375", 0.375), ("0·375", 0.375), (",5", 0.5), ("12.5%", 0.125), ("12,5 %", 0.125), ("１２", 12),
        ("1 000", 1000), ("1\u202f000,5", 1000.5), ("1'000'000", 1e6), ("1,000,000", 1e6), ("1.000.000", 1e6),
        ("1,000.5", 1000.5), ("1.000,5", 1000.5), ("1,00,000", 1e5),
    ],
)  # fmt: skip
def test_ordinary_spellings(cell, value):
    assert read(cell) == value


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("1,000", "could be 1 or 1000"), ("1.250", "could be 1.25 or 1250"), ("1,2,3", "make no sense"),
        ("0.3-0.7", "range"), ("0.3 ± 0.1", "range"), ("4.2 × 10−5", "superscript"), ("10-5", "superscript"),
        ("4.2 × 105", "superscript"), ("2024-01-04", "date"), ("1/4/2024", "date"), ("01/04", "date"),
        ("4-Jan", "date"), (datetime.date(2024, 1, 4), "date"), ("(0.5)", "negative"), ("2·5", "decimal or a product"),
        ("0.3 per day", "units"), ("NaN", "not a number"), ("1e999", "finite"), ("1/0", "division by zero"),
        ("#DIV/0!", "spreadsheet"), (True, "not a number"), ("", "missing"), ("9^9^9", "exponent"),
    ],
)  # fmt: skip
def test_what_could_be_misread_is_refused(cell, cause):
    with pytest.raises(InputError, match=cause):
        read(cell)


def test_the_other_cells_settle_a_separator():
    assert read("1.250", ["0,5"]) == 1250
    assert read("1.250", ["0.5"]) == 1.25
    assert read("1,250", ["0,5"]) == 1.25
    assert read("1,250", ["0.5"]) == 1250
    assert read("1.250", delimiter=",") == 1.25
    with pytest.raises(InputError, match="could be"):
        read("1,250", ["0.5", "0,5"])


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(".,"))
def test_every_float_is_read_back_exactly(value, mark):
    assert read(repr(value).replace(".", mark), [f"0{mark}5"]) == value


@given(st.text("0123456789.,-+eE×x^/() %'·⁻⁵", max_size=12))
def test_any_text_gives_a_float_or_a_message(text):
    with contextlib.suppress(InputError):
        assert isinstance(read(text), float)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1½", 1.5), ("1 ½", 1.5), ("-2¾", -2.75), ("1 1/2", 1.5), ("1¹⁄₂", 1.5), ("1/2½", 0.4), ("¼", 0.25),
        ("0.5 (0.3–0.7)", 0.5), ("0,5 (0,3-0,7)", 0.5), ("0.5 [0.3, 0.7]", 0.5), ("0.5(0.3,0.7)", 0.5),
        ("0.5 (95% CI: 0.3 to 0.7)", 0.5), ("5 (range 3-7)", 5), ("30% (20–40%)", 0.3), ("30 (20–40)%", 0.3),
        ("1/5 (1/7–1/3)", 0.2), ("4e-5 (1e-5-9e-5)", 4e-5), ("−0.5 (−0.7 to −0.3)", -0.5), ("2*(3-1)", 4),
        ("1/(7-3)", 0.25),
    ],
)  # fmt: skip
def test_fractions_and_values_with_their_range(cell, value):
    assert read(cell) == value


@pytest.mark.parametrize("cell", ["2 (1-0.3)", "30 (20-40%)", "0.5 (0.1)", "1.5½"])
def test_brackets_that_are_not_the_values_range_are_refused(cell):
    with pytest.raises(InputError):
        read(cell)


def test_a_raised_digit_that_may_be_a_footnote_is_pointed_out(caplog):
    assert read("10⁶") == 1e6
    assert not caplog.text
    assert read("0.5²") == 0.25
    assert "footnote" in caplog.text


@given(
    st.lists(st.floats(-1e9, 1e9), min_size=3, max_size=3),
    st.sampled_from(["{} ({}–{})", "{} [{}, {}]", "{} (95% CI {} to {})"]),
)
def test_any_value_is_read_from_before_its_range(numbers, form):
    low, value, high = sorted(numbers)
    assert read(form.format(value, low, high), ["0.5"]) == value


@given(st.text("015.,-–e ([)]%½⁄/;", max_size=14))
def test_any_brackets_and_fractions_give_a_float_or_a_message(text):
    with contextlib.suppress(InputError):
        assert isinstance(read(text), float)
