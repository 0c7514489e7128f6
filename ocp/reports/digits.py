"""Numbers and text as a reader sees them."""

import math
from numbers import Integral, Real

from ocp.printable import printable


def is_number(cell: object) -> bool:
    return isinstance(cell, Real) and not isinstance(cell, bool)


def shown(cell: object, digits: int = 4) -> str:
    """A cell to so many significant digits. Whole digits are never dropped, and None and NaN are blank."""
    if cell is None or cell != cell:
        return ""
    if not isinstance(cell, Real) or isinstance(cell, bool):
        return ("yes" if cell else "no") if type(cell).__name__ == "bool" else printable(str(cell))
    if isinstance(cell, Integral):
        return f"{int(cell):,}"
    value = float(cell) + 0.0
    if value == 0 or math.isinf(value):
        return f"{value:g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if not -4 <= int(exponent) < 12:
        return f"{float(mantissa):.{digits}g}e{int(exponent)}"
    text = f"{value:,.{max(0, digits - 1 - int(exponent))}f}"
    # 0.5 is exact, whereas the zeros of a computed 0.5000 say how well it is known.
    exact = "." in text and abs(float(text.replace(",", "")) - value) <= 1e-14 * abs(value)
    return text.rstrip("0").rstrip(".") if exact else text


def listed(names: list[str] | tuple[str, ...], most: int = 8) -> str:
    """`A, B and C`, or the first few and how many more."""
    parts = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most + 1 else list(names)
    return " and ".join([", ".join(parts[:-1]), parts[-1]]) if len(parts) > 1 else "".join(parts)
