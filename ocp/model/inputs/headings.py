"""What the heading of a column in a table of parameters says that it holds."""

import re

from ocp.formulas.parser import normal_name
from ocp.formulas.spelling import without_unit

_VALUE = re.compile(r"values?|val|valor|valeur|valore|wert|nilai")
_VALUE_LIKE = re.compile(r"(\w+[ _])?(values?|estimates?)([ _].*|\d+)?|baseline|default|initial")
_CENTRE = re.compile(r"(\w+ )?(mean|median|mode|average)|est|mle|fitted|best( fit)?|base( case)?|central|nominal|50 ?%")
_BOUND = r"min(imum)?|max(imum)?|low(er|est)?|high(er|est)?|upper|lo|hi|lb|ub|lwr|upr|[lu]c[il]"
_STATISTIC = re.compile(
    rf"\b({_BOUND}|range|bounds?|ci|cri|hdi|interval|sd|se|sem|std|stdev|stderr|errors?|deviation|variance|cv|"
    r"[ptzqf] ?val(ue)?s?|pr|prcc|sensitivity|elasticity|rhat|ess)\b|^(p|2 5|97 5|5|95|25|75)$"
)
_LABEL = re.compile(
    r"refs?|references?( no)?|sources?|citations?|cited|study|year|page|no|nr|id|index|row|eq|equation|#"
)
_NAME = re.compile(r"(\w+ )?(s[iyí]mbol|name|nom|par[aáâ]m|variable|state|compartment|coef|quantit|term|input)\w*")
_UNIT = re.compile(r"(\w+ )?(units?|unidad(es)?|unidades?|unités?|unità|einheit(en)?|satuan|dimensions?|uom)( of .*)?")
_PROSE = re.compile(r"descriptions?|definitions?|meaning|notes?|comments?")


def value_rank(heading: object) -> int:
    """How plainly it names the values: 3 for `value`, 2 for `baseline value`, 1 for `mean`, and else 0."""
    if is_statistic(heading):
        return 0
    title = _title(heading)
    return 3 if _VALUE.fullmatch(title) else 2 if _VALUE_LIKE.fullmatch(title) else int(bool(_CENTRE.fullmatch(title)))


def is_statistic(heading: object) -> bool:
    """A bound, an error or a test: a number about the value."""
    bracketed = without_unit(heading)[1].casefold()
    # "Value and range" and "estimate with CI" lead with the value.
    words = re.split(r" (?:and|with) ", _words(heading))[0]
    return bool(_STATISTIC.search(words) or re.fullmatch(rf"({_BOUND})( bound)?", bracketed))


def is_scenario(heading: object) -> bool:
    """`High season`, as against `high` or `high value`."""
    return bool(re.match(r"(low|high) (?!values?|estimates?|bound|limit|end|ci|\d)", _words(heading)))


def is_never_value(heading: object) -> bool:
    return is_statistic(heading) or is_prose(heading) or bool(_LABEL.fullmatch(_words(heading)))


def is_name(heading: object) -> bool:
    return bool(_NAME.fullmatch(_words(heading))) and not value_rank(heading)


def is_unit(heading: object) -> bool:
    return bool(_UNIT.fullmatch(_title(heading)))


def is_prose(heading: object) -> bool:
    return is_unit(heading) or bool(_PROSE.fullmatch(_title(heading)))


def stated_unit(heading: object) -> str:
    """The `per year` of `Value (per year)` or `Value per year`. The level of an interval is no unit."""
    text = re.sub(r"(?i)\d\d ?% ?(c\.?r?\.?i|ui|hdi|hpd|conf|cred|unc|int)\w*|^50 ?%$", "", str(heading))
    name, bracketed = without_unit(text)
    trailing = re.search(r"(?i)(\bper |\bin |/|%|[×x] ?10).*", name.replace("_", " "))
    return f"{trailing[0] if trailing else ''} {bracketed}".strip()


def _title(heading: object) -> str:
    return " ".join(normal_name(without_unit(heading)[0]).casefold().split()).rstrip(":*")


def _words(heading: object) -> str:
    return " ".join(re.findall(r"[^\W_]+|#", _title(heading)))
