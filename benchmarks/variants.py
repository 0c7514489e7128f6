"""Seeded random variants of the bundled models and of the problems from other sources."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import ocp
from ocp.formulas.expression import names
from ocp.model.bundle import bundled

PROBLEMS = Path(__file__).parents[1] / "tests" / "problems"
NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")


def variants(count: int, seed: int, outside: bool) -> Iterator[tuple[int, ocp.Model, str]]:
    """Each variant depends only on the seed and its own number."""
    models = [ocp.load(path) for path in (sorted(PROBLEMS.glob("*.toml")) if outside else bundled().values())]
    for index in range(count):
        rng = np.random.default_rng([seed, index])
        model = models[index % len(models)]
        policies = [name for name, policy in model.policies.items() if policy.optimised]
        policy = str(rng.choice(policies)) if policies else "all"
        yield index, in_other_units(_varied(model, rng), float(rng.choice([1, 1e-6, 1e-3, 1e3]))), policy


def _varied(model: ocp.Model, rng: np.random.Generator) -> ocp.Model:
    def factor(most: float) -> float:
        return float(most ** rng.uniform(-1, 1))

    rates = names(*(formula.expr for formula in model.equations.values()))
    weights = names(model.cost.burden.expr, model.cost.spending.expr) - rates
    text = " ".join(formula.text for formula in (*model.equations.values(), *model.definitions.values()))
    values: dict[str, float] = {}
    for name, parameter in model.parameters.items():
        if name in weights:
            values[name] = parameter.value * factor(100)
        elif name in rates and not names(parameter.formula.expr):
            # A share p that appears as (1 - p) must stay a share.
            share = re.search(rf"\(1\s*-\s*{name}\)", text)
            values[name] = min(parameter.value * factor(2), 0.99 if share else np.inf)
    data = model.with_values(values).to_dict()
    if not model.horizon.free:
        data["horizon"] = model.horizon.high * factor(4)
    if not weights and "spending" in data["cost"]:
        data["cost"]["spending"] = f"{factor(100)}*({data['cost']['spending']})"
        data.pop("pontryagin", None)
    if not model.parameters:
        data["equations"] = {name: f"{factor(2)}*({rate})" for name, rate in data["equations"].items()}
    return ocp.Model.from_dict(data, model.name)


def in_other_units(model: ocp.Model, unit: float) -> ocp.Model:
    """The same problem with every state multiplied by `unit`."""
    if unit == 1:
        return model

    def rewritten(text: object) -> str:
        def replace(match: re.Match[str]) -> str:
            if match[0] in model.states:
                return f"({match[0]}/{unit})"
            return f"({match[0]}*{unit})" if match[0].removeprefix("lambda_") in model.states else match[0]

        return NAME.sub(replace, str(text))

    data = model.to_dict()
    for table in ("printed", "study"):
        data.pop(table, None)
    data["states"] = {name: state.value * unit for name, state in model.states.items()}
    data["equations"] = {name: f"{unit}*({rewritten(rate)})" for name, rate in data["equations"].items()}
    for table in ("definitions", "cost", "outcomes"):
        data[table] = {name: rewritten(text) for name, text in data.get(table, {}).items()}
    data["constraints"] = {name: {c.kind: rewritten(c.left.text)} for name, c in model.constraints.items()}
    stated = data.get("pontryagin", {})
    stated["adjoints"] = {name: f"({rewritten(text)})/{unit}" for name, text in stated.get("adjoints", {}).items()}
    stated["controls"] = {name: rewritten(text) for name, text in stated.get("controls", {}).items()}
    if model.epidemic:
        infections = data["epidemic"]["new_infections"]
        data["epidemic"]["new_infections"] = {name: f"{unit}*({rewritten(r)})" for name, r in infections.items()}
    return ocp.Model.from_dict(data, model.name)
