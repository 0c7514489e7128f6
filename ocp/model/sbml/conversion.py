"""The steps from an SBML file to a model file."""

import logging
import tomllib
from pathlib import Path

from ocp import input_sizes
from ocp.errors import InputError
from ocp.formulas.expression import COMPARISONS, names, walk
from ocp.model.model import build
from ocp.model.sbml.constants import separate_constants
from ocp.model.sbml.document import Refusal, read_document
from ocp.model.sbml.events import replace_events
from ocp.model.sbml.system import System
from ocp.model.sbml.writing import model_file
from ocp.model.source import Source

_log = logging.getLogger(__name__)


def convert(path: Path) -> str:
    """The text of a model file that loads, and has the dynamics of this SBML file. Whatever it omits is logged."""
    try:
        system, text = _converted(path)
    except Refusal as refusal:
        raise InputError(f"{path}{', ' if str(refusal).startswith('line ') else ': '}{refusal}.") from None
    except RecursionError:
        raise InputError(f"{path}: its functions or conditions are nested too deeply.") from None
    if len(text.encode()) > input_sizes.FILE_BYTES:
        raise InputError(f"{path}: as a model file it is larger than the limit of {input_sizes.FILE_BYTES:,} bytes.")
    build(tomllib.loads(text), path.stem, Source(f"{path}, as a model file"))
    for omission in system.omissions:
        _log.warning("%s, %s.", path, omission)
    return text


def _converted(path: Path) -> tuple[System, str]:
    document = read_document(path)
    # These import libSBML, and read_document has by now said what to do if it is missing.
    from ocp.model.sbml.credit import read_credit
    from ocp.model.sbml.elements import read_system

    system = read_system(document.getModel())
    if not system.states():
        raise Refusal("nothing in it changes by a reaction or a rate rule, so the model has no states")
    separate_constants(system)
    replace_events(system)
    _refuse_conditions_on_states(system)
    return system, model_file(system, read_credit(document.getModel(), path.name))


def _refuse_conditions_on_states(system: System) -> None:
    states = set(system.states())
    moving = system.dependents(states)
    for variable in system.variables.values():
        comparisons = [part for part in walk(variable.formulas()) if part.op in COMPARISONS]
        for name in sorted(names(*comparisons) & moving):
            cause = f"the state '{name}'" if name in states else f"'{name}', which follows the states"
            raise Refusal(
                f"{variable.formula_place}: a piecewise or a condition depends on {cause}. "
                "Only conditions on time and parameters are supported"
            )
