"""The effective reproduction number: the spectral radius of F V^-1 at the states and controls of each moment.

F and V hold rates for each infected individual, as beta*S/N and gamma do in an SIR model. So a denominator such as N
is held still while they are taken, although it counts the infected too.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ocp.formulas.calculus import sparse_jacobian
from ocp.formulas.expression import ZERO, Expr, fold, node, symbol
from ocp.formulas.numeric import Array, evaluate, stacked
from ocp.model.model import Model
from ocp.simulation.elimination import solved

# An eigenvalue problem at each of some thousand times takes seconds beyond this.
MOST_INFECTED = 100
# Where nobody is infected, rates for each of them are taken at this count.
TRACE = 1e-100


def has_effective_reproduction(model: Model) -> bool:
    return model.epidemic is not None and len(model.epidemic.infected) <= MOST_INFECTED


def gains_and_losses(model: Model) -> tuple[list[Expr], list[Expr]]:
    """For each infected state, the rate of new infections and the net rate of all that leaves it otherwise."""
    assert model.epidemic is not None
    infected, new = model.epidemic.infected, model.epidemic.new_infections
    gains = [new[name].expr if name in new else ZERO for name in infected]
    return gains, [gain - model.equations[name].expr for gain, name in zip(gains, infected, strict=True)]


def effective_reproduction(model: Model, at: Mapping[str, Any]) -> Array:
    """`at` gives every name, with an array over time for `t` and the states. NaN where the number is not defined."""
    assert model.epidemic is not None
    infected, shape = model.epidemic.infected, np.shape(at["t"])
    counts = np.maximum([at[name] for name in infected], TRACE)
    gains, losses = gains_and_losses(model)
    held, exprs = _with_denominators_held((*gains, *losses))
    values = {**at, **dict(zip(infected, counts, strict=True))}
    values.update(zip(held, evaluate(list(held.values()), values), strict=True))
    gains, losses = exprs[: len(infected)], exprs[len(infected) :]
    F, V = np.zeros((2, *shape, len(infected), len(infected)))
    for matrix, rates in ((F, gains), (V, losses)):
        rows, columns, entries = sparse_jacobian(rates, infected)
        matrix[:, rows, columns] = stacked(evaluate(entries, values), shape).T
    with np.errstate(all="ignore"):
        # Where incidence is not linear in the infected, F is scaled to give the infections that they really cause.
        imported = stacked(evaluate(gains, values | dict.fromkeys(infected, 0.0)), shape)
        caused, linear = stacked(evaluate(gains, values), shape) - imported, np.einsum("tij,jt->it", F, counts)
        is_resolved = (linear > 0) & (caused > 1e-6 * np.abs(imported))
        F *= np.where(is_resolved, caused / linear, 1.0).T[:, :, None]
        finite = np.asarray(np.isfinite([F, V]).all(axis=(0, 2, 3)))
        stays = solved(np.where(finite[:, None, None], V, 0.0), np.eye(len(infected))[None])
        is_defined = finite & (stays >= -1e-9 * np.abs(stays).max(axis=(1, 2), keepdims=True)).all(axis=(1, 2))
    entered = np.flatnonzero([gain is not ZERO for gain in gains])
    next_generation = F[is_defined][:, entered] @ stays[is_defined][:, :, entered]
    radius = np.full(shape, np.nan)
    radius[is_defined] = np.abs(np.linalg.eigvals(next_generation)).max(axis=1, initial=0)
    return radius


@lru_cache(maxsize=16)
def _with_denominators_held(exprs: tuple[Expr, ...]) -> tuple[dict[str, Expr], list[Expr]]:
    """Each denominator under a new name, and the formulas in those names."""
    held: dict[Expr, Expr] = {}

    def visit(expr: Expr, args: list[Expr]) -> Expr:
        if expr.op == "div":
            return node("div", args[0], held.setdefault(expr.args[1], symbol(f"#denominator{len(held)}")))
        return node(expr.op, *args) if args else expr

    rewritten = fold(exprs, visit)
    return {name.name: denominator for denominator, name in held.items()}, rewritten
