"""Verified optimal controls and policy comparisons for disease models."""

import importlib
import logging
from typing import TYPE_CHECKING, Any

from ocp.errors import InputError, OcpError, SolveError
from ocp.version import __version__

if TYPE_CHECKING:
    from ocp.analysis.analyze import analyze
    from ocp.auditing.audit import audit
    from ocp.model.files import load
    from ocp.model.inputs.parameters import read_parameters
    from ocp.model.model import Model
    from ocp.reports.exports import plot, save
    from ocp.solving.pyomo_access import from_pyomo, to_pyomo
    from ocp.solving.solution import Solution
    from ocp.studies.comparison.compare import compare
    from ocp.studies.fitting.fit import fit
    from ocp.studies.papers.reproduce import reproduce
    from ocp.studies.planning.entry import simulate, solve
    from ocp.studies.scan.scan import scan
    from ocp.studies.sensitivity.sensitivity import sensitivity

# Imported on first use, so that `ocp --help` loads no numerical library.
_HOMES = {
    "Model": "ocp.model.model",
    "Solution": "ocp.solving.solution",
    "analyze": "ocp.analysis.analyze",
    "audit": "ocp.auditing.audit",
    "compare": "ocp.studies.comparison.compare",
    "fit": "ocp.studies.fitting.fit",
    "from_pyomo": "ocp.solving.pyomo_access",
    "load": "ocp.model.files",
    "plot": "ocp.reports.exports",
    "read_parameters": "ocp.model.inputs.parameters",
    "reproduce": "ocp.studies.papers.reproduce",
    "save": "ocp.reports.exports",
    "scan": "ocp.studies.scan.scan",
    "sensitivity": "ocp.studies.sensitivity.sensitivity",
    "simulate": "ocp.studies.planning.entry",
    "solve": "ocp.studies.planning.entry",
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
    "fit",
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
    # Registers the Pyomo solver ocp.ipopt.
    importlib.import_module("ocp.collocation.nlp.plugin")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
