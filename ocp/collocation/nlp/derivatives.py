"""The functions that IPOPT calls, with exact sparse derivatives: CasADi differentiates each family of terms once."""

import operator
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from ocp.collocation.nlp.terms import CONSTANT, VARIABLE, Recipe, Rows
from ocp.formulas.numeric import Array

_OPERATIONS = {
    "sum": lambda *args: reduce(operator.add, args),
    "product": operator.mul,
    "division": operator.truediv,
    "negation": operator.neg,
    "power": operator.pow,
    "abs": casadi.fabs,
}


@dataclass(frozen=True)
class Functions:
    """CasADi functions of (x, p), named as its IPOPT interface wants them. `hess_lag` is the upper triangle."""

    nlp: Any
    f: Any
    g: Any
    grad_f: Any
    jac_g: Any
    hess_lag: Any


@dataclass(frozen=True)
class _Template:
    value: Any
    gradient: Any
    hessian: Any
    pairs: Array


@lru_cache(maxsize=4096)
def _template(recipe: Recipe) -> _Template:
    v, c = casadi.SX.sym("v", recipe.count(VARIABLE)), casadi.SX.sym("c", recipe.count(CONSTANT))
    leaves = {VARIABLE: iter(v.elements()), CONSTANT: iter(c.elements())}
    done: list[Any] = []
    for step in recipe:
        operation, args = step[0], [done[index] for index in step[1:]]
        if step in leaves:
            done.append(next(leaves[step]))
        elif isinstance(operation, tuple):
            done.append(args[0] ** operation[1])
        else:
            done.append((_OPERATIONS.get(operation) or getattr(casadi, operation))(*args))
    value, weight = done[-1], casadi.SX.sym("weight")
    hessian, gradient = casadi.hessian(value, v) if v.numel() else (casadi.SX(0, 0), casadi.SX(0, 1))
    upper = casadi.triu(hessian)
    return _Template(
        casadi.Function("value", [v, c], [value]),
        casadi.Function("gradient", [v, c], [casadi.densify(gradient)], {"cse": True}),
        casadi.Function("hessian", [v, c, weight], [weight * casadi.vertcat(*upper.nonzeros())], {"cse": True}),
        np.array(upper.sparsity().get_triplet(), dtype=int).reshape(2, -1),
    )


class _Entries:
    """A sparse matrix in the making: each entry is a sum of constants and of multiples of computed numbers."""

    def __init__(self) -> None:
        self.sources = [casadi.MX(1.0)]
        self.length = 1
        self.parts: list[Array] = [np.empty((4, 0))]

    def add(self, rows: Array, columns: Array, factors: Any, source: Any = None) -> None:
        origins: Array = np.zeros(rows.shape)
        if source is not None:
            origins = self.length + np.arange(rows.size).reshape(rows.shape)
            self.sources.append(casadi.vec(source))
            self.length += rows.size
        self.parts.append(np.stack(np.broadcast_arrays(rows, columns, origins, factors)).reshape(4, -1))

    def matrix(self, height: int, width: int) -> Any:
        *places, factors = np.concatenate(self.parts, axis=1)
        rows, columns, origins = (place.astype(np.int64) for place in places)
        keys, entry = np.unique(columns * height + rows, return_inverse=True)
        starts = np.searchsorted(keys, np.arange(width + 1) * height)
        pattern = casadi.Sparsity(height, width, starts.tolist(), (keys % max(height, 1)).tolist())
        gather = _constant(factors, entry, origins, (len(keys), self.length))
        return casadi.MX(pattern, casadi.densify(casadi.mtimes(gather, casadi.vertcat(*self.sources))))


def _constant(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Any:
    matrix = sparse.csc_array((values, (rows, columns)), shape=shape)
    matrix.sum_duplicates()
    pattern = casadi.Sparsity(*shape, matrix.indptr.tolist(), matrix.indices.tolist())
    return casadi.MX(casadi.DM(pattern, matrix.data.tolist())) if matrix.nnz else casadi.MX(*shape)


def _gathered(source: Any, indices: Array) -> Any:
    """A matrix with a column for each row of `indices`."""
    if not indices.size:
        return casadi.MX(*indices.shape[::-1])
    return casadi.reshape(source[indices.ravel().tolist()], *indices.shape[::-1])


def _assembled(rows: Rows, x: Any, p: Any, weights: Any, hessian: _Entries) -> tuple[Any, Any]:
    """The rows' values and Jacobian. Their second derivatives, times `weights`, are added to `hessian`."""
    height, width = len(rows.offsets), x.numel()
    linear = np.array(rows.linear).reshape(-1, 3).T
    values, jacobian = _Entries(), _Entries()
    jacobian.add(*linear)
    values.add(np.arange(height), np.zeros(height), np.array(rows.offsets))
    for recipe, family in rows.families.items():
        template, count = _template(recipe), len(family.rows)
        row, factor = np.array(family.rows)[:, None], np.array(family.factors)[:, None]
        columns = np.array(family.variables, dtype=int).reshape(count, -1)
        leaves = _gathered(x, columns), _gathered(p, np.array(family.constants, dtype=int).reshape(count, -1))
        values.add(row, 0 * row, factor, template.value.map(count)(*leaves))
        if columns.size:
            jacobian.add(row + 0 * columns, columns, factor, template.gradient.map(count)(*leaves))
        if template.pairs.size:
            a, b = columns[:, template.pairs[0]], columns[:, template.pairs[1]]
            second = template.hessian.map(count)(*leaves, _gathered(weights, row))
            hessian.add(np.minimum(a, b), np.maximum(a, b), factor, second)
    straight = casadi.mtimes(_constant(linear[2], linear[0].astype(int), linear[1].astype(int), (height, width)), x)
    return casadi.densify(straight + values.matrix(height, 1)), jacobian.matrix(height, width)


def functions(objective: Rows, constraints: Rows) -> Functions:
    x = casadi.MX.sym("x", len(objective.leaves.variables))
    p = casadi.MX.sym("p", len(objective.leaves.constants))
    sigma, multipliers = casadi.MX.sym("sigma"), casadi.MX.sym("multipliers", len(constraints.offsets))
    hessian = _Entries()
    f, gradient = _assembled(objective, x, p, sigma, hessian)
    g, jacobian = _assembled(constraints, x, p, multipliers, hessian)
    return Functions(
        {"x": x, "p": p, "f": f, "g": g},
        casadi.Function("f", [x, p], [f]),
        casadi.Function("g", [x, p], [g]),
        casadi.Function("grad_f", [x, p], [f, casadi.densify(gradient.T)]),
        casadi.Function("jac_g", [x, p], [g, jacobian]),
        casadi.Function("hess_lag", [x, p, sigma, multipliers], [hessian.matrix(x.numel(), x.numel())]),
    )
