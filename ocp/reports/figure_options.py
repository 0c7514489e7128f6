"""How figures are written."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

from ocp.errors import InputError

FORMATS = ("png", "pdf", "svg")
DPI = 150
# Below the first no label can be read. Above the second one figure takes a gigabyte to draw.
LEAST_DPI, MOST_DPI = 50, 1200


@dataclass(frozen=True)
class FigureOptions:
    """With `stamp`, each figure names the model's assumed values."""

    formats: tuple[str, ...] = ("png",)
    dpi: int = DPI
    stamp: bool = True


USUAL = FigureOptions()


def figure_options(formats: str | Sequence[str] = (), dpi: int = DPI, stamp: bool = True) -> FigureOptions:
    given = ",".join([formats] if isinstance(formats, str) else formats).lower().replace(",", " ").split()
    for name in given:
        if name not in FORMATS:
            raise InputError(f"Unknown figure format '{name}'. Choose from {', '.join(FORMATS)}.")
    if not isinstance(dpi, Integral) or not LEAST_DPI <= int(dpi) <= MOST_DPI:
        raise InputError(f"dpi must be a whole number from {LEAST_DPI} to {MOST_DPI:,}, not {dpi!r}.")
    return FigureOptions(tuple(dict.fromkeys(["png", *given])), int(dpi), stamp)
