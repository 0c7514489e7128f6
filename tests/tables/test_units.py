import pytest
from hypothesis import given
from hypothesis import strategies as st

from ocp.tables.units import Unit, read_unit


@pytest.mark.parametrize(
    "text",
    [
        "1/day", "/d", "per day", "day^-1", "days⁻¹", "day−1", "d^(-1)", "day$^{-1}$", "Daily", "1/día", "par jour",
        "per capita per day", "(day)^-1", "per day^-1",
    ],
)  # fmt: skip
def test_spellings_of_a_daily_rate(text):
    assert read_unit(text) == Unit(time_power=-1)


@pytest.mark.parametrize(
    ("text", "size", "time_power"),
    [
        ("weeks", 7, 1), ("% per year", 0.01 / 365, -1), ("per 100,000 person-years", 1e-5 / 365, -1),
        ("per 10 days", 0.1, -1), ("×10⁻³/day", 1e-3, -1), ("thousands", 1000, 0), ("‰", 1e-3, 0), ("2020 USD", 1, 0),
        ("1/(person day)", 1, -1), ("per cent", 0.01, 0), ("per 100k", 1e-5, 0), ("dimensionless", 1, 0),
    ],
)  # fmt: skip
def test_sizes(text, size, time_power):
    unit = read_unit(text)
    assert (unit.scale * unit.days, unit.time_power) == (pytest.approx(size), time_power)


@given(st.lists(st.sampled_from([*"/^-()%$ 0⁻¹", "per", "year", "10", "99", "1e99", "x", "time"]), max_size=12))
def test_any_text_gives_a_unit(pieces):
    assert isinstance(read_unit("".join(pieces), "day"), Unit)
