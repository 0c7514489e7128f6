"""All data are invented."""

import datetime

import pandas as pd
import pytest
from matplotlib.figure import Figure

import ocp
from ocp.reports.fitting.figures import fitted_curves


@pytest.mark.parametrize(
    ("times", "unit"),
    [
        (["Jan 2027", "Feb 2027", "Mar 2027"], "per 28 to 31 days"),
        (["2027-W02", "2027-W03", "2027-W04"], "per 7 days"),
        (["2027-01-05T18:00", "2027-01-06T18:00", "2027-01-07T17:00"], "per day"),
    ],
)
def test_the_axis_says_how_long_a_row_counts(times, unit):
    model = {
        "horizon": 1,
        "time_unit": "day",
        "start": datetime.date(2027, 1, 1),
        "parameters": {"a": {"value": 1, "fit": [0.01, 100]}},
        "states": {"x": 0},
        "equations": {"x": "a"},
        "observations": {"cases": {"new": "a", "noise": "poisson"}},
    }
    fit, figure = ocp.fit(ocp.Model.from_dict(model), pd.DataFrame({"time": times, "cases": [18, 23, 19]})), Figure()
    fitted_curves(fit, fit.series, figure)
    assert figure.axes[0].get_ylabel() == unit
