"""Opening an SBML file, which is data from a stranger."""

import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

from ocp.errors import InputError
from ocp.tables.text import decode, read_bytes

# Annotations make an SBML file some twenty times as large as its model file.
FILE_BYTES = 20_000_000
# libSBML recurses over nested elements and over the terms of a sum, and crashes where the stack runs out.
DEPTH = 200
FORMULA_ELEMENTS = 10_000

_DECLARATION = re.compile(r"\A\s*<\?xml\s[^>]*\?>")
_DRAWING_PACKAGE = re.compile(r"package '(layout|render)")


class Refusal(Exception):
    """Why a file cannot be converted, and where in it. The caller adds the file's name."""


def place(element: Any) -> str:
    """For example `line 14, reaction 'infection'`."""
    kind = re.sub("[A-Z]", lambda capital: f" {capital[0].lower()}", element.getElementName())
    name = element.getVariable() if hasattr(element, "getVariable") else element.getId()
    return f"line {element.getLine()}, {kind}" + (f" '{name}'" if name else "")


def read_document(path: Path) -> Any:
    """The libSBML document. It owns its model's elements, so keep it for as long as they are in use."""
    try:
        import libsbml
    except ImportError:
        raise InputError("Reading SBML needs python-libsbml. Install it with: pip install python-libsbml") from None

    # Both parsers get the same UTF-8, so that no declared encoding can hide from the first what the second reads.
    text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), decode(read_bytes(path, FILE_BYTES), str(path)))
    text = f'<?xml version="1.0" encoding="UTF-8"?>{text}'
    _screen(text)
    document = libsbml.readSBMLFromString(text)
    if document.getLevel() == 1:
        raise Refusal("SBML Level 1 is not supported. Save the model as Level 2 or 3")
    for error in map(document.getError, range(document.getNumErrors())):
        is_serious = error.isError() or error.isFatal()
        is_drawing = error.getPackage() in ("layout", "render") or _DRAWING_PACKAGE.search(error.getMessage())
        if is_serious and not is_drawing:
            detail = " ".join(error.getMessage().strip().split("\n")[-1].split())[:300].rstrip(".")
            raise Refusal(f"line {error.getLine()}: not valid SBML ({error.getShortMessage()}): {detail}")
    if document.getModel() is None:
        raise Refusal("the file holds no model")
    return document


def _screen(text: str) -> None:
    """Refuse what libSBML must not see. Entities and outside files can be declared only in a DOCTYPE."""
    parser = expat.ParserCreate(namespace_separator=" ")
    depth = formula_elements = 0

    def refusal(cause: str) -> Refusal:
        return Refusal(f"line {parser.CurrentLineNumber}: {cause}")

    def doctype(*_: object) -> None:
        raise refusal("a DOCTYPE is not allowed, since it can declare entities. SBML needs none: remove it")

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, formula_elements
        namespace, _, name = tag.rpartition(" ")
        if depth == 0:
            if name != "sbml":
                raise refusal(f"this is not SBML: it begins with <{name[:40]}>, not <sbml>")
            for key, value in attributes.items():
                if key.endswith(" required") and value.strip() in ("true", "1"):
                    package = re.sub(r".*/(\w+)/version\d+$", r"\1", key.removesuffix(" required"))
                    raise refusal(f"the SBML package '{package[:80]}' is not supported")
        depth += 1
        if depth > DEPTH:
            raise refusal(f"elements are nested more than {DEPTH} deep")
        if namespace.endswith("MathML"):
            formula_elements = 0 if name == "math" else formula_elements + 1
        if formula_elements > FORMULA_ELEMENTS:
            raise refusal(f"a formula has more than {FORMULA_ELEMENTS:,} elements")

    def end(_: str) -> None:
        nonlocal depth
        depth -= 1

    parser.StartDoctypeDeclHandler = doctype
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise Refusal(f"line {error.lineno}: not valid XML ({expat.ErrorString(error.code)})") from None
