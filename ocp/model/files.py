"""Opening model files."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from ocp import input_sizes
from ocp.errors import InputError, brief, suggestion
from ocp.model.bundle import bundled
from ocp.model.model import Model, build
from ocp.model.source import Source
from ocp.tables.text import decode, read_bytes

# Strings and comments come first, so that a key is only ever matched outside them.
_STRING_OR_KEY = re.compile(
    r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*|(\w+)(?=[^\S\n]*=)|\w+|([^\S\n\t ])'''
)


def load(model: str | os.PathLike[str] | Model) -> Model:
    """Open a model.

    Args:
        model: The name of a bundled model, or the path of a model file. A Model is returned as it is.
    """
    if isinstance(model, Model):
        return model
    path, shipped = Path(model), bundled()
    origin = str(path)
    if isinstance(model, str) and model in shipped and not os.path.isfile(path):
        path = shipped[model]
    elif not os.path.lexists(path):
        hint = suggestion(origin, [*shipped, *map(str, Path().glob("*.toml"))])
        raise InputError(f"'{origin}' is neither a file nor a bundled model.{hint}")
    source = Source(origin, decode(read_bytes(path, input_sizes.FILE_BYTES), origin))
    return build(_tables(source), path.stem, source)


def _as_toml(match: re.Match[str]) -> str:
    """TOML 1.0 wants quotes around a key such as β, and plain spaces. Nobody who copies from a paper expects that."""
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
