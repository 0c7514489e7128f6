"""Verified optimal controls and policy comparisons for disease models."""

import importlib
import logging
import sys
from typing import TYPE_CHECKING, Any

from ocp.errors import InputError, OcpError, SolveError
from ocp.version import __version__

if TYPE_CHECKING:
    from ocp.analysis.analyze import analyze
    from ocp.analysis.audit import audit
    from ocp.inputs.parameters import read_parameters
    from ocp.model.files import load
    from ocp.model.model import Model
    from ocp.reports.exports import plot, save
    from ocp.solving.pyomo_access import from_pyomo, to_pyomo
    from ocp.solving.solution import Solution
    from ocp.solving.solve import simulate, solve
    from ocp.studies.compare import compare
    from ocp.studies.reproduce import reproduce
    from ocp.studies.scan import scan
    from ocp.studies.sensitivity import sensitivity

# Imported on first use, so that `ocp --help` loads no numerical library.
_HOMES = {
    "Model": "ocp.model.model",
    "Solution": "ocp.solving.solution",
    "analyze": "ocp.analysis.analyze",
    "audit": "ocp.analysis.audit",
    "compare": "ocp.studies.compare",
    "from_pyomo": "ocp.solving.pyomo_access",
    "load": "ocp.model.files",
    "plot": "ocp.reports.exports",
    "read_parameters": "ocp.inputs.parameters",
    "reproduce": "ocp.studies.reproduce",
    "save": "ocp.reports.exports",
    "scan": "ocp.studies.scan",
    "sensitivity": "ocp.studies.sensitivity",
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
    "analyze",
    "audit",
    "compare",
    "from_pyomo",
    "load",
    "plot",
    "read_parameters",
    "reproduce",
    "save",
    "scan",
    "sensitivity",
    "simulate",
    "solve",
    "to_pyomo",
]

logging.getLogger("ocp").addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ocp' has no attribute {name!r}")
    if "pyomo.opt" in sys.modules:
        # Registers the solver ocp.ipopt for a program that uses Pyomo, at no cost to one that does not.
        importlib.import_module("ocp.collocation.program")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
