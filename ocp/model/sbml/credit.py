"""What an SBML model says about itself: its title, authors, references, notes and unit of time."""

import html
import math
import re
from dataclasses import dataclass
from typing import Any

import libsbml

_DAY = 86_400
_TIME_UNITS = {1: "second", 60: "minute", 3600: "hour", _DAY: "day", 7 * _DAY: "week", 365 * _DAY: "year"}
# Wide enough for a year of 365.25 days.
_UNIT_TOLERANCE = 1e-3
_QUALIFIERS = {libsbml.BQM_IS: "Published as", libsbml.BQM_IS_DESCRIBED_BY: "Described in"}


@dataclass(frozen=True)
class Credit:
    title: str
    source: str
    time_unit: str
    notes: list[str]


def read_credit(model: Any, file_name: str) -> Credit:
    title = model.getName() or model.getId()
    sentences = [f"Converted from the SBML file {file_name}"]
    for qualifier, words in _QUALIFIERS.items():
        if addresses := _resources(model, qualifier):
            sentences.append(f"{words} {', '.join(addresses)}")
    if authors := _authors(model):
        sentences.append(f"Encoded by {', '.join(authors)}")
    return Credit(title, ". ".join(sentences), _time_unit(model), _paragraphs(model.getNotesString()))


def _resources(model: Any, qualifier: int) -> list[str]:
    found: list[str] = []
    for term in map(model.getCVTerm, range(model.getNumCVTerms())):
        # Some tools cite the paper under the biological qualifier of the same name.
        cites = term.getBiologicalQualifierType() == libsbml.BQB_IS_DESCRIBED_BY
        if (libsbml.BQM_IS_DESCRIBED_BY if cites else term.getModelQualifierType()) == qualifier:
            found += map(term.getResourceURI, range(term.getNumResources()))
    return list(dict.fromkeys(found))


def _authors(model: Any) -> list[str]:
    history = model.getModelHistory()
    creators = map(history.getCreator, range(history.getNumCreators())) if history else ()
    full_names = (f"{creator.getGivenName()} {creator.getFamilyName()}".strip() for creator in creators)
    return list(dict.fromkeys(filter(None, full_names)))


def _time_unit(model: Any) -> str:
    identifier = model.getTimeUnits() or "time"
    definition = model.getUnitDefinition(identifier)
    if definition is None:
        return "second" if identifier == "second" else ""
    unit = definition.getUnit(0)
    if definition.getNumUnits() != 1 or not unit.isSecond() or unit.getExponentAsDouble() != 1:
        return ""
    seconds = float(f"1e{unit.getScale()}") * unit.getMultiplier()
    known = (name for length, name in _TIME_UNITS.items() if math.isclose(seconds, length, rel_tol=_UNIT_TOLERANCE))
    return next(known, f"{seconds:g} s")


def _paragraphs(xhtml: str) -> list[str]:
    blocks = re.split(r"</(?:p|div|li|tr|pre|h\d)>", xhtml)
    paragraphs = (html.unescape(re.sub(r"<[^<>]*>", "", block)).strip() for block in blocks)
    return [paragraph for paragraph in paragraphs if paragraph]
