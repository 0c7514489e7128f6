"""R0 as the spectral radius of the next-generation matrix F V^-1 (van den Driessche and Watmough, 2002)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ocp.analysis.disease_free import DiseaseFree, disease_free, disease_free_derivatives, epidemic_of
from ocp.analysis.dynamics import Undefined, Values, column_count, rows_of, settings, total_derivatives, weighted
from ocp.errors import InputError, suggestion
from ocp.formulas.calculus import sparse_jacobian
from ocp.formulas.expression import Expr
from ocp.formulas.numeric import Array, evaluate, stacked
from ocp.formulas.parser import normal_name
from ocp.model.model import Model
from ocp.simulation.effective import gains_and_losses
from ocp.simulation.elimination import solved

# Derivatives are taken just above zero infected, on the right side of a kink such as max(0, I).
TRACE = 1e-100


@dataclass(frozen=True)
class NextGeneration:
    """One F, V and R0 for each set of values. R0 is NaN where it is not defined, and `trouble` says why."""

    rest: DiseaseFree
    new_infections: Array
    transitions: Array
    R0: Array
    trouble: str


def linearised(model: Model) -> list[tuple[list[int], list[int], list[Expr]]]:
    """The entries of F and of V, before the disease-free state is put in."""
    infected = epidemic_of(model).infected
    return [sparse_jacobian(exprs, infected) for exprs in gains_and_losses(model)]


def next_generation(model: Model, values: Values) -> NextGeneration:
    return _about(disease_free(model, values), model, values)


def at_the_start(model: Model, values: Values, rest: DiseaseFree) -> float:
    """The spectral radius before the uninfected have come to rest, for one set of values."""
    return float(_about(replace(rest, states=rest.start @ rows_of(values, model.states, 1)), model, values).R0[0])


def _about(rest: DiseaseFree, model: Model, values: Values) -> NextGeneration:
    count, size = column_count(values, values), len(epidemic_of(model).infected)
    F, V = np.zeros((2, count, size, size))
    for matrix, (rows, columns, entries) in zip((F, V), linearised(model), strict=True):
        exact, near = (stacked(evaluate(entries, rest.at(model, values, x)), (count,)) for x in (0.0, TRACE))
        with np.errstate(all="ignore"):
            matrix[:, rows, columns] = np.where(np.isfinite(exact) & (np.abs(near - exact) > 1e-40), near, exact).T
    finite = np.asarray(np.isfinite([F, V]).all(axis=(0, 2, 3)))
    F, V = (np.where(finite[:, None, None], matrix, 0.0) for matrix in (F, V))
    # V is a difference, so rounding in F is left in it.
    V = np.where(np.abs(V) <= 1e-14 * np.abs(F), 0.0, V)
    stays = solved(V, np.eye(size)[None])
    resting = np.broadcast_to(np.isfinite(rest.states).all(axis=0), count)
    conditions = {
        f"Without infection {rest.trouble}, so there is no disease-free state and no R0.": resting,
        "The equations have no finite derivative at the disease-free state, so R0 is not defined.": finite,
        "A rate of new infections is negative near the disease-free state, so R0 is not defined.": _nonnegative(F),
        "The infected do not die out even without new infections, so R0 is not finite. Check that they recover or "
        "die, and that new_infections has every term that infects.": _nonnegative(stays),
    }
    defined = np.all(list(conditions.values()), axis=0)
    R0 = np.full(count, np.nan)
    R0[defined] = np.abs(np.linalg.eigvals(F[defined] @ stays[defined])).max(axis=1)
    return NextGeneration(rest, F, V, R0, next((why for why, holds in conditions.items() if not holds.all()), ""))


def _nonnegative(matrices: Array) -> Array:
    return (matrices >= -1e-10 * np.abs(matrices).max(axis=(1, 2), keepdims=True)).all(axis=(1, 2))


def r0_over(model: Model, changes: Mapping[str, Array], held: Values | None = None) -> Array:
    """R0 at each entry of these equally long arrays of parameters, initial values or controls. NaN where undefined."""
    count, size = column_count(changes, changes), len(model.states)
    batch = max(16, 2_000_000 // size**2)
    parts = [{name: array[at : at + batch] for name, array in changes.items()} for at in range(0, count, batch)]
    return np.concatenate([next_generation(model, settings(model, {**(held or {}), **part})).R0 for part in parts])


def r0_derivatives(model: Model, values: Values, generation: NextGeneration, influence: Mapping[str, Array]) -> Array:
    """dR0 = w (dF - R0 dV) v / (w V v), where F v = R0 V v and w F = R0 w V. NaN where R0 has no derivative."""
    F, V, R0 = generation.new_infections[0], generation.transitions[0], generation.R0[0]
    count = len(model.parameters)
    roots = np.linalg.eigvals(np.linalg.solve(V, F))
    if R0 == 0 or np.sum(np.abs(roots - R0) < 1e-7 * R0) != 1:
        return np.full(count, np.nan)
    v, w = (_perron(np.linalg.solve(b, a), R0) for a, b in ((F, V), (F.T, V.T)))
    gain, loss = (weighted(w[rows] * v[columns], entries) for rows, columns, entries in linearised(model))
    through = {name: row for name, row in influence.items() if name not in model.states}
    through |= disease_free_derivatives(model, values, generation.rest, influence)
    at = generation.rest.at(model, values, TRACE)
    return total_derivatives(gain - loss * R0, at, through, count) / (w @ V @ v)


def _perron(matrix: Array, root: float) -> Array:
    roots, vectors = np.linalg.eig(matrix)
    return np.abs(vectors[:, np.abs(roots - root).argmin()])


@lru_cache(maxsize=256)
def value_for_r0(model: Model, parameter: str, r0: float, held: tuple[tuple[str, float], ...] = ()) -> float:
    """The value of the parameter that gives this R0; of several, the nearest. Controls not `held` are off."""
    name, origin = normal_name(parameter), model.file.origin
    quantities = {**model.parameters, **model.states}
    if name not in quantities:
        raise InputError(f"{origin}: cannot set R0 through '{name}': it is no parameter.{suggestion(name, quantities)}")
    if not (math.isfinite(r0) and r0 >= 0):
        raise InputError(f"R0 must be a finite number that is not negative, not {r0:g}.")
    present = quantities[name].value

    def misses(grid: Array) -> Array:
        try:
            return r0_over(model, {name: grid}, dict(held)) - r0
        except Undefined as reason:
            raise InputError(f"{origin}: cannot set R0. {reason}") from None

    for decades in (1.5, 12):
        grid = np.sort(np.append((present or 1.0) * np.logspace(-decades, decades, 121), 0.0 if decades > 2 else []))
        miss = misses(grid)
        # R0 may run off, or stop being defined, between two points.
        edges = np.flatnonzero(np.isnan(miss[:-1]) != np.isnan(miss[1:]))
        if len(edges):
            grid = np.unique([*grid, *np.linspace(grid[edges], grid[edges + 1], 200).ravel()])
            miss = misses(grid)
        reach = miss[np.isfinite(miss)] + r0
        if len(reach) and np.ptp(reach) <= 1e-12 * reach.max():
            raise InputError(f"{origin}: R0 does not depend on '{name}'. Choose a parameter of transmission.")
        for index in sorted(np.flatnonzero(miss[:-1] * miss[1:] <= 0), key=lambda i: abs(grid[i] - present)):
            points, gaps = grid[index : index + 2], miss[index : index + 2]
            for _ in range(12):
                if np.abs(gaps).min() <= 1e-13 * r0 or points[1] - points[0] < 1e-7 * np.abs(points).max():
                    break
                finer = np.linspace(points[0], points[1], 129)
                found = misses(finer)
                at = int(np.argmax(found[:-1] * found[1:] <= 0))
                points, gaps = finer[at : at + 2], found[at : at + 2]
            if np.abs(gaps).min() <= 1e-4 * r0:
                return float(points[0] + (points[1] - points[0]) * (gaps[0] / (gaps[0] - gaps[1]) if gaps[0] else 0))
    if not len(reach):
        raise InputError(f"{origin}: cannot set R0. {next_generation(model, settings(model)).trouble}")
    raise InputError(
        f"{origin}: no value of '{name}' gives R0 = {r0:g}. It reaches from {reach.min():.4g} to {reach.max():.4g}."
    )
