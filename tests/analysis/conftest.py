from pathlib import Path

import pytest

import ocp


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
