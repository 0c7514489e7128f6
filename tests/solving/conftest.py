import pytest

import ocp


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
