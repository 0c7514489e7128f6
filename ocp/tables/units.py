"""Units as tables and model files write them: `1/day`, `d⁻¹`, `per 1000 people per year`, `%`."""

import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

DAYS = {
    "second": 1 / 86400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1.0, "week": 7.0, "fortnight": 14.0,
    "month": 365 / 12, "quarter": 365 / 4, "year": 365.0,
}  # fmt: skip
_OTHER_SPELLINGS = {
    "second": "sec secs",
    "minute": "min mins",
    "hour": "h hr hrs hora horas heure heures stunde stunden",
    "day": "d dia dias jour jours tag tage giorno giorni hari",
    "week": "wk wks semana semanas semaine semaines woche wochen settimana minggu",
    "month": "mo mes meses mois monat monate mese mesi bulan",
    "year": "y yr yrs annum ano anos an ans annee annees jahr jahre anno anni tahun",
}
TIME_WORDS = {spelling: unit for unit in DAYS for spelling in (unit, f"{unit}s")} | {
    spelling: unit for unit, spellings in _OTHER_SPELLINGS.items() for spelling in spellings.split()
}
_PHRASES = {
    r"per ?cent(age)?\b|\bpct\b": "%", r"‰|per mille\b": "/1000", r"\$|\bdollars?\b": " usd ",
    r"\bhourly\b": "/hour", r"\bdaily\b": "/day", r"\bweekly\b": "/week", r"\bmonthly\b": "/month",
    r"\b(yearly|annual(ly)?)\b|\bp\.a\.": "/year", r"\b(per|por|par|pro)\b": "/", r"(?<=\d)[ ,.'](?=000)": "",
    r"(?<=\d)k\b": "000", r"'000s?|\b000s?\b": "1000",
    r"\b(persons?|individuals?|humans?|hosts?|inhabitants?|population)\b": "people",
}  # fmt: skip
_MULTIPLES = {"%": 0.01, "hundred": 1e2, "thousand": 1e3, "million": 1e6, "billion": 1e9}
_FILLERS = re.compile(
    r"x|in|of|the|capita|rate|units?|number|none|na|n|a|dimensionless|unitless|share|fraction|proportion|probability"
)
_TOKEN = re.compile(r"(/|%|\d+(?:\.\d+)?(?:e[-+]?\d+)?|[^\W\d_]+)(?:(?: ?\^ ?[({]?|(?=-\d\b))([-+]?\d{1,2})\b)?")
# Longer text is prose, and could overflow the scale.
_LONGEST = 80


@dataclass(frozen=True)
class Unit:
    """`scale` times `days` times day^`time_power` times the `words`, which name what is counted, with their powers."""

    scale: float = 1.0
    days: float = 1.0
    time_power: int = 0
    words: frozenset[tuple[str, int]] = frozenset()
    percent: bool = False

    @property
    def is_measure(self) -> bool:
        """Whether it says something that could change a value."""
        return self.time_power != 0 or self.scale != 1


def read_unit(text: str, time_unit: str = "") -> Unit:
    """Everything after the first `/` or `per` divides. The word `time` stands for `time_unit`."""
    scale, days, time_power, dividing = 1.0, 1.0, 0, False
    words: Counter[str] = Counter()
    tokens = _TOKEN.findall(_plain(text[:_LONGEST]))
    for (token, exponent), (following, _) in zip(tokens, [*tokens[1:], ("", "")], strict=False):
        power = int(exponent or 1)
        # Nobody means a double negative by "per day^-1".
        power = -abs(power) if dividing and token != "%" else power
        token = time_unit.casefold() if token == "time" and time_unit else token
        if token == "/":
            dividing = True
        elif token in TIME_WORDS:
            days, time_power = days * _raised(DAYS[TIME_WORDS[token]], power), time_power + power
        elif token.removesuffix("s") in _MULTIPLES:
            scale *= _raised(_MULTIPLES[token.removesuffix("s")], power)
        elif re.match("[0-9]", token):
            # Other numbers are no multiples, such as the year in "2020 USD".
            if re.fullmatch(r"10*|0\.0*1|1e[-+]?\d\d?", token) or (dividing and following in TIME_WORDS):
                scale *= _raised(float(token), power)
        elif not _FILLERS.fullmatch(token):
            words[re.sub("(?<=o)es$|s$", "", token)] += power
    counted = frozenset((word, power) for word, power in words.items() if word and power)
    return Unit(scale, days, time_power, counted, ("%", "") in tokens)


def is_label(text: str) -> bool:
    """Whether the brackets of a heading only number something, as `year 1`, `Table 10` and `n = 100` do."""
    return bool(re.search(r"(?i)\b(?!(?:per|in|x|usd)\b|x\d)[a-z]+[ =.]*\d|^\d+$", text)) and "/" not in text


def _raised(base: float, power: int) -> float:
    """NaN for what is out of range, so that no value can be converted by it."""
    return base**power if base > 0 and abs(power * math.log10(base)) < 100 else math.nan


def _plain(text: str) -> str:
    text = re.sub("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", r"^\g<0>", text).replace("**", "^")
    text = re.sub(r"^\$(.*)\$$|\$(?=\^)|(?<=\})\$|\\(?:text|mathrm)", lambda found: found[1] or "", text)
    text = "".join(letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    text = re.sub("[−–‐]", "-", text.casefold()).replace("⁄", "/").replace("}^", "^")
    # A power after brackets, as in (person day)^-1, is a division by all that they hold.
    text = re.sub(r"\(([^()]*)\) ?\^? ?[({]?-1[)}]?", r"/\1", text)
    for pattern, meaning in _PHRASES.items():
        text = re.sub(pattern, meaning, text)
    return text
