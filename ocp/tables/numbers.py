"""Numbers as people write them in tables. What could be read in two ways is refused."""

import datetime
import logging
import math
import re
import unicodedata
from collections.abc import Iterable

from ocp.errors import InputError, brief
from ocp.formulas.expression import names
from ocp.formulas.numeric import evaluate
from ocp.formulas.parser import FormulaError, parse

_log = logging.getLogger("ocp")

_LOOKALIKES = str.maketrans(
    {**dict.fromkeys("−–‐‑－", "-"), **dict.fromkeys("\xa0\u2009\u202f\u2007", " "), "’": "'", "．": ".", "，": ","}
    | {chr(0xFF10 + digit): str(digit) for digit in range(10)}
)
# The first choice takes in the subscripts of a name such as C[1,2], which are no number.
_DIGITS = re.compile(r"(?<=\w)\[[^\[\]]*\]|(?<![\w.,])(?:[0-9][0-9.,]*|[.,][0-9]+)")
_SPACED = re.compile(r"(?<![\w.,])[1-9][0-9]{0,2}(?:[ '][0-9]{3})+(?![0-9])")
_PLAIN = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_EITHER = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = {
    ".": re.compile(r"[1-9][0-9]{0,2}(?:(?:,[0-9]{2})*|(?:,[0-9]{3})*),[0-9]{3}(?:\.[0-9]*)?"),
    ",": re.compile(r"[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]*)?"),
}
_BOUND = r"[-+]?[0-9.][0-9.,]*?(?:[eE][-+]?[0-9]+|/[0-9.,]+?| ?[xX×] ?10(?:\^[-+]?[0-9]+|⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+))? ?%?"
_WITH_INTERVAL = re.compile(
    r"(?P<value>[-+]?[0-9.][^()\[\]]*?(?<![-+*/^×x·⋅ ])) ?[(\[] ?(?:(?:[0-9]{2} ?% ?)?[A-Za-z][A-Za-z. ]*[:=,]? ?)?"
    rf"(?P<low>{_BOUND}) ?(?:-|—|to|;|, |(?<=[0-9]),(?=[0-9]*\.)) ?(?P<high>{_BOUND}) ?[)\]](?P<percent> ?%)?"
)
# Longer cells hold no value with its interval, and would be slow to match.
_INTERVAL_CHARACTERS = 100
_FRACTION = re.compile(r"(?:(?<![\w.])([0-9]+) ?)?([¼-¾⅐-⅞]|[⁰¹²³⁴⁵⁶⁷⁸⁹]+[⁄/][₀-₉]+)")
_REFUSED = (
    (r"(?<![\w.])0\d+/|/0\d|^\d{1,2}/[0-3]?\d/(\d\d|(19|20)\d\d)$|^(19|20)\d\d/\d\d?/\d\d?$|^\d+-\d+-\d+|"
     r"^\d+[- ][A-Za-z]{3}\b|^[A-Za-z]{3}[- ]\d+$",
     "looks like a date. A spreadsheet turns 1/4 into one: type 0.25, or put brackets in a longer fraction"),
    (r"[x×*·] ?10 ?[-+] ?\d+$|^10-\d+$|[x×] ?10\d\d?$(?<!00)",
     "looks like a power of ten that has lost its superscript. Write it as 4.2e-5 or 4.2 × 10^-5"),
    (r"^-?[\d.]+(e-?\d+)? ?(-|to|±|\+/?-) ?[\d.]+(e-?\d+)?%?$", "looks like a range. Give one number"),
    (r"^#", "is a spreadsheet's error, not a number"),
    (r"^\([\d.]+\)$", "could be negative, as in accounts, or not. Leave out the brackets"),
    (r"\d[·⋅]\d+(?![\d^⁻⁰¹²³⁴⁵⁶⁷⁸⁹]|\*\*)", "could be a decimal or a product. Write . or *"),
)  # fmt: skip


class Percentage(float):
    """A share that its spreadsheet shows as a percentage: 0.3 for 30%."""


class Notation:
    """How one table writes its decimals, judged from those of its cells that can be read in only one way."""

    def __init__(self, cells: Iterable[object], delimiter: str = "") -> None:
        self._marks: set[str] = set()
        for cell in cells:
            if isinstance(cell, str) and not ("." in self._marks and _PLAIN.fullmatch(cell)):
                text = without_interval(cell)
                self._marks.update(mark for found in _DIGITS.finditer(text) if (mark := _mark_of(found)))
        self._delimiter = delimiter

    def number(self, cell: object, place: str) -> float:
        value = self.value(cell, place)
        if isinstance(value, str):
            raise InputError(f"{place}: {brief(cell)} is not a number.")
        return value

    def value(self, cell: object, place: str) -> float | str:
        """The number in a cell, or its text if it is a formula with names."""
        if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
            raise InputError(f"{place}: the cell holds the date or time {cell}. A spreadsheet turns 1/4 into a date.")
        if cell == "":
            raise InputError(f"{place}: the value is missing.")
        if not isinstance(cell, str | float):
            raise InputError(f"{place}: {cell} is not a number.")
        value = cell if isinstance(cell, float) else self._read(cell, place)
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"{place}: {brief(cell)} is not a finite number.")
        return value

    def _read(self, cell: str, place: str) -> float | str:
        if _PLAIN.fullmatch(cell) and (self._marks == {"."} or "." not in cell):
            return float(cell)
        text = _tidied(cell)
        if found := _interval(text):
            return self._estimate(found, cell, place)
        if not re.search(r"\b(min|max)\(", text):
            text = _DIGITS.sub(lambda found: self._with_point(found, cell, place), text)
        if _PLAIN.fullmatch(text):
            return float(text)
        if percent := re.fullmatch(r"([-+]?[0-9.]+) ?%", text):
            return float(f"{percent[1]}e-2")
        text = _with_fractions(text)
        for pattern, reason in _REFUSED:
            if re.search(pattern, text):
                raise InputError(f"{place}: {brief(cell)} {reason}.")
        # As one number, so that 4.2 × 10^-5 is the same float as 4.2e-5.
        power = r"([-+]?[0-9.]+) ?[xX×*·⋅] ?10 ?(?:(?:\^|\*\*) ?[({]?([-+]?[0-9]+)[)}]?|([⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+))"
        if found := re.fullmatch(power, text):
            return float(f"{found[1]}e{found[2] or found[3].translate(str.maketrans('⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹', '+-0123456789'))}")
        try:
            expr = parse(text)
        except FormulaError as error:
            worded = re.search(r"[^\W\d]", text)
            hint = ". Keep units and notes in columns of their own" if worded else f" ({error})"
            raise InputError(f"{place}: {brief(cell)} is not a number{hint}.") from None
        if names(expr):
            return text
        value = float(evaluate([expr], {})[0])
        if re.search(r"(?:[0-9.]{3}|[0-9](?<!10))[⁰¹²³⁴⁵⁶⁷⁸⁹]+$", text):
            _log.warning("%s: %s was read as a power, %g. If it has a footnote mark, remove that.", place, cell, value)
        return value

    def _estimate(self, found: re.Match[str], cell: str, place: str) -> float:
        """The 0.5 of `0.5 (0.3-0.7)`. Outside its interval, it may be the first factor of a product."""
        text = found["value"] + (found["percent"] or "")
        value = self.number(text, place)
        if "%" in found["high"] and "%" not in text:
            raise InputError(f"{place}: in {brief(cell)} only the range is in percent. Give one number.")
        sign = "%" if "%" in text else ""
        low, high = sorted(self.number(found[end].rstrip(" %") + sign, place) for end in ("low", "high"))
        if not low <= value <= high:
            raise InputError(f"{place}: in {brief(cell)} the value lies outside its range. Give one number.")
        return value

    def _with_point(self, found: re.Match[str], cell: str, place: str) -> str:
        digits = found[0]
        if digits.isdigit() or digits.startswith("["):
            return digits
        mark = _mark_of(found)
        if not mark and _EITHER.fullmatch(digits):
            mark = self._usual_mark(digits, cell, place)
        if not mark:
            raise InputError(f"{place}: {brief(cell)} is not a number: its points and commas make no sense.")
        return digits.replace("," if mark == "." else ".", "").replace(",", ".")

    def _usual_mark(self, digits: str, cell: str, place: str) -> str:
        decimal, whole = f"{float(digits.replace(',', '.')):g}", re.sub("[.,]", "", digits)
        if len(self._marks) == 1:
            (mark,) = self._marks
            if mark not in digits:
                _log.warning("%s: %s was read as %s, going by the table's other numbers.", place, digits, whole)
            return mark
        if not self._marks and "." in digits and self._delimiter != ";":
            if self._delimiter != ",":
                _log.warning("%s: %s was read as %s, not as %s.", place, digits, decimal, whole)
            return "."
        raise InputError(f"{place}: {brief(cell)} could be {decimal} or {whole}. Write {whole} or {digits}0.")


def looks_numeric(cell: object) -> bool:
    """Whether a cell is meant as a number, be it readable or not."""
    if not isinstance(cell, str):
        return True
    pattern = r"[-+(.,]*[0-9¼-¾⅐-⅞][-+0-9¼-¾⅐-⅞.,'eExX×·⋅*/⁄^(){}% ⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹₀-₉]*"
    return bool(_PLAIN.fullmatch(cell) or re.fullmatch(pattern, _tidied(cell)))


def is_percentage(cell: object) -> bool:
    """Whether the cell has a percent sign of its own, so that its number is already a share."""
    return isinstance(cell, Percentage) or (isinstance(cell, str) and without_interval(cell).endswith("%"))


def without_interval(cell: str) -> str:
    text = _tidied(cell)
    found = _interval(text)
    return found["value"] + (found["percent"] or "") if found else text


def _interval(text: str) -> re.Match[str] | None:
    return _WITH_INTERVAL.fullmatch(" ".join(text.split())) if len(text) <= _INTERVAL_CHARACTERS else None


def _with_fractions(text: str) -> str:
    """`1½` and `1 1/2` as `(1+1/2)`."""
    if (found := re.fullmatch(r"([-+]?)([0-9]+) ([1-9][0-9]?)[/⁄]([0-9]{1,2})", text)) and int(found[3]) < int(
        found[4]
    ):
        return f"{found[1]}({found[2]}+{found[3]}/{found[4]})"
    return _FRACTION.sub(lambda part: f"({part[1] or 0}+{unicodedata.normalize('NFKC', part[2])})", text)


def _tidied(cell: str) -> str:
    text = re.sub(r"^(-?0)[·⋅](?=\d)", r"\1.", cell.translate(_LOOKALIKES).removeprefix("=").strip())
    return _SPACED.sub(lambda found: re.sub("[ ']", "", found[0]), text)


def _mark_of(found: re.Match[str]) -> str:
    """The decimal mark that these digits imply, or nothing if they imply none."""
    digits = found[0]
    scientific = re.match(r"[eE][-+]?\d| ?[xX×] ?10", found.string[found.end() :])
    if digits.isdigit() or digits.startswith("[") or (_EITHER.fullmatch(digits) and not scientific):
        return ""
    if digits.count(".") + digits.count(",") == 1:
        return "." if "." in digits else ","
    return next((mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(digits)), "")
