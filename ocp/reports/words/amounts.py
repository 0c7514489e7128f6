"""Amounts as a report prints them: $200 M, 709 deaths, and columns with even digits."""

import math
from collections.abc import Callable, Iterable

from ocp.model.model import Model
from ocp.reports.digits import shown

# An optimum is flat, so its spending and outcomes are known to about this many digits.
DIGITS = 3
_SIGNS = {"usd": "$", "us$": "$", "dollar": "$", "dollars": "$", "eur": "€", "euro": "€", "euros": "€", "gbp": "£"}
_SIGNS |= {"inr": "₹", **{sign: sign for sign in "$€£¥₹"}}
_MULTIPLES = ((1e9, " bn"), (1e6, " M"))
# Beyond these sizes a power of ten is easier to read.
_SMALLEST, _LARGEST = 1e-4, 1e14


def rounded(value: float, digits: int = DIGITS) -> str:
    """74,783 is 74,800 and 3,912,004 is 3.91 M."""
    return even([value], digits)(value)


def even(values: Iterable[float | None], digits: int = DIGITS) -> Callable[[float], str]:
    """The way to print these values in one column: in one multiple, and with the same count of decimals."""
    known = [value for value in values if value is not None and math.isfinite(value)]
    sizes = sorted(abs(_to_digits(value, digits)) for value in known if value)
    if not sizes or not _SMALLEST <= sizes[-1] < _LARGEST:
        return lambda value: shown(_to_digits(value, digits), digits)
    # What is next to nothing beside the largest does not decide how the column looks.
    least = next(size for size in sizes if size >= 1e-2 * sizes[-1])
    # A multiple serves only to drop zeros.
    multiple, suffix = next(
        ((m, s) for m, s in _MULTIPLES if sizes[-1] >= max(m, 10**digits) and least >= m / 20), (1.0, "")
    )
    top, bottom = (math.floor(math.log10(size / multiple)) for size in (sizes[-1], least))
    decimals = max(0, digits - 1 - top, -bottom)
    # 0.5 is exact, whereas the zeros of a computed 0.500 say how well it is known.
    while decimals and all(math.isclose(round(v / multiple, decimals - 1), v / multiple, rel_tol=1e-13) for v in known):
        decimals -= 1

    def text(value: float) -> str:
        if not value or not math.isfinite(value):
            return f"{value + 0.0:g}"
        if round(value / multiple, decimals) == 0:
            return rounded(value, 2)
        # More digits than `digits` are shown only where the column's decimals need them.
        kept = round(value / multiple, decimals) if decimals else _to_digits(value / multiple, digits)
        return f"{kept:,.{decimals}f}{suffix}"

    return text


def money(model: Model, value: float, digits: int = DIGITS) -> str:
    """An amount in the model's unit of cost: $200 M, or 41.2 deaths."""
    text = _signed(model, rounded(value, digits))
    return text if currency_sign(model) else f"{text} {model.cost_unit}".rstrip()


def money_column(model: Model, values: Iterable[float | None], digits: int = DIGITS) -> Callable[[float], str]:
    """As `even`, with the currency's sign. A table's note must give any other unit."""
    text = even(values, digits)
    return lambda value: _signed(model, text(value))


def currency_sign(model: Model) -> str:
    return _SIGNS.get(model.cost_unit.strip().casefold(), "")


def unit_note(model: Model) -> str:
    return f"Costs are in {model.cost_unit}. " if model.cost_unit else ""


def percent(share: float) -> str:
    """Two digits, or as many as keep it from reading as all."""
    digits = next((n for n in range(2, 6) if _to_digits(100 * share, n) != 100), 3)
    return f"{shown(_to_digits(100 * share, digits), digits)} %"


def digits_to_tell_apart(values: Iterable[float], least: int = DIGITS) -> int:
    """The fewest digits at which no two of these different values look alike."""
    distinct = set(values)
    return next((n for n in range(least, 7) if len({_to_digits(v, n) for v in distinct}) == len(distinct)), 7)


def _signed(model: Model, text: str) -> str:
    return f"-{currency_sign(model)}{text[1:]}" if text.startswith("-") else currency_sign(model) + text


def _to_digits(value: float, digits: int) -> float:
    return float(f"{value:.{digits - 1}e}")
