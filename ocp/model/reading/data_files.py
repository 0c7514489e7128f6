"""Entries of the form { file = "..." }, replaced by the values in that file. The model then stands alone."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ocp.errors import InputError, brief, suggestion
from ocp.formulas.parser import normal_name
from ocp.model.reading.groups import Groups, Subscript, read_groups
from ocp.model.source import Key, Source
from ocp.tables.cells import Row, Sheet, read_sheet
from ocp.tables.dates import read_dates
from ocp.tables.numbers import Notation, looks_numeric

_FILE_KEYS = ("file", "column", "time")


def with_files_read(data: dict[str, Any], source: Source) -> dict[str, Any]:
    def entries(table: str) -> list[tuple[Key, Mapping[str, Any]]]:
        raw = source.table((table,), data.get(table, {}))
        return [((table, name), entry) for name, entry in raw.items() if isinstance(entry, dict) and "file" in entry]

    for key, entry in entries("groups"):
        table = _Table(source, key, source.table(key, entry, ("file", "column")))
        column = table.column(entry["column"]) if "column" in entry else 0
        data["groups"][key[1]] = list(dict.fromkeys(_label(row[column]) for row in table.rows))
    groups = Groups(source, read_groups(source, data.get("groups", {})))
    for name, main in (("parameters", "value"), ("states", "initial"), ("series", "values")):
        for key, entry in entries(name):
            if main in entry or "times" in entry:
                raise source.error(key, f"give either a file or its {main}, not both.")
            family, parts = groups.split(key[1])
            shape = groups.declare((name,), data[name]).get(family, ())
            whole = [s for s in groups.subscripts(key, family, parts, shape) if s.member is None] if parts else []
            table = _Table(source, key, entry)
            read = _series(table, groups, whole) if name == "series" else {main: _by_member(table, groups, whole)}
            data[name][key[1]] = {**{k: v for k, v in entry.items() if k not in _FILE_KEYS}, **read}
    return data


class _Table:
    """A file with its header in the first row."""

    def __init__(self, source: Source, key: Key, entry: Mapping[str, Any]) -> None:
        self.source, self.key, self.entry = source, key, entry
        try:
            self.sheet: Sheet = read_sheet(_inside(source, key, source.string(key, entry["file"])), _evenness)
        except InputError as error:
            raise error if str(error).startswith(source.place(key)) else self.error(str(error)) from None
        self.header, *self.rows = self.sheet.rows
        if not self.rows:
            raise self.error(f"{self.sheet.origin} has no rows under its header.")
        # R heads no column of row names.
        if all(len(row.cells) == len(self.header.cells) + 1 for row in self.rows):
            self.header = Row(self.header.number, ("", *self.header.cells))
        for row in self.rows:
            if len(row.cells) > len(self.header.cells):
                raise self.error(
                    f"{self.sheet.place(row)} has more cells than the header. Put decimal commas in quotes."
                )

    def error(self, message: str) -> InputError:
        return self.source.error(self.key, message)

    def column(self, wanted: object) -> int:
        titles, name = [_label(cell) for cell in self.header.cells], _label(wanted)
        found = [i for i, title in enumerate(titles) if title == name]
        found = found or [i for i, title in enumerate(titles) if title.casefold() == name.casefold()]
        if len(found) != 1:
            hint = "" if found else suggestion(name, titles)
            raise self.error(f"{self.sheet.origin} has {'more than one' if found else 'no'} column '{name}'.{hint}")
        return found[0]

    def value_column(self, taken: Sequence[int]) -> int:
        if "column" in self.entry:
            return self.column(self.entry["column"])
        others = [i for i in range(len(self.header.cells)) if i not in taken]
        numeric = [i for i in others if any(row[i] != "" and looks_numeric(row[i]) for row in self.rows)]
        if len(numeric) != 1:
            titles = ", ".join(_label(self.header[i]) for i in others[:12])
            raise self.error(
                f'say which column of {self.sheet.origin} holds the values, with column = "...": {titles}.'
            )
        return numeric[0]

    def numbers(self, cells: Iterable[tuple[Row, int]]) -> list[float]:
        cells = list(cells)
        notation = Notation((row[column] for row, column in cells), self.sheet.delimiter)
        try:
            return [notation.number(row[i], f"{self.sheet.place(row)}, {_label(self.header[i])}") for row, i in cells]
        except InputError as error:
            raise self.error(str(error)) from None


def _inside(source: Source, key: Key, name: str) -> str:
    """The path of a file in the model's folder or below it. A stranger's model must not read anything else."""
    if source.folder is None:
        raise source.error(key, "this model has no folder to read a file from. Give Model.from_dict a `folder`.")
    file, mark, sheet = name.rpartition("#") if ".xls" in name.rpartition("#")[0].casefold() else (name, "", "")
    folder, relative = Path(os.path.realpath(source.folder)), file.replace("\\", "/")
    # Even looking at a path such as //host/share would reach another machine.
    plain = not (relative.startswith("/") or ":" in relative or "\0" in relative)
    if not plain or not (path := Path(os.path.realpath(folder / relative))).is_relative_to(folder):
        raise source.error(
            key, f"{brief(name)} is outside the model's folder. Put the file in that folder or below it."
        )
    if not path.is_file():
        raise source.error(key, f"there is no file {brief(name)} in the model's folder.")
    return f"{path}{mark}{sheet}"


def _evenness(rows: Sequence[Row]) -> int:
    """The right delimiter gives the header several cells, and the other rows as many."""
    width = len(rows[0].cells) if rows else 0
    return min(width, 1) + sum(len(row.cells) == width > 1 for row in rows)


def _label(cell: object) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else normal_name(str(cell)).strip()


def _by_member(table: _Table, groups: Groups, whole: list[Subscript]) -> Any:
    """Nested lists. The first columns name the members. A matrix has those of its last group as headings instead."""
    if not whole:
        raise table.error('a file gives one value for each member, so the name needs a group, as in "N[age]".')
    members = [list(map(str, groups.members[subscript.group])) for subscript in whole]
    headings = {_label(cell) for cell in table.header.cells[len(whole) - 1 :]}
    is_matrix = len(whole) > 1 and "column" not in table.entry and not headings.isdisjoint(members[-1])
    labels = range(len(whole) - is_matrix)
    rows: dict[tuple[str, ...], Row] = {}
    for row in table.rows:
        if (earlier := rows.setdefault(tuple(_label(row[i]) for i in labels), row)) is not row:
            raise table.error(f"{table.sheet.place(row)} names the same member as row {earlier.number}.")
    columns = [table.column(member) for member in members[-1]] if is_matrix else [table.value_column(labels)]
    wanted: list[tuple[str, ...]] = [()]
    for own in members[: len(labels)]:
        wanted = [(*before, member) for before in wanted for member in own]
    for missing in (label for label in wanted if label not in rows):
        hint = suggestion(missing[0], dict.fromkeys(label[0] for label in rows))
        raise table.error(f"{table.sheet.origin} has no row that begins with {', '.join(missing)}.{hint}")
    values: list[Any] = table.numbers((rows[label], column) for label in wanted for column in columns)
    for own in members[:0:-1]:
        values = [values[first : first + len(own)] for first in range(0, len(values), len(own))]
    return values


def _series(table: _Table, groups: Groups, whole: list[Subscript]) -> dict[str, Any]:
    """Without a `column`, each member of a group has the column of its own name."""
    clock = table.column(table.entry["time"]) if "time" in table.entry else 0
    try:
        moments = read_dates([row[clock] for row in table.rows], lambda i: table.sheet.place(table.rows[i]))
    except InputError as error:
        raise table.error(str(error)) from None
    times = moments or table.numbers((row, clock) for row in table.rows)
    if len(whole) == 1 and "column" not in table.entry:
        columns = [table.column(member) for member in groups.members[whole[0].group]]
        return {"times": times, "values": [table.numbers((row, i) for row in table.rows) for i in columns]}
    column = table.value_column([clock])
    return {"times": times, "values": table.numbers((row, column) for row in table.rows)}
