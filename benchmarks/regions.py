"""A large model: copies of dengue_information on a ring, with people travelling to both neighbours."""

import json
import re

import ocp

TRAVELLERS = ("S", "A", "E", "I2", "R")
TRAVEL_RATE = 0.01
NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")


def regions(count: int) -> str:
    """The model file's text. Each region has its own controls, and a different number of infected mosquitoes."""
    model = ocp.load("dengue_information")
    local = {*model.states, *model.controls, *model.definitions}

    def there(text: str, k: int) -> str:
        return NAME.sub(lambda name: f"{name[0]}_{k % count}" if name[0] in local else name[0], text)

    def travel(name: str, k: int) -> str:
        if name not in TRAVELLERS or count == 1:
            return ""
        return f" + {TRAVEL_RATE}*({there(name, k - 1)} + {there(name, k + 1)} - 2*{there(name, k)})"

    def each(table, entry):
        return {there(name, k): entry(name, value, k) for k in range(count) for name, value in table.items()}

    def summed(formula):
        return " + ".join(f"({there(formula.text, k)})" for k in range(count))

    tables = {
        "parameters": model.values,
        "states": each(model.states, lambda name, s, k: s.value * (1 + k / count if name == "Iv" else 1)),
        "controls": each(model.controls, lambda _, c, k: [c.low, c.high]),
        "definitions": each(model.definitions, lambda _, f, k: there(f.text, k)),
        "equations": each(model.equations, lambda name, f, k: there(f.text, k) + travel(name, k)),
        "cost": {"burden": summed(model.cost.burden), "spending": summed(model.cost.spending)},
        "outcomes": {"infections": summed(model.outcomes["infections"])},
    }
    lines = ["format = 1", f"horizon = {model.horizon.high}"]
    for name, table in tables.items():
        lines += [f"[{name}]", *(f"{key} = {json.dumps(value)}" for key, value in table.items())]
    return "\n".join(lines) + "\n"
