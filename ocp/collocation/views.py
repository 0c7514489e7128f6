"""What a Pyomo model needs when a person uses it: quantities in the model's units, and formulas that stay live."""

import math
from typing import Any

from pyomo.core import Constraint, Expression, Reference, value

from ocp.collocation.build import FUNCTIONS, point
from ocp.formulas.expression import Expr, names
from ocp.formulas.numeric import generated
from ocp.model.model import Model
from ocp.optimality.extremal import WEIGHTS
from ocp.optimality.layout import Layout
from ocp.optimality.problem import Problem, orientation


def add_views(m: Any, problem: Problem, layout: Layout, real_time: bool) -> None:
    form = problem.form
    # The element and stage of each point. The first point is the start of element 0.
    places = {t: ((i - 1) // 3, (i - 1) % 3 + 1) if i else (0, 0) for i, t in enumerate(m.t)}
    points = {t: point(m, form, layout, *place) for t, place in places.items()}
    m.time = Expression(m.t, rule=lambda _, t: points[t][0])
    m.state = Expression(form.states, m.t, rule=lambda _, name, t: points[t][1][form.states.index(name)])
    if real_time:
        levels = dict(zip(form.controls, layout.first, strict=True))
        m.control = Reference({(u, t): m.u[u, levels[u][k]] for u in levels for t, (k, _) in places.items()})
    else:
        m.control = Expression(form.controls, m.t, rule=lambda _, name, t: points[t][2][form.controls.index(name)])
    weights = {}
    for t, (k, stage) in places.items():
        length = m.length[k] + (m.length_drift[k] * (m.stretch - 1) if layout.free_horizon else 0)
        weights[t] = float(WEIGHTS[stage - 1]) * length if stage else 0
    m.weight = Expression(m.t, rule=weights)
    m.cost = Expression(expr=m.scaled_cost * m.cost_scale)
    _follow_parameters(m, problem)


def _follow_parameters(m: Any, problem: Problem) -> None:
    """Each parameter, initial value and limit that is a formula in parameters becomes that formula."""
    model = problem.model

    def live(formula: Expr) -> Any:
        used = sorted(names(formula))
        return generated([formula], [used], FUNCTIONS)([m.parameter[name] for name in used])[0]

    for name in m.derived_parameter:
        m.derived_parameter[name] = live(model.parameters[name].formula.expr)
    for i, limit in enumerate(problem.form.limits):
        constraint = model.constraints[limit.name] if limit.kind != "peak" else None
        if constraint and names(constraint.right.expr) <= model.parameters.keys():
            m.limit[i] = orientation(constraint) * live(constraint.right.expr) / m.limit_scale[i]
    initial = {}
    for name, state in model.states.items():
        if names(state.formula.expr):
            m.x[name, 0].unfix()
            initial[name] = m.x[name, 0] == live(state.formula.expr) / m.state_scale[name]
    m.initial = Constraint(list(initial), rule=initial)


def changed_values(m: Any, model: Model) -> dict[str, float]:
    """The parameters and initial values that were set in the Pyomo model, and do not merely follow others."""
    now = {name: value(m.parameter[name]) for name in model.parameters}
    now |= {name: value(m.state[name, 0]) for name in model.states if m.x[name, 0].fixed}
    changes: dict[str, float] = {}
    for quantity in model.quantities_in_order:
        name = quantity.name
        if name in now and not math.isclose(now[name], model.all_values_with(changes)[name], rel_tol=1e-12):
            changes[name] = now[name]
    return changes
