"""A System as the text of a model file."""

import json
import math
import textwrap

from ocp import input_sizes
from ocp.formulas.expression import Expr
from ocp.formulas.printing import digits, size
from ocp.model.sbml.credit import Credit
from ocp.model.sbml.document import Refusal
from ocp.model.sbml.logic import written
from ocp.model.sbml.system import System, Variable

WIDTH = 120
# SBML has no end time. This one is in the model's own unit.
HORIZON = 100


def model_file(system: System, credit: Credit) -> str:
    variables = system.variables.items()
    states = {name: variable for name, variable in variables if variable.rate is not None}
    parameters = {name: v for name, v in variables if v.rate is None and v.rule is None}
    rules = {name: v for name, v in variables if v.rule is not None and v.kind != "reaction"}
    reactions = {name: v for name, v in variables if v.kind == "reaction"}

    lines = [*_heading(system, credit), "", "[parameters]"]
    lines += [_entry(name, variable, "value", variable.initial) for name, variable in parameters.items()]
    lines += ["", "[states]"]
    lines += [_entry(name, variable, "initial", variable.initial) for name, variable in states.items()]
    lines += ["", "[definitions]"] if rules or reactions else []
    lines += [_entry(name, variable, "formula", variable.rule) for name, variable in rules.items()]
    lines += ["# The rates of the reactions."] if reactions else []
    lines += [_entry(name, variable, "formula", variable.rule) for name, variable in reactions.items()]
    lines += ["", "[equations]"]
    lines += [f"{name} = {_formula(variable.rate, variable)}" for name, variable in states.items()]
    lines += ["", *_hints(system, list(states))]
    if credit.notes:
        lines += ["", "# The source's notes:"]
        lines += [line for paragraph in credit.notes for line in ("#", *_comment(paragraph))]
    return "\n".join(lines) + "\n"


def _heading(system: System, credit: Credit) -> list[str]:
    lines = [line for omission in system.omissions for line in _comment(f"In the source, {omission}.")]
    lines += ["format = 1", f"title = {_quoted(credit.title)}", f"source = {_quoted(credit.source)}"]
    horizon = HORIZON * (math.floor(system.last_event_time / HORIZON) + 1)
    lines.append(f'horizon = {{ value = {horizon}, assumed = "the source gives no end time" }}')
    if credit.time_unit:
        lines.append(f"time_unit = {_quoted(credit.time_unit)}")
    return lines


def _hints(system: System, states: list[str]) -> list[str]:
    # Only a guess at the infected, for an example that is commented out.
    state = next((name for name in states if name.lower().startswith("i")), states[0])
    control = "u"
    while control in system.taken:
        control += "_"
    return [
        f"# To plan an intervention, add a control and use it above: multiply a rate by (1 - {control}), say.",
        "# [controls]",
        f'# {control} = {{ bounds = [0, 0.5], description = "share by which the rate is cut" }}',
        "",
        "# Then say what is minimised. Both parts are integrated over time.",
        "# [cost]",
        f'# burden = "{state}"  # the harm: replace this by the states that you want to keep low',
        f'# spending = "100*{control}^2"  # the intervention, in the same unit',
    ]


def _entry(name: str, variable: Variable, key: str, formula: Expr | None) -> str:
    texts = {"description": variable.description, "unit": variable.unit, "assumed": variable.assumed}
    more = [f"{label} = {_quoted(text)}" for label, text in texts.items() if text]
    value = _formula(formula, variable)
    line = f"{name} = {{ {key} = {value}, {', '.join(more)} }}" if more else f"{name} = {value}"
    return f"{line}  # {_plain('; '.join(variable.comments))}" if variable.comments else line


def _formula(formula: Expr | None, variable: Variable) -> str:
    assert formula is not None
    if formula.op == "number":
        return digits(formula.value)
    if size(formula) > input_sizes.EXPANDED_OPERATIONS:
        raise Refusal(f"{variable.place}: written out, it has over {input_sizes.EXPANDED_OPERATIONS:,} operations")
    text = written(formula)
    if len(text) <= WIDTH:
        return f'"{text}"'
    lines = textwrap.wrap(text, WIDTH - 4, break_long_words=False, break_on_hyphens=False)
    return '"""' + "".join(f"\n    {line}" for line in lines) + '"""'


def _plain(text: str) -> str:
    """On one line and without control characters, so that the source's text cannot leave its string or comment."""
    return "".join(character for character in " ".join(text.split()) if character.isprintable())


def _quoted(text: str) -> str:
    return json.dumps(_plain(text), ensure_ascii=False)


def _comment(text: str) -> list[str]:
    return [
        f"# {line}" for line in textwrap.wrap(_plain(text), WIDTH - 2, break_long_words=False, break_on_hyphens=False)
    ]
