"""The `[series]` table: functions of time that are given as points."""

from itertools import pairwise

from ocp import input_sizes
from ocp.errors import brief
from ocp.model.parts import Series
from ocp.model.reading.scope import Scope
from ocp.model.source import Key

_KEYS = ("times", "values", "between", "repeat", "description", "unit")


def read_series(scope: Scope, key: Key, raw: object, end: float) -> Series:
    source = scope.source
    entry = source.table(key, raw, (*_KEYS, "file", "column", "time"))
    if entry.get("between") not in ("linear", "steps"):
        raise source.error(key, 'say how it runs between its points: between = "linear" or between = "steps".')
    given = entry.get("times"), entry.get("values")
    if not (isinstance(given[0], list) and isinstance(given[1], list) and 0 < len(given[0]) == len(given[1])):
        raise source.error(key, "give a file, or the lists `times` and `values` with one value for each time.")
    repeat = scope.fixed_number((*key, "repeat"), entry["repeat"]) if "repeat" in entry else None
    if repeat is not None and repeat <= 0:
        raise source.error((*key, "repeat"), f"expected a positive length of time but got {brief(entry['repeat'])}.")
    if len(given[0]) * max(end / (repeat or end), 1) > input_sizes.SERIES_POINTS:
        raise source.error(key, f"with its repeats, this has more than {input_sizes.SERIES_POINTS:,} points.")
    times = [scope.time((*key, "times"), time, fixed=True) for time in given[0]]
    values = [scope.fixed_number((*key, "values"), value) for value in given[1]]
    for before, after in pairwise(times):
        if after <= before:
            raise source.error(key, f"the times must rise, but {after:g} comes after {before:g}.")
    if repeat and times[-1] - times[0] == repeat and values[-1] == values[0]:
        times, values = times[:-1], values[:-1]
    if repeat and times[-1] - times[0] >= repeat:
        raise source.error(key, f"it repeats after {repeat:g}, but its times span {times[-1] - times[0]:g} already.")
    texts = {name: source.string((*key, name), entry.get(name, "")) for name in ("description", "unit")}
    return Series(tuple(times), tuple(values), entry["between"], repeat, **texts)
