import pytest

import ocp


@pytest.fixture
def line():
    """x' = u from x = 0 over [0, 1] with the cost of u^2, and whatever a test adds or replaces."""

    def build(**tables):
        base = {
            "horizon": 1,
            "states": {"x": 0},
            "controls": {"u": [-10, 10]},
            "equations": {"x": "u"},
            "cost": {"spending": "u^2"},
        }
        return ocp.Model.from_dict(base | tables)

    return build


@pytest.fixture
def sir():
    def build(**tables):
        base = {
            "horizon": 100,
            "parameters": {"beta": 0.5, "gamma": 0.25, "B": 2000},
            "states": {"S": 990, "I": 10, "R": 0},
            "controls": {"u": [0, 0.6]},
            "definitions": {"incidence": "(1 - u)*beta*S*I/(S + I + R)"},
            "equations": {"S": "-incidence", "I": "incidence - gamma*I", "R": "gamma*I"},
            "cost": {"burden": "I", "spending": "B*u^2"},
            "epidemic": {"infected": ["I"], "new_infections": {"I": "incidence"}},
        }
        return ocp.Model.from_dict(base | tables)

    return build
