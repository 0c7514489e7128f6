"""Where a model came from, so that an error can name the file, line and key."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ocp.errors import InputError, brief, suggestion
from ocp.formulas.parser import normal_name
from ocp.formulas.templates import Binding, member_name

Key = tuple[str, ...]

STRING_OR_COMMENT = re.compile(r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*''')
_PART = r"""(?:"[^"\n]*"|'[^'\n]*'|[\w-]+)"""
_HEADER = re.compile(rf"\s*\[\[?\s*({_PART}(?:\s*\.\s*{_PART})*)\s*\]")
_ASSIGNMENT = re.compile(rf"\s*({_PART}(?:\s*\.\s*{_PART})*)\s*=")


class ForMember(str):
    """A part of a key that names the member for which an entry is being read, with what each index stands for."""

    binding: Binding

    @staticmethod
    def of(family: str, members: tuple[object, ...], binding: Binding) -> "ForMember":
        found = ForMember(member_name(family, members))
        found.binding = binding
        return found


def binding_of(key: Key) -> Binding:
    return next((part.binding for part in key if isinstance(part, ForMember)), {})


@dataclass(frozen=True)
class Source:
    """`folder` is where the model's data files lie."""

    origin: str
    text: str = ""
    folder: Path | None = None

    def place(self, key: Key) -> str:
        """For example `sir.toml, line 14, [equations] I`."""
        members = [f"for {part}" for part in key if isinstance(part, ForMember)]
        key = tuple(part for part in key if not isinstance(part, ForMember))
        line = self._line(key)
        split = 2 if len(key) > 2 and key[0] in ("pontryagin", "printed") else 1
        label = f"[{'.'.join(key[:split])}] {'.'.join(key[split:])}" if len(key) > 1 else "".join(key)
        return ", ".join(part for part in (self.origin, line and f"line {line}", label, *members) if part)

    def error(self, key: Key, message: str) -> InputError:
        return InputError(f"{self.place(key)}: {message}")

    def table(self, key: Key, raw: object, allowed: Iterable[str] | None = None) -> Mapping[str, Any]:
        """`raw` as a table with no keys but those allowed."""
        if not isinstance(raw, Mapping):
            raise self.error(key, f"expected a table but got {brief(raw)}.")
        known = None if allowed is None else list(allowed)
        for name in raw:
            if known is not None and name not in known:
                raise self.error((*key, name), f"unknown key '{name}'.{suggestion(name, known)}")
        return raw

    def string(self, key: Key, raw: object) -> str:
        if not isinstance(raw, str):
            raise self.error(key, f"expected text in quotes but got {brief(raw)}.")
        return raw

    def _line(self, key: Key) -> int:
        """The line that defines the longest leading part of the key. tomllib keeps no positions."""
        wanted = tuple(map(normal_name, key))
        best, found = 0, 0
        table: Key = ()
        # What looks like a key inside a text of several lines is none.
        text = STRING_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n") or found[0], self.text)
        for number, line in enumerate(text.split("\n"), 1):
            if header := _HEADER.match(line):
                path = table = _parts(header[1])
            elif assignment := _ASSIGNMENT.match(line):
                path = table + _parts(assignment[1])
            else:
                continue
            shared = min(len(path), len(wanted))
            if shared > best and path[:shared] == wanted[:shared]:
                best, found = shared, number
        return found


def _parts(dotted: str) -> Key:
    return tuple(normal_name(part.strip("\"'")) for part in re.findall(_PART, dotted))
