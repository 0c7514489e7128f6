"""Corners rounded off for Newton's method, which needs second derivatives. The replay keeps the corners."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ocp.formulas.expression import KINKS, Expr, dependents, fold, node, symbol
from ocp.formulas.numeric import Array
from ocp.optimality.problem import Form, Problem
from ocp.simulation.breaks import kink_argument

# The width of the rounding, as a share of the size of the kink's argument, in successive solves.
WIDTHS = (3e-2, 3e-3, 3e-4, 3e-5, 3e-6, 3e-7)


@lru_cache(maxsize=64)
def _rounded(form: Form) -> tuple[Form, tuple[Expr, ...]]:
    live = dependents(form.exprs, (*form.states, *form.controls))
    sizes: dict[str, Expr] = {}

    def visit(expr: Expr, args: list[Expr]) -> Expr:
        rebuilt = node(expr.op, *args) if args else expr
        if expr.op not in KINKS or expr not in live:
            return rebuilt
        name = f"#kink{len(sizes)}"
        sizes[name] = kink_argument(expr)
        size = symbol(name) * node("hypot", kink_argument(rebuilt) / symbol(name), symbol("#width"))
        return size if expr.op == "abs" else (args[0] + args[1] + (size if expr.op == "max" else -size)) / 2

    rounded = form.with_exprs(fold(form.exprs, visit))
    return replace(rounded, parameters=(*form.parameters, "#width", *sizes)), tuple(sizes.values())


def has_kinks(problem: Problem) -> bool:
    return bool(_rounded(problem.form)[1])


def width_of(problem: Problem) -> float:
    """The width with which this problem's kinks were rounded."""
    return dict(zip(problem.form.parameters, problem.values, strict=True)).get("#width", 0.0)


def smoothed(problem: Problem, width: float, t: Array, x: Array, u: Array) -> Problem:
    """The problem with |z| replaced by sqrt(z^2 + w^2) in each abs, min and max of states or controls."""
    form, arguments = _rounded(problem.form)
    if not arguments:
        return problem
    middle = ((problem.low + problem.high) / 2).reshape(-1, *[1] * t.ndim) + 0 * u
    here, there = (
        np.nanmean(np.abs(problem.evaluate(arguments, t, x, v)).reshape(len(arguments), -1), 1) for v in (u, middle)
    )
    sizes = np.nan_to_num(np.maximum(here, 1e-2 * there))
    values = (*problem.values, width, *np.where(sizes > 0, sizes, 1.0).tolist())
    return replace(problem, form=form, values=values, derived_from=problem.original)
