"""The values that a scan visits."""

import datetime
import math
import re
from collections.abc import Iterable, Mapping
from numbers import Real

import numpy as np

from ocp import input_sizes
from ocp.errors import InputError, suggestion
from ocp.formulas.expression import names
from ocp.formulas.numeric import evaluate
from ocp.formulas.parser import DATE, FormulaError, normal_name, parse
from ocp.model.model import Model

R0 = "R0"


def read_axes(model: Model, vary: Mapping[str, str | Iterable[float]], via: str | None) -> dict[str, tuple[float, ...]]:
    """The rising values of each name, from numbers or from text: `LOW:HIGH:COUNT`, with `:log` or not, or `1,2,5`."""
    if not isinstance(vary, Mapping) or not 1 <= len(vary) <= 2:
        raise InputError("A scan varies one or two names, each with its values.")
    known = [*model.parameters, *model.states, *model.constraints, "horizon", "budget"]
    known += [family for family in model.families if model.members(family, known)]
    axes = {}
    for given, values in vary.items():
        name = given if given in known else normal_name(given)
        if name == R0 and via is None and name not in known:
            raise InputError(
                "To vary R0, name the parameter that is changed to reach it, with --via (in Python, via=)."
            )
        if name not in (*known, R0):
            raise InputError(f"{model.file.origin}: cannot vary '{name}'.{suggestion(name, [*known, R0])}")
        if name in axes:
            raise InputError(f"'{name}' is varied twice.")
        if isinstance(values, str):
            values = DATE.sub(lambda found: repr(model.time_of(found[0])), values)
        elif isinstance(values, Iterable):
            values = [model.time_of(value) if isinstance(value, datetime.date) else value for value in values]
        axes[name] = tuple(sorted(set(_values(name, values))))
    if via is not None:
        if R0 not in axes:
            raise InputError("--via names the parameter through which R0 is varied, but R0 is not varied.")
        if via not in model.parameters:
            raise InputError(f"{model.file.origin}: '{via}' is not a parameter.{suggestion(via, model.parameters)}")
        if via in axes:
            raise InputError(f"'{via}' cannot both be varied and be set to reach R0.")
    return axes


def _values(name: str, given: str | Iterable[float]) -> list[float]:
    if not isinstance(given, str):
        values = [_number(name, value) for value in (given if isinstance(given, Iterable) else [given])]
        if not values:
            raise InputError(f"There are no values for '{name}'.")
        return values
    if ":" not in given:
        if re.search(r"(^|,)\s*-?\d+,0\d", given):
            raise InputError(f"{name}={given[:60]}: commas separate the values. Write decimals with a point.")
        return [_number(name, part) for part in given.split(",")]
    parts = [part.strip() for part in given.split(":")]
    logarithmic = parts[3:] == ["log"]
    if len(parts) != 3 + logarithmic or not re.fullmatch("[0-9]{1,18}", parts[2]):
        raise InputError(f"{name}={given[:60]}: expected LOW:HIGH:COUNT, where COUNT is the number of points.")
    low, high, count = _number(name, parts[0]), _number(name, parts[1]), int(parts[2])
    if count > input_sizes.SCAN_ROWS or count < 1 + (low != high):
        raise InputError(f"{name}={given[:60]}: the number of points must be from 2 to {input_sizes.SCAN_ROWS:,}.")
    if logarithmic and min(low, high) <= 0:
        raise InputError(f"{name}={given[:60]}: a logarithmic range needs positive ends.")
    low, high = sorted((low, high))
    inner = (np.geomspace if logarithmic else np.linspace)(low, high, count)[1:-1]
    # So that the third point of 0.1:0.5:5 is 0.3, and not 0.30000000000000004.
    noise = 0 if logarithmic else 1e-15 * (high - low)
    return [low, *(float(f"{value:.15g}") if abs(value) > noise else 0.0 for value in inner), high]


def _number(name: str, value: object) -> float:
    if isinstance(value, str):
        try:
            expr = parse(value)
        except FormulaError as error:
            raise InputError(f"The value '{value[:60]}' for {name} is not a number: {error}.") from None
        if not names(expr):
            return float(evaluate([expr], {})[0]) + 0.0
    elif isinstance(value, Real) and math.isfinite(value):
        return float(value) + 0.0
    raise InputError(f"The value {str(value)[:60]!r} for {name} is not a finite number.")
