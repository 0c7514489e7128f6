"""The Pyomo.DAE model of a form on a layout. Every number in it is a mutable Param or a bound.

The ContinuousSet counts elements, and each element's length is a Param. So one model serves every mesh of its size,
and Pyomo's rounding of time points to six decimals touches only labels.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from pyomo.core import (
    ConcreteModel,
    Constraint,
    ConstraintList,
    Expression,
    Objective,
    Param,
    Reference,
    Suffix,
    Var,
    VarList,
    expr,
    quicksum,
)
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.dae.plugins.colloc import Collocation_Discretization_Transformation

from ocp import clock
from ocp.formulas.expression import hoisted
from ocp.formulas.functions import smooth_in
from ocp.formulas.numeric import generated
from ocp.optimality.extremal import NODES, WEIGHTS
from ocp.optimality.layout import Layout
from ocp.optimality.problem import Form

# An `always` equality may repeat itself, as on held controls. As a narrow band it cannot overdetermine the problem.
BAND = 1e-9

FUNCTIONS = {
    **smooth_in(expr),
    "pow": pow,
    "abs": abs,
    "step": lambda z: expr.Expr_if(z >= 0, 1.0, 0.0),
    "max": lambda a, b: (a + b + abs(a - b)) / 2,
    "min": lambda a, b: (a + b - abs(a - b)) / 2,
}


@dataclass(frozen=True)
class Exposure:
    """For a model that is handed to a person: its `derived` parameters, and the ends of its elements in real time."""

    derived: tuple[str, ...]
    times: tuple[float, ...] | None


def build(form: Form, layout: Layout, signals: Sequence[str] = (), exposure: Exposure | None = None) -> Any:
    """`signals` are names in the form that stand for functions of time. Each gets a Param at every point."""
    m = _variables(form, layout, exposure)
    m.signal = Param(signals, range(4 * layout.count), mutable=True, initialize=1.0)
    _equations(m, form, layout, signals)
    return m


def _variables(form: Form, layout: Layout, exposure: Exposure | None) -> Any:
    m = ConcreteModel()
    m.real_time = bool(exposure and exposure.times)
    m.t = ContinuousSet(initialize=exposure.times if exposure and exposure.times else range(layout.count + 1))
    Collocation_Discretization_Transformation().apply_to(m, nfe=layout.count, ncp=3, scheme="LAGRANGE-RADAU")
    m.x = Var(form.states, m.t)
    m.dx = DerivativeVar(m.x, wrt=m.t)
    _discretise(m, form.states)
    m.u = Var([(name, i) for name, last in zip(form.controls, layout.last, strict=True) for i in range(last[-1] + 1)])
    m.change = Var([(form.controls[j], k) for j in layout.switching for k in range(1, layout.last[j][-1] + 1)])
    m.above, m.below, m.corners = VarList(bounds=(0, None)), VarList(bounds=(0, None)), ConstraintList()
    m._kinks = []
    m.peak = Var()
    m.stretch = Var(initialize=1.0)
    elements, points, limits = range(layout.count), range(4 * layout.count), range(len(form.limits))
    indices: dict[str, Any] = {
        "parameter": form.parameters, "state_scale": form.states, "control_scale": form.controls,
        "change_penalty": form.controls, "limit_scale": limits, "limit": limits,
        "length": elements, "length_drift": elements, "clock": points, "clock_drift": points,
    }  # fmt: skip
    if exposure:
        del indices["limit"]
        m.limit = Expression(limits, initialize=1.0)
        m.derived_parameter = Expression(exposure.derived, initialize=1.0)
    if exposure and exposure.derived:
        given = [name for name in indices.pop("parameter") if name not in exposure.derived]
        m.given_parameter = Param(given, mutable=True, initialize=1.0)
        m.parameter = Reference(
            {n: (m.given_parameter if n in given else m.derived_parameter)[n] for n in form.parameters}
        )
    for name, index in indices.items():
        m.add_component(name, Param(index, mutable=True, initialize=1.0))
    m.cost_scale = Param(mutable=True, initialize=1.0)
    m.dual = Suffix(direction=Suffix.IMPORT_EXPORT)
    return m


def _discretise(m: Any, states: Sequence[str]) -> None:
    """The equations that Pyomo.DAE would add for dx, from its own coefficients.

    Its way of writing them takes time in proportion to the square of the mesh, and longer than all the rest.
    """
    points, slopes = list(m.t), m.t.get_discretization_info()["adot"]
    equations = {}
    for name in states:
        clock.check()
        x = [m.x[name, t] for t in points]
        for start in range(0, len(points) - 1, 3):
            per_length = 1.0 / (points[start + 3] - points[start])
            for stage in (1, 2, 3):
                terms = [expr.MonomialTermExpression((slopes[j][stage] * per_length, x[start + j])) for j in range(4)]
                t = points[start + stage]
                equations[name, t] = expr.EqualityExpression((m.dx[name, t], expr.LinearExpression(terms)))
    m.dx_disc_eq = Constraint(list(equations), rule=equations)
    m.reclassify_component_type(m.dx, Var)


def point(m: Any, form: Form, layout: Layout, k: int, stage: int) -> tuple[Any, list[Any], list[Any]]:
    """Time, states and controls in the model's units, at stage 1 to 3 of element k, or at its start for stage 0."""
    t, share = m.t.at(3 * k + stage + 1), float(NODES[stage - 1]) if stage else 0.0
    time = m.clock[4 * k + stage]
    if layout.free_horizon:
        time = time + m.clock_drift[4 * k + stage] * (m.stretch - 1)
    controls = []
    for name, first, last in zip(form.controls, layout.first, layout.last, strict=True):
        a, b = m.u[name, first[k]], m.u[name, last[k]]
        level = b if a is b or share == 1 else a if share == 0 else (1 - share) * a + share * b
        controls.append(_times(level, m.control_scale[name]))
    return time, [_times(m.x[name, t], m.state_scale[name]) for name in form.states], controls


def _times(variable: Any, scale: Any) -> Any:
    """The operator would fold each later factor into the scale, and make a new constant to evaluate at every point."""
    return expr.ProductExpression((variable, scale))


def _lifted(m: Any, z: Any, width: Any) -> Any:
    """hypot(z, width), as the mean of two positive variables that differ by 2z and whose product is width^2.

    On the root itself Newton's method leaps from side to side of the corner. Here the bounds hold its steps back.
    """
    above, below = m.above.add(), m.below.add()
    m.corners.add(above - below == 2 * z)
    m.corners.add(above * below / width == width)
    m._kinks.append((above, below, z, width))
    return (above + below) / 2


def _formulas(m: Any, form: Form, signals: Sequence[str]) -> tuple[Any, Any, Any]:
    """Functions that give, as Pyomo expressions, the constants, the formulas along the way, and those at the end."""
    along = [*form.rates, form.running, *(limit.expr for limit in form.limits if limit.kind != "final")]
    at_end = [form.final, *(limit.expr for limit in form.limits if limit.kind == "final")]
    invariants, outputs = hoisted([*along, *at_end], ("t", *signals, *form.states, *form.controls))
    functions = {**FUNCTIONS, "hypot": partial(_lifted, m)}
    groups = (tuple(invariants), ("t", *signals), form.states, form.controls)
    return (
        generated(list(invariants.values()), (form.parameters,), FUNCTIONS),
        generated(outputs[: len(along)], groups, functions),
        generated(outputs[len(along) :], groups, functions),
    )


def _equations(m: Any, form: Form, layout: Layout, signals: Sequence[str]) -> None:
    invariants, along, at_end = _formulas(m, form, signals)
    constants = invariants([m.parameter[name] for name in form.parameters])
    running = [(i, limit) for i, limit in enumerate(form.limits) if limit.kind != "final"]
    stages = {i: layout.points_of(limit, form.controls_in(limit)) for i, limit in running if limit.pointwise}
    dynamics, pointwise, cost = {}, {}, []
    integrals: dict[int, list[Any]] = {i: [] for i, limit in running if limit.kind == "total"}
    for k in range(layout.count):
        clock.check()
        h = m.length[k] + m.length_drift[k] * (m.stretch - 1) if layout.free_horizon else m.length[k]
        for stage in range(0 if any(chosen[k, 0] for chosen in stages.values()) else 1, 4):
            time, x, u = point(m, form, layout, k, stage)
            values = along(constants, (time, *(m.signal[name, 4 * k + stage] for name in signals)), x, u)
            if stage:
                t, weight = m.t.at(3 * k + stage + 1), float(WEIGHTS[stage - 1])
                for name, rate in zip(form.states, values, strict=False):
                    per_element = m.dx[name, t] * h if m.real_time else m.dx[name, t]
                    dynamics[name, t] = per_element == rate * h / m.state_scale[name]
                # The Radau weights, because dae.Integral would use the trapezoid rule whatever the scheme.
                cost.append(weight * (values[len(x)] * h / m.cost_scale))
            for (i, limit), level in zip(running, values[len(x) + 1 :], strict=True):
                if limit.kind == "total" and stage:
                    integrals[i].append(weight * (level * h / m.limit_scale[i]))
                elif limit.pointwise and stages[i][k, stage]:
                    bound = m.peak if limit.kind == "peak" else m.limit[i]
                    pointwise[i, k, stage] = (-BAND if limit.equality else None, level / m.limit_scale[i] - bound, BAND)

    time, x, u = point(m, form, layout, layout.count - 1, 3)
    final, *ends = at_end(constants, (time, *(m.signal[name, 4 * layout.count - 1] for name in signals)), x, u)
    cost.append(final / m.cost_scale)
    cost += [m.peak * m.limit_scale[i] / m.cost_scale for i, limit in running if limit.kind == "peak"]
    bodies = {i: quicksum(parts) for i, parts in integrals.items()}
    last = [i for i, limit in enumerate(form.limits) if limit.kind == "final"]
    bodies |= {i: level / m.limit_scale[i] for i, level in zip(last, ends, strict=True)}
    overall = {i: (0 if form.limits[i].equality else None, body - m.limit[i], 0) for i, body in bodies.items()}

    changes = {}
    for name, k in m.change:
        step = m.u[name, k] - m.u[name, k - 1]
        changes[name, k, 1], changes[name, k, -1] = step <= m.change[name, k], -step <= m.change[name, k]
    for name, rows in (("dynamics", dynamics), ("pointwise", pointwise), ("overall", overall), ("changes", changes)):
        m.add_component(name, Constraint(list(rows), rule=rows))
    m.scaled_cost = Expression(expr=quicksum(cost))
    m.objective = Objective(expr=m.scaled_cost + quicksum(m.change_penalty[n] * m.change[n, k] for n, k in m.change))
