"""The unit that a table gives for a value, against the model's unit for it."""

import logging
import math

from ocp.errors import InputError
from ocp.tables.units import DAYS, TIME_WORDS, Unit, read_unit

_log = logging.getLogger("ocp")


def conversion_factor(given: str, wanted: str, time_unit: str, place: str, *, may_be_share: bool = True) -> float:
    """What a value in the unit `given` is multiplied by. Every conversion, and every doubt, gets a warning.

    `wanted` is blank where the model states no unit. A percentage then becomes a share if it `may_be_share`.
    """
    ours, theirs = read_unit(wanted, time_unit), read_unit(given, time_unit)
    if theirs == ours or not any(letter.isalnum() or letter in "%‰$" for letter in given):
        return 1.0
    if not wanted:
        return _without_model_unit(given, theirs, time_unit, place, may_be_share)
    if theirs.time_power and ours.time_power and theirs.time_power != ours.time_power:
        hint = " For a rate, write 1 over the duration." if theirs.time_power == 1 == -ours.time_power else ""
        raise InputError(f"{place}: the unit '{given}' cannot be converted to the model's, '{wanted}'.{hint}")
    if ours.words and theirs.words != ours.words and theirs.scale < ours.scale == 1:
        raise InputError(f"{place}: '{given}' is a share of some total, but the model's unit is '{wanted}'.")
    same_time = theirs.time_power == ours.time_power
    if not same_time or (theirs.words and ours.words and theirs.words != ours.words):
        _log.warning("%s: the table has '%s' where the model has '%s'. Check the value.", place, given, wanted)
    factor = theirs.scale / ours.scale * (theirs.days / ours.days if same_time else 1)
    if not math.isfinite(factor):
        raise InputError(f"{place}: the unit '{given}' cannot be converted to the model's, '{wanted}'.")
    if math.isclose(factor, 1):
        return 1.0
    _log.warning("%s was converted from '%s' to the model's '%s': %s.", place, given, wanted, _operation(factor))
    return factor


def _without_model_unit(given: str, theirs: Unit, time_unit: str, place: str, may_be_share: bool) -> float:
    """The equations may do their own conversion, as in 1/(365*lifespan), so only a percentage is converted."""
    step = DAYS.get(TIME_WORDS.get(time_unit.casefold(), ""))
    other_time = step is not None and not math.isclose(theirs.days ** (1 / (theirs.time_power or 1)), step)
    as_share = theirs.percent and may_be_share
    if as_share:
        _log.warning("%s is in '%s', and was divided by 100.", place, given)
    if (theirs.time_power and other_time) or not math.isclose(theirs.scale, 0.01 if as_share else 1):
        clock = f", whose time is in the unit '{time_unit}'," if theirs.time_power and other_time else ""
        _log.warning(
            "%s is in '%s', but the model%s gives it no unit to convert to. Check the value, or give it a `unit`.",
            *(place, given, clock),
        )
    return 0.01 if as_share else 1.0


def _operation(factor: float) -> str:
    return f"multiplied by {factor:.6g}" if factor > 1 else f"divided by {1 / factor:.6g}"
