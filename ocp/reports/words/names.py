"""A model's names in words: its descriptions where it has them, and its symbols where it has none."""

import re
from typing import Any

from ocp.formulas.spelling import GREEK
from ocp.model.model import Model
from ocp.reports.digits import listed, shown

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_PEOPLE = ("people", "persons", "person", "individuals")


def greek(name: str) -> str:
    """`beta1` as β₁ and `mu_v` as μ_v."""
    found = re.fullmatch(r"([A-Za-z]+)(?:_?(\d+))?([_\[].*)?", name)
    if not found or found[1] not in GREEK:
        return name
    return GREEK[found[1]] + (found[2] or "").translate(_SUBSCRIPTS) + (found[3] or "")


def entry_of(model: Model, name: str) -> Any:
    """What has the description and unit of a name, or of a family's first member. None for an unknown name."""
    tables: Any = (model.states, model.controls, model.parameters, model.definitions, model.series, model.outcomes)
    return next((table[members[0]] for table in tables if (members := model.members(name, table))), None)


def described(model: Model, name: str, entry: Any = None) -> str:
    """For example `vaccination (old)` for `v[old]`."""
    entry = entry or entry_of(model, name)
    if entry is None or not entry.description:
        return name.replace("_", " ") if re.fullmatch(r"[^\W\d_]{3,}(_[^\W\d_]{2,})+", name) else name
    member = name.partition("[")[2].removesuffix("]") if model.groups else ""
    return entry.description + (f" ({member})" if member else "")


def outcome_words(model: Model, name: str) -> str:
    """What follows a count of an outcome, or of the burden."""
    members = model.members(name, model.outcomes)
    if not members:
        return f"{model.cost_unit} of burden" if model.cost_unit else "units of burden"
    outcome = model.outcomes[members[0]]
    words, unit = described(model, name, outcome), outcome.unit
    is_implied = not unit or unit in _PEOPLE or unit.casefold().removesuffix("s") in words.casefold()
    return words if is_implied else f"{words} ({unit})"


def one_unit(model: Model, name: str) -> str:
    """One of an outcome, as in "for each infection averted"."""
    if name not in model.outcomes:
        return "unit of burden"
    if re.fullmatch(r"[^\W\d_]{3,}(?<![sui])(?<!ie)s", name):
        return name[:-1]
    unit = model.outcomes[name].unit
    return unit.removesuffix("s") if unit and unit not in _PEOPLE else f"unit of {described(model, name)}"


def policy_label(name: str) -> str:
    """A policy in a table or a legend."""
    return "doing nothing" if name == "none" else name


def policy_words(model: Model, name: str) -> str:
    """A policy in a sentence."""
    if name == "none":
        return "doing nothing"
    if name in model.policies:
        return f"policy {name}" if len(name) <= 2 else f"“{name}”"
    if name in ("all", "schedule"):
        return {"all": "using every measure", "schedule": "the schedule"}[name]
    return f"using {measures(model, name)}"


def policy_with_contents(model: Model, name: str) -> str:
    """As `policy_words`, and what the policy is, if its name does not say."""
    if name not in model.policies or not (model.policies[name].description or len(name) <= 2):
        return policy_words(model, name)
    return f"{policy_words(model, name)} ({model.policies[name].description or measures(model, name)})"


def measures(model: Model, name: str) -> str:
    """The controls that a policy uses. A whole family is named once."""
    policy = model.policy(name)
    used = [control for control in model.controls if control in (*policy.optimised, *policy.fixed)]
    families = {control: control.partition("[")[0] for control in used}
    whole = {family for family in set(families.values()) if set(model.members(family, model.controls)) <= set(used)}
    parts = dict.fromkeys(families[control] if families[control] in whole else control for control in used)
    texts = [described(model, part) for part in parts]
    return ", ".join(texts) if len(texts) <= 6 else listed(texts, 5)


def limit_words(model: Model, name: str) -> str:
    """What a constraint limits."""
    constraint = model.constraints[name]
    if constraint.description:
        return described(model, name, constraint)
    written = constraint.left.written
    entry = entry_of(model, written.name) if written.op == "symbol" else None
    if entry is not None and entry.description:
        return described(model, written.name)
    return "spending" if written.name == "spending" else f"“{name}”"


def when(model: Model, time: float) -> str:
    """For example `day 28`, `5 Jan 2026` or `t = 2.5`."""
    if model.calendar and model.calendar.days * model.horizon.high >= 10:
        moment = model.calendar.moment_of(time)
        return f"{moment.day} {'JanFebMarAprMayJunJulAugSepOctNovDec'[3 * moment.month - 3 :][:3]} {moment.year}"
    unit = model.time_unit.removesuffix("s")
    return f"{unit} {time_number(model, time)}" if len(unit) > 2 else f"t = {time_number(model, time)}"


def time_number(model: Model, time: float) -> str:
    """To about a hundredth of the horizon, or finer for a time so early that it would read as zero."""
    decimals = next((n for n in range(12) if model.horizon.high * 10**n >= 50), 12)
    return shown(round(time, decimals) or float(f"{time:.1g}"), 7)


def with_unit(number: str, unit: str) -> str:
    """`0.02` with `1/day` is `0.02 a day`."""
    return f"{number} a {unit[2:]}" if re.fullmatch(r"1/(day|week|month|year)", unit) else f"{number} {unit}".rstrip()


def sentence(text: str) -> str:
    """With a capital letter, unless it begins with a symbol."""
    return text[0].upper() + text[1:] if re.match(r"[a-z]{3,}\b(?![\[(])", text) else text
