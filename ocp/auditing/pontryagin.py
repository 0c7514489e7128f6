"""Pontryagin's conditions in the file's own words: by the chain rule, a definition such as N keeps its name.

Nothing here simplifies, so it is quick for any model. `tidying` makes the formulas fit to print.
"""

from graphlib import TopologicalSorter

from ocp.formulas.calculus import gradient
from ocp.formulas.expression import TIME, ZERO, Expr, names, substitute, symbol, total
from ocp.model.model import Model
from ocp.model.parts import costate, discounted


def written_hamiltonian(model: Model, current_value: bool = False) -> Expr:
    running = total(part.written for part in model.cost.integrated.values())
    flows = total(symbol(costate(name)) * rate.written for name, rate in model.equations.items())
    return (running if current_value else discounted(running, model.cost)) + flows


def conditions(model: Model, current_value: bool) -> dict[tuple[str, str], Expr]:
    """By kind and name: each state's `adjoint` and `end` condition, and each control's `slope` dH/du."""
    slopes = _slopes(model, written_hamiltonian(model, current_value))
    final = model.cost.final.written
    ends = _slopes(model, final if current_value else discounted(final, model.cost))
    rate = model.cost.discount.written if current_value else ZERO
    return {
        **{("adjoint", x): rate * symbol(costate(x)) - slopes.get(x, ZERO) for x in model.states},
        **{("slope", u): slopes.get(u, ZERO) for u in model.controls},
        **{("end", x): ends.get(x, ZERO) for x in model.states},
    }


def final_hamiltonian(model: Model, current_value: bool) -> Expr:
    """What H equals at the end, where the end time is free and lies within its bounds."""
    final = model.cost.final.written
    if current_value:
        return model.cost.discount.written * final - _slopes(model, final).get(TIME.name, ZERO)
    return -_slopes(model, discounted(final, model.cost)).get(TIME.name, ZERO)


def with_controls_in_view(model: Model, expr: Expr) -> Expr:
    """The expression with every definition that hides a control written out."""
    hiding = {name: f.written for name, f in model.definitions.items() if names(f.expr) & model.controls.keys()}
    while names(expr) & hiding.keys():
        expr = substitute([expr], hiding)[0]
    return expr


def _slopes(model: Model, expr: Expr) -> dict[str, Expr]:
    """The total derivative by each name, with the definitions taken from the outermost in."""
    needs = {name: sorted(names(formula.written)) for name, formula in model.definitions.items()}
    used = sorted(names(expr))
    slopes = dict(zip(used, gradient(expr, used), strict=True))
    for name in reversed([name for name in TopologicalSorter(needs).static_order() if name in needs]):
        for inner, slope in zip(needs[name], gradient(model.definitions[name].written, needs[name]), strict=True):
            slopes[inner] = slopes.get(inner, ZERO) + slopes.get(name, ZERO) * slope
    wanted = [name for name in (*model.states, *model.controls, TIME.name) if name in slopes]
    return {name: with_controls_in_view(model, slopes[name]) for name in wanted}
