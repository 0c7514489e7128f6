"""A model's names as a table may spell them: `β1`, `beta_1`, `Beta1` and `$\\beta_{1}$` for `beta1`."""

import re
import unicodedata
from collections.abc import Callable, Iterable

from ocp.formulas.parser import normal_name

_LETTERS = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi"
GREEK = {
    spelling: unicodedata.lookup(f"GREEK {case} LETTER {name.replace('lambda', 'lamda').upper()}")
    for name in [*_LETTERS.split(), "psi", "omega"]
    for spelling, case in ((name, "SMALL"), (name.capitalize(), "CAPITAL"))
}
_SPELLED = str.maketrans({letter: name for name, letter in GREEK.items()} | {"∧": "Lambda", "∆": "Delta"})


def _exact(name: str) -> str:
    """`C['0–4', adult]` as `C[0-4,adult]`."""
    name = normal_name(name)
    if not (found := re.fullmatch(r"([^\[\]]+)\[(.*)\]", name)):
        return name
    members = (re.sub("[−–‐]", "-", member).strip().strip("'\"‘’“”").strip() for member in found[2].split(","))
    return f"{found[1].rstrip()}[{','.join(members)}]"


def _spelled(name: str) -> str:
    return _exact(name).translate(_SPELLED)


def _bare(name: str) -> str:
    return re.sub(r"[\s_${}\\]", "", _spelled(name))


# From the strictest likeness to the loosest.
_LIKENESSES: tuple[Callable[[str], str], ...] = (
    normal_name,
    _exact,
    _spelled,
    _bare,
    lambda name: _bare(name).casefold(),
)


class Names:
    def __init__(self, names: Iterable[str]) -> None:
        self.names = list(dict.fromkeys(names))
        self._by_likeness: list[dict[str, list[str]]] = [{} for _ in _LIKENESSES]
        for likeness, found in zip(_LIKENESSES, self._by_likeness, strict=True):
            for name in self.names:
                found.setdefault(likeness(name), []).append(name)

    def matching(self, cell: object) -> list[str]:
        """The names that fit the cell, at the strictest likeness at which any does."""
        if not isinstance(cell, str) or not 0 < len(cell) <= 200:
            return []
        # Greek Windows saves β as the byte that Western Windows, by which we decode, shows as â.
        greek = cell.encode("cp1252", "replace").decode("cp1253", "replace")
        for text in dict.fromkeys((cell, greek)):
            for likeness, found in zip(_LIKENESSES, self._by_likeness, strict=True):
                if names := found.get(likeness(text)):
                    return names
        return []


def without_unit(cell: object) -> tuple[str, str]:
    """`time (days)` as `time` and `days`, and `v[old] (1/day)` as `v[old]` and `1/day`.

    Callers look for the whole cell among their names first, since `v[old]` and `t[days]` have the same form.
    """
    text = cell if isinstance(cell, str) else ""
    found = re.fullmatch(r"([^(\[]+(?:\[[^\[\]]*\]\s*)?)[(\[](.*)[)\]]", text, re.DOTALL)
    return (found[1].strip(), found[2].strip()) if found else (text, "")
