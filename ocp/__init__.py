"""Verified optimal controls and policy comparisons for disease models."""

import importlib
import logging
from typing import TYPE_CHECKING, Any

from ocp.errors import InputError, OcpError, SolveError
from ocp.version import __version__

if TYPE_CHECKING:
    from ocp.model.files import load
    from ocp.model.model import Model
    from ocp.solving.pyomo_access import from_pyomo, to_pyomo
    from ocp.solving.solution import Solution
    from ocp.solving.solve import simulate, solve

# Imported on first use, so that `ocp --help` loads no numerical library.
_HOMES = {
    "Model": "ocp.model.model",
    "Solution": "ocp.solving.solution",
    "from_pyomo": "ocp.solving.pyomo_access",
    "load": "ocp.model.files",
    "simulate": "ocp.solving.solve",
    "solve": "ocp.solving.solve",
    "to_pyomo": "ocp.solving.pyomo_access",
}

__all__ = [
    "InputError",
    "Model",
    "OcpError",
    "Solution",
    "SolveError",
    "__version__",
    "from_pyomo",
    "load",
    "simulate",
    "solve",
    "to_pyomo",
]

logging.getLogger("ocp").addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ocp' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
