"""Any smooth Pyomo model as a nonlinear program for IPOPT."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective, Var, value
from pyomo.core.expr import EqualityExpression
from pyomo.dae import DerivativeVar

from ocp.collocation.nlp.derivatives import functions
from ocp.collocation.nlp.ipopt import Ipopt, Numbers, Outcome, Point
from ocp.collocation.nlp.terms import Leaves, Rows
from ocp.errors import InputError
from ocp.formulas.numeric import Array

DEFAULTS = {
    "tol": 1e-9,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-8,
    "acceptable_compl_inf_tol": 1e-6,
    "max_iter": 200,
    "mu_init": 1e-2,
    "mu_linear_decrease_factor": 0.05,
    "barrier_tol_factor": 100.0,
    "min_refinement_steps": 0,
    "bound_push": 1e-4,
    "bound_frac": 1e-3,
    "slack_bound_push": 1e-1,
    "slack_bound_frac": 1e-1,
    "bound_relax_factor": 1e-12,
    "compl_inf_tol": 1e-10,
    "constr_mult_init_max": 1e8,
    "honor_original_bounds": "yes",
    "nlp_scaling_method": "none",
    # The problem is scaled already. On large models the ordering AMF is three times as quick as AMD.
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 2,
    "mumps_mem_percent": 100,
}


class Program:
    """Translated once. Each solve reads the model's current values, bounds and mutable parameters, and writes back."""

    def __init__(self, model: Any) -> None:
        objectives = list(model.component_data_objects(Objective, active=True))
        if len(objectives) != 1:
            raise InputError(f"The solver ocp.ipopt needs one active objective, but the model has {len(objectives)}.")
        self.sense, self.objective_name = int(objectives[0].sense), objectives[0].name
        self.defined = _derivative_definitions(model)
        definitions = {id(variable): expr for variable, expr, _ in self.defined}
        implied = {id(constraint) for *_, constraint in self.defined}
        self.leaves = Leaves()
        objective, rows = Rows(self.leaves, definitions), Rows(self.leaves, definitions)
        objective.add(self.sense * objectives[0].expr)
        self.constraints = [c for c in model.component_data_objects(Constraint, active=True) if id(c) not in implied]
        self.limits = []
        for constraint in self.constraints:
            lower, body, upper = constraint.to_bounded_expression()
            rows.add(body)
            self.limits += [-np.inf if lower is None else lower, np.inf if upper is None else upper]
        if not self.leaves.variables:
            raise InputError("The solver ocp.ipopt found no variable in the objective or the constraints.")
        self.ipopt = Ipopt(functions(objective, rows))

    def solve(self, options: Mapping[str, Any], ipopt: str | None = None, duals: Any = None) -> Outcome:
        """`duals` maps constraints to Pyomo's duals. It is read for a warm start, and filled with the answer's."""
        variables = self.leaves.variables
        x = np.array([variable.value or 0.0 for variable in variables], dtype=float)
        box = np.array([(v.value, v.value) if v.fixed else v.bounds for v in variables], dtype=float).reshape(-1, 2)
        lbx, ubx = np.nan_to_num(box[:, 0], nan=-np.inf), np.nan_to_num(box[:, 1], nan=np.inf)
        limits = _values(self.limits)
        numbers = Numbers(_values(self.leaves.constants), lbx, ubx, limits[::2].copy(), limits[1::2].copy())
        start = Point(x.clip(lbx, ubx), np.zeros(len(self.constraints)), np.zeros(len(x)))
        if duals is not None and options.get("warm_start_init_point") == "yes":
            start = self._with_multipliers(start.x, numbers, duals)
        outcome = self.ipopt.solve(numbers, start, {**DEFAULTS, **options}, ipopt)
        self.objective = float(self.ipopt.functions.f(outcome.point.x, numbers.p))
        for variable, level in zip(variables, outcome.point.x.tolist(), strict=True):
            variable.set_value(level, skip_validation=True)
        if duals is not None:
            duals.update(zip(self.constraints, (-self.sense * outcome.point.rows).tolist(), strict=True))
        return outcome

    def _with_multipliers(self, x: Array, numbers: Numbers, duals: Any) -> Point:
        """The bounds' multipliers are whatever the rows' leave unbalanced at a variable on its bound."""
        rows = -self.sense * np.array([duals.get(constraint, 0.0) for constraint in self.constraints])
        functions = self.ipopt.functions
        jacobian = functions.jac_g(x, numbers.p)[1]
        rest = -(functions.grad_f(x, numbers.p)[1] + jacobian.T @ rows).full().ravel()
        on_bound = np.where(rest > 0, numbers.ubx - x, x - numbers.lbx) < 1e-5
        return Point(x, rows, np.where(on_bound & np.isfinite(rest), rest, 0.0))

    def fill_derivatives(self) -> None:
        for variable, expr, _ in self.defined:
            variable.set_value(value(expr), skip_validation=True)


def _values(constants: list[Any]) -> Array:
    return np.array([c if type(c) in (float, int) else value(c) for c in constants], dtype=float)


def _derivative_definitions(model: Any) -> list[tuple[Any, Any, Any]]:
    """Each free DerivativeVar, the expression that discretises it, and that equation. Substituting halves the size."""
    found = []
    for derivative in model.component_objects(Var):
        if isinstance(derivative, DerivativeVar):
            equations = derivative.parent_block().component(f"{derivative.local_name}_disc_eq")
            for equation in equations.values() if equations is not None else ():
                variable, expr = equation.expr.args
                plain = isinstance(equation.expr, EqualityExpression) and variable.is_variable_type()
                if plain and equation.active and not variable.fixed and variable.bounds == (None, None):
                    found.append((variable, expr, equation))
    return found
