"""run.json: what was computed, from which values, with which versions."""

import math
import platform
from collections.abc import Mapping
from typing import Any

from ocp.reports.document import Document
from ocp.version import __version__

FORMAT = 1
_LIBRARIES = ("pyomo", "casadi", "cyipopt", "scipy", "numpy", "sympy", "matplotlib")


def run_record(document: Document) -> dict[str, Any]:
    from importlib import metadata

    versions = {"ocp": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        for distribution in metadata.distributions(name=library):
            versions.setdefault(library, distribution.version)
    record: dict[str, Any] = {"format": FORMAT, "program": "ocp", "command": document.command}
    if (model := document.model) is not None:
        horizon = [model.horizon.low, model.horizon.high] if model.horizon.free else model.horizon.high
        initial = {name: state.value for name, state in model.states.items()}
        record["model"] = model.name
        record["values"] = {**model.values, **initial, "horizon": horizon}
        record["definition"] = model.to_dict()
    return strict({**record, "options": document.options, "versions": versions})


def strict(value: Any) -> Any:
    """The value in JSON's own types, with null for what is not finite."""
    if isinstance(value, Mapping):
        return {str(key): strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [strict(entry) for entry in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if hasattr(value, "tolist"):
        return strict(value.tolist())
    return value if value is None or isinstance(value, str | int) else str(value)
