"""Groups, and entries such as "S[age]" that stand for one entry for each member."""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ocp import input_sizes
from ocp.errors import brief, suggestion
from ocp.formulas.parser import NAME, normal_name
from ocp.formulas.templates import member_name
from ocp.model.source import ForMember, Key, Source

Members = tuple[str | int, ...]
# By flat name: the entry's place in the file, and what it holds for that member.
Entries = dict[str, tuple[Key, Any]]

_SUBSCRIPTED = re.compile(r"([^\[\]]+?)\s*\[([^\[\]]+)\]")
_NAMED_INDEX = re.compile(rf"({NAME.pattern})\s+in\s+({NAME.pattern})")
# The key of each table's long form that may hold a list, with one value for each member.
_LISTED = {"parameters": "value", "states": "initial", "series": "values"}


@dataclass(frozen=True)
class Subscript:
    """A whole `group` under the name `index`, or one `member` of it."""

    group: str
    index: str
    member: str | int | None = None


def read_groups(source: Source, table: Mapping[str, Any]) -> dict[str, Members]:
    groups: dict[str, Members] = {}
    for name, raw in table.items():
        key = ("groups", name)
        count = len(raw) if isinstance(raw, list) else raw
        if not NAME.fullmatch(normal_name(name)) or name in ("t", "pi"):
            raise source.error(key, "a group's name has only letters, digits and _, and is neither t nor pi.")
        if type(count) is not int:
            raise source.error(key, f'expected members such as ["child", "adult"], a count or a file: {brief(raw)}.')
        if not 1 <= count <= input_sizes.MEMBERS:
            raise source.error(key, f"a group has from 1 to {input_sizes.MEMBERS:,} members, not {count:,}.")
        members = tuple(_member(source, key, entry) for entry in raw) if isinstance(raw, list) else range(1, count + 1)
        for member in members if len(set(map(str, members))) < count else ():
            if list(map(str, members)).count(str(member)) > 1:
                raise source.error(key, f"the member '{member}' is there twice.")
        groups[normal_name(name)] = tuple(members)
    for name, own in groups.items():
        for clash in groups.keys() & set(own):
            raise source.error(("groups", name), f"'{clash}' is both a member and a group. Rename one.")
    return groups


def _member(source: Source, key: Key, raw: object) -> str | int:
    if type(raw) is int:
        return raw
    member = normal_name(source.string(key, raw)).strip()
    if not member or set(member) & set("[],'\"\n"):
        raise source.error(key, f"a member's name may not be empty or hold brackets, commas or quotes: {brief(raw)}.")
    return member


class Groups:
    """`families` grows as tables are expanded. It gives the groups of each name that takes subscripts."""

    def __init__(self, source: Source, members: dict[str, Members]) -> None:
        self._source, self.members = source, members
        self._by_text = {group: {str(member): member for member in own} for group, own in members.items()}
        self.families: dict[str, tuple[str, ...]] = {}

    def split(self, written: str) -> tuple[str, list[str]]:
        """A name and its subscripts. Without groups no name has any, so an outcome may be called `cases [0-4]`."""
        found = _SUBSCRIPTED.fullmatch(written.strip()) if self.members else None
        if not found:
            return written, []
        return normal_name(found[1]), [normal_name(part).strip().strip("'") for part in found[2].split(",")]

    def declare(self, place: Key, table: Mapping[str, Any]) -> dict[str, tuple[str, ...]]:
        """The groups of each name in a table. An entry for a whole group settles what a member belongs to."""
        shapes: dict[str, tuple[str, ...]] = {}
        split = {written: self.split(written) for written in table}
        for written in sorted(table, key=lambda written: -sum(map(self._is_whole, split[written][1]))):
            name, parts = split[written]
            if parts and name not in shapes:
                shapes[name] = tuple(self._group_of((*place, written), part) for part in parts)
        return shapes

    def count(self, written: str) -> int:
        """For how many members an entry stands."""
        groups = (_NAMED_INDEX.sub(r"\2", part) for part in self.split(written)[1])
        return math.prod(len(self.members.get(group, "?")) for group in groups)

    def expand(
        self, place: Key, table: Mapping[str, Any], shapes: Mapping[str, tuple[str, ...]] | None = None
    ) -> Entries:
        """One entry for each member. Where two cover a member, the one that names it more exactly wins.

        A name without subscripts stands for all its members.
        """
        shapes = self.families if shapes is None else shapes
        chosen: dict[str, dict[Members, tuple[int, Key, Any]]] = {}
        for written, raw in table.items():
            name, parts = self.split(written)
            groups = shapes.get(normal_name(name) if not parts else name, ())
            name = normal_name(name) if groups else written
            key, own = (*place, written), chosen.setdefault(name, {})
            if not groups:
                own[()] = (0, key, raw)
                continue
            subscripts = self.subscripts(key, name, parts or list(groups), groups)
            exactness = sum(subscript.member is not None for subscript in subscripts)
            for members, value in self._values(key, subscripts, raw):
                entry = (exactness, (*key, ForMember.of(name, members, _binding(subscripts, members))), value)
                own[members] = self._more_exact(entry, own[members]) if members in own else entry
        entries: Entries = {}
        for name, own in chosen.items():
            orders = [{member: i for i, member in enumerate(self.members[group])} for group in shapes.get(name, ())]
            for members in sorted(
                own, key=lambda members: [order[m] for order, m in zip(orders, members, strict=False)]
            ):
                entries[member_name(name, members) if members else name] = own[members][1:]
        return entries

    def subscripts(self, key: Key, name: str, parts: list[str], groups: tuple[str, ...]) -> list[Subscript]:
        if len(parts) != len(groups):
            raise self._source.error(key, f"'{name}' is {name}[{', '.join(groups)}] elsewhere.")
        found = []
        for part, group in zip(parts, groups, strict=True):
            named = _NAMED_INDEX.fullmatch(part)
            if (named[2] if named else part) == group:
                found.append(Subscript(group, named[1] if named else group))
            elif part in self._by_text[group]:
                found.append(Subscript(group, group, self._by_text[group][part]))
            else:
                hint = suggestion(part, [group, *self._by_text[group]])
                raise self._source.error(key, f"'{part}' is neither the group '{group}' nor a member of it.{hint}")
        return found

    def _is_whole(self, part: str) -> bool:
        return _NAMED_INDEX.sub(r"\2", part) in self.members

    def _group_of(self, key: Key, part: str) -> str:
        if self._is_whole(part):
            return _NAMED_INDEX.sub(r"\2", part)
        owners = [group for group, members in self._by_text.items() if part in members]
        if len(owners) > 1:
            raise self._source.error(
                key, f"'{part}' is a member of {' and of '.join(owners)}. Add an entry for the group."
            )
        if not owners:
            known = [*self.members, *(member for members in self._by_text.values() for member in members)]
            raise self._source.error(key, f"'{part}' is neither a group nor a member.{suggestion(part, known)}")
        return owners[0]

    def _values(self, key: Key, subscripts: list[Subscript], raw: Any) -> list[tuple[Members, Any]]:
        main = _LISTED.get(key[0])
        listed = raw.get(main) if isinstance(raw, Mapping) else raw
        # A series is a list itself, so only a list of lists has one for each member.
        depth = 1 + (key[0] == "series")
        is_listed = main is not None and _depth(listed) >= depth
        found = []
        choices = [self.members[s.group] if s.member is None else (s.member,) for s in subscripts]
        for picks in itertools.product(*map(enumerate, choices)):
            value = listed
            for subscript, (position, _) in zip(subscripts, picks, strict=True) if is_listed else ():
                if subscript.member is None:
                    count = len(self.members[subscript.group])
                    if not isinstance(value, list) or len(value) != count:
                        wanted = f"a list of {count} values, one for each member of '{subscript.group}'"
                        raise self._source.error(key, f"expected {wanted}, but got {brief(value)}.")
                    value = value[position]
            whole = raw if not is_listed else {**raw, main: value} if isinstance(raw, Mapping) else value
            found.append((tuple(member for _, member in picks), whole))
        return found

    def _more_exact(self, one: tuple[int, Key, Any], other: tuple[int, Key, Any]) -> tuple[int, Key, Any]:
        if one[0] == other[0]:
            raise self._source.error(one[1], f"'{other[1][-2]}' covers this member too. Give it an entry of its own.")
        (exactness, key, raw), (*_, general) = sorted((one, other), key=lambda entry: -entry[0])
        main = _LISTED.get(key[0])
        if main and isinstance(general, Mapping) and not isinstance(raw, Mapping):
            raw = {**{text: general[text] for text in ("description", "unit") if text in general}, main: raw}
        return exactness, key, raw


def _depth(value: object) -> int:
    return 1 + _depth(value[0]) if isinstance(value, list) and value else 0


def _binding(subscripts: list[Subscript], members: Members) -> dict[str, str | int | None]:
    binding: dict[str, str | int | None] = {}
    for subscript, member in zip(subscripts, members, strict=True):
        binding[subscript.index] = None if subscript.index in binding else member
    return binding
