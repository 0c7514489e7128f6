import os
from pathlib import Path

# Set before NumPy loads: test processes run side by side, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

import ocp

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def textbook():
    """Opens a model of textbook/, with whole tables or single entries of them replaced."""

    def opened(name, **tables):
        data = ocp.load(Path(__file__).with_name("textbook") / f"{name}.toml").to_dict()
        for key, table in tables.items():
            merged = isinstance(table, dict) and isinstance(data.get(key), dict)
            data[key] = {**data[key], **table} if merged else table
        return ocp.Model.from_dict({key: table for key, table in data.items() if table is not None})

    return opened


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
