"""Opening model files."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from ocp import input_sizes
from ocp.errors import InputError, brief, suggestion
from ocp.model.bundle import bundled, examples
from ocp.model.model import Model, build
from ocp.model.source import STRING_OR_COMMENT, Source
from ocp.tables.text import decode, read_bytes

# Strings and comments come first, so that a key is only ever matched outside them.
_STRING_OR_KEY = re.compile(rf"{STRING_OR_COMMENT.pattern}|(\w+)(?=[^\S\n]*[=.\]])|\w+|([^\S\n\t ])")
# In double quotes, TOML reads the start of \beta, \nu, \rho, \tau or \frac as a control character.
_BEFORE_PROSE = re.compile(r"(title|description|source|unit|assumed|says|reading)\s*=\s*$")
_LATEX_WORDS = "beta|bar|bf|frac|nu|rho|right|tau|theta|times|text|textrm|tilde"
_LATEX = re.compile(
    rf"\\\\|(\\(?:{_LATEX_WORDS})(?![a-zA-Z])|\\(?![btnfr]|u[0-9a-fA-F]{{4}}|U[0-9a-fA-F]{{8}})[a-zA-Z])"
)


def load(model: str | os.PathLike[str] | Model) -> Model:
    """Open a model.

    Args:
        model: The name of a bundled model, or the path of a model file. A Model is returned as it is.
    """
    if isinstance(model, Model):
        return model
    path, shipped = Path(model), bundled() | examples()
    origin = str(path)
    if isinstance(model, str) and model in shipped and not os.path.isfile(path):
        path = shipped[model]
    elif not os.path.lexists(path):
        hint = suggestion(origin, [*shipped, *map(str, Path().glob("*.toml"))])
        raise InputError(f"'{origin}' is neither a file nor a bundled model.{hint}")
    source = Source(origin, decode(read_bytes(path, input_sizes.FILE_BYTES), origin), path.absolute().parent)
    return build(_tables(source), path.stem, source)


def _as_toml(match: re.Match[str]) -> str:
    """TOML 1.0 wants quotes around a key such as β, and plain spaces. It also wants backslashes doubled.

    Nobody who copies from a paper expects that.
    """
    if match[0].startswith('"') and _BEFORE_PROSE.search(match.string, max(match.start() - 40, 0), match.start()):
        return _LATEX.sub(lambda found: f"\\{found[0]}" if found[1] else found[0], match[0])
    if match[2]:
        return " "
    return f'"{match[1]}"' if match[1] and not match[1].isascii() else match[0]


def _tables(source: Source) -> dict[str, Any]:
    text = _STRING_OR_KEY.sub(_as_toml, source.text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise source.error((), "brackets are nested too deeply.") from None
    except ValueError as error:
        reason = re.sub(r" \(at .*\)$", "", str(error))
        lines = source.text.rstrip().split("\n")
        found = re.search(r"at line (\d+)", str(error))
        number = min(int(found[1]), len(lines)) if found else len(lines)
        line = lines[number - 1]
        hint = " Formulas and text go in straight quotes, and decimals take a point." if "=" in line else ""
        if "overwrite" in reason or "twice" in reason:
            hint = " A key or table is given twice."
        raise InputError(f"{source.origin}, line {number}: not valid TOML ({reason}) in {brief(line)}.{hint}") from None
