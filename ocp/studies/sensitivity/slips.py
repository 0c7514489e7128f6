"""The warning for an analysis whose controls are off, so that what they depend on looks irrelevant."""

from collections.abc import Sequence

from ocp.analysis.dynamics import without
from ocp.formulas.expression import ZERO, Expr
from ocp.model.model import Model
from ocp.studies.sensitivity.responses import Response, formula_of


def controls_off(model: Model, responses: Sequence[Response], policy: str, sampled: Sequence[str]) -> list[str]:
    simulated = [wanted for wanted in responses if wanted.kind in ("value", "peak", "outcome")]
    plan = model.policy(policy)
    off = [u for u, c in model.controls.items() if c.off == 0 and u not in (*plan.optimised, *plan.fixed)]
    outputs = [formula_of(model, wanted.name) for wanted in simulated]
    lost = _reaching(model, outputs, []) - _reaching(model, outputs, off)
    if not (idle := [name for name in sampled if name in lost]):
        return []
    named, has = ", ".join(idle[:8]) + " and others" * (len(idle) > 8), "act" if len(idle) > 1 else "acts"
    which = "With every control off" if policy == "none" else f"Under policy {policy}"
    return [
        f"{which}, {named} cannot change any state or outcome: {'they' if len(idle) > 1 else 'it'} {has} only through "
        "a control that is off. So a PRCC near zero says nothing here. Name a policy that uses the control, as in "
        "--policy all."
    ]


def _reaching(model: Model, outputs: Sequence[Expr], off: Sequence[str]) -> set[str]:
    """The names that the outputs depend on while these controls are zero."""
    zeros = [*off, *_never_filled(model, off)]
    rates = dict(zip(model.states, without([f.expr for f in model.equations.values()], zeros), strict=True))
    found = model.names_behind(without(outputs, zeros))
    while more := model.names_behind(rates[name] for name in found & rates.keys()) - found:
        found |= more
    return found


def _never_filled(model: Model, off: Sequence[str]) -> set[str]:
    """The states that start at zero and stay there, as the vaccinated do without vaccination."""
    empty = {name for name, state in model.states.items() if state.formula.expr is ZERO}
    while True:
        rates = without([model.equations[name].expr for name in empty], {*off, *empty})
        if not (filled := {name for name, rate in zip(empty, rates, strict=True) if rate is not ZERO}):
            return empty
        empty -= filled
