"""Where a model came from, so that an error can name the file, line and key."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from ocp.errors import InputError, brief, suggestion
from ocp.formulas.parser import normal_name

Key = tuple[str, ...]

_PART = r"""(?:"[^"\n]*"|'[^'\n]*'|[\w-]+)"""
_HEADER = re.compile(rf"\s*\[\[?\s*({_PART}(?:\s*\.\s*{_PART})*)\s*\]")
_ASSIGNMENT = re.compile(rf"\s*({_PART}(?:\s*\.\s*{_PART})*)\s*=")


@dataclass(frozen=True)
class Source:
    origin: str
    text: str = ""

    def place(self, key: Key) -> str:
        """For example `sir.toml, line 14, [equations] I`."""
        line = self._line(key)
        split = 2 if len(key) > 2 and key[0] in ("pontryagin", "printed") else 1
        label = f"[{'.'.join(key[:split])}] {'.'.join(key[split:])}" if len(key) > 1 else "".join(key)
        return ", ".join(part for part in (self.origin, line and f"line {line}", label) if part)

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
        for number, line in enumerate(self.text.split("\n"), 1):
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
