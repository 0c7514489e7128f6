"""A program that was written against a release keeps working. Each JSON file here lists one release's API."""

import inspect
import json
from functools import cache, reduce
from pathlib import Path

import pytest

import ocp
from ocp.cli.app import app

HERE = Path(__file__).parent
RELEASES = [json.loads(path.read_text()) for path in sorted(HERE.glob("*.json"))]
each_release = pytest.mark.parametrize("release", RELEASES)


@cache
def results():
    model = ocp.load(HERE / "model.toml")
    return {
        "model": model,
        "solve": ocp.solve(model),
        "compare": ocp.compare(model),
        "scan": ocp.scan(model, {"beta": [0.4, 0.5]}),
        "analyze": ocp.analyze(model, time_limit=0),
        "sensitivity": ocp.sensitivity(model, ["beta", "gamma"], ["I"], samples=20),
        "audit": ocp.audit(model, time_limit=0),
    }


def key_paths(value, prefix=""):
    if isinstance(value, dict):
        return [path for key, entry in value.items() for path in [prefix + key, *key_paths(entry, f"{prefix}{key}.")]]
    return key_paths(value[0], prefix) if isinstance(value, list) and value else []


@each_release
def test_every_released_call_still_means_the_same(release):
    assert set(release["names"]) <= set(ocp.__all__)
    for name, released in release["signatures"].items():
        parameters = inspect.signature(reduce(getattr, name.split("."), ocp)).parameters.values()
        now = [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters]
        positional = [entry for entry in released if entry[1].startswith("POSITIONAL")]
        assert now[: len(positional)] == positional, name
        assert all(entry in now for entry in released), name
        assert all(entry[2] is not None for entry in now if entry not in released), name


@each_release
def test_every_released_flag_is_still_taken(release):
    for command, flags in release["flags"].items():
        assert set(flags) <= {flag for p in app.commands[command].params for flag in p.opts + p.secondary_opts}


@each_release
def test_results_keep_their_keys_and_attributes(release):
    for name, paths in release["keys"].items():
        assert set(paths) <= set(key_paths(results()[name].to_dict())), name
    for name, attributes in release["attributes"].items():
        assert set(attributes) <= set(dir(results()[name])), name


@pytest.mark.parametrize("name", [name for name in ocp.__all__ if inspect.isfunction(getattr(ocp, name))])
def test_help_documents_every_argument(name):
    function = getattr(ocp, name)
    listed = [line.strip().split(":")[0] for line in function.__doc__.split("Args:")[1].splitlines()]
    assert set(inspect.signature(function).parameters) <= {name for line in listed for name in line.split(", ")}
