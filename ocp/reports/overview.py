"""A model on its own, as `ocp show` prints it."""

from typing import Any

from ocp.model.conditions import stated_conditions
from ocp.model.model import Model
from ocp.reports.digits import listed
from ocp.reports.document import Block, Column, Document, Equation, Section, Table, Text
from ocp.reports.model import model_sections, policy_summary, title_of
from ocp.studies.comparison.result import assumed_values


def wrong_formulas(model: Model, table: str) -> list[str]:
    """A sentence for each formula under `[pontryagin]` or `[printed]` that is not Pontryagin's condition."""
    return [
        f"{model.file.place(condition.formula.key)}: this formula is wrong. `ocp audit` shows the right one."
        for condition in stated_conditions(model, table)
        if not condition.correct
    ]


def model_document(model: Model) -> Document:
    counts = {"state": len(model.states), "control": len(model.controls), "parameter": len(model.parameters)}
    sizes = listed([f"{count} {noun}{'s' * (count != 1)}" for noun, count in counts.items()])
    rows = [[name, policy_summary(model.policy(name))] for name in dict.fromkeys(["none", *model.policies, "all"])]
    sections = [
        *model_sections(model),
        Section("Policies", [Table("", "Policies", [Column("policy"), Column("controls")], rows)]),
        Section("Epidemic", _epidemic(model)),
        Section("Stated optimality conditions", [*_stated(model, "pontryagin"), *_stated(model, "printed")]),
    ]
    return Document(title_of(model), [f"{model.file.origin} has {sizes}."], sections, "show", model)


def model_record(model: Model) -> dict[str, Any]:
    return {
        "model": model.name,
        "title": model.title,
        "parameters": model.values,
        "states": {name: state.value for name, state in model.states.items()},
        "controls": {name: [control.low, control.high] for name, control in model.controls.items()},
        "horizon": [model.horizon.low, model.horizon.high] if model.horizon.free else model.horizon.high,
        "policies": list(dict.fromkeys(["none", *model.policies, "all"])),
        "assumed": assumed_values(model),
        "formulas": [
            {"table": table, "kind": condition.kind, "name": condition.name, "correct": condition.correct}
            for table in ("pontryagin", "printed")
            for condition in stated_conditions(model, table)
        ],
        "definition": model.to_dict(),
    }


def _epidemic(model: Model) -> list[Block]:
    if model.epidemic is None:
        return []
    rates = [
        Equation(f"new infections of {name}", rate.written) for name, rate in model.epidemic.new_infections.items()
    ]
    return [Text(f"Infected states: {', '.join(model.epidemic.infected)}."), *rates]


def _stated(model: Model, table: str) -> list[Block]:
    conditions = stated_conditions(model, table)
    wrong = [f"the {'adjoint of' if c.kind == 'adjoint' else 'control'} {c.name}" for c in conditions if not c.correct]
    if wrong:
        count = f"{len(wrong)} of the {len(conditions)} formulas under [{table}] {'is' if len(wrong) == 1 else 'are'}"
        return [Text(f"{count} wrong: {listed(wrong, len(wrong))}. `ocp audit` gives the right ones.", warning=True)]
    return [Text(f"Every formula under [{table}] is right ({len(conditions)} in all).")] if conditions else []
