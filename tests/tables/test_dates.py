import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ocp
from ocp.tables.dates import read_dates

FORMS = ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%Y-%m-%dT%H:%M:%S"]


@given(st.dates(datetime.date(1600, 1, 1), datetime.date(2100, 1, 1)), st.sampled_from(FORMS))
def test_daily_dates_are_read_in_any_common_form(first, form):
    days = [first + datetime.timedelta(days) for days in range(14)]
    assert [moment.date() for moment in read_dates([day.strftime(form) for day in days], str)] == days


@pytest.mark.parametrize(
    ("cells", "message"),
    [(["01/02/2026", "01/03/2026"], "swapped"), (["1/2/26"], "year in full"), (["2026-01-01", "2026-02-30"], "1: ")],
)
def test_doubtful_dates_are_refused(cells, message):
    with pytest.raises(ocp.InputError, match=message):
        read_dates(cells, str)


def test_numbers_are_no_dates():
    assert read_dates([1.0, "2026", "1/4"], str) is None
