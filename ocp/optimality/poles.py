"""Poles just below zero, as in Y/(1000 + Y) where Y falls from 1e9 to nothing.

The true course never meets them. A polynomial that follows such a fall dips below zero, and Newton's method gets lost.
"""

from dataclasses import replace

import numpy as np

from ocp.formulas.expression import Expr, fold, names, node, substitute, symbol, walk
from ocp.optimality.problem import Problem
from ocp.optimality.sizes import Samples

# A polynomial may dip below zero by this share of a state's largest value.
DIP = 1e-3


def without_poles(problem: Problem, run: Samples) -> Problem:
    """With |x| for each positive state x in a denominator that a dip would turn. That changes nothing where x >= 0."""
    form, largest = problem.form, np.abs(run.x).max(axis=1)
    denominators = [expr.args[1] for expr in walk(form.exprs) if expr.op == "div"]
    mended: dict[Expr, dict[str, Expr]] = {}
    for i in np.flatnonzero((run.x.min(axis=1) >= -1e-9 * largest) & (run.x.min(axis=1) < DIP * largest)):
        name, dipped = form.states[i], run.x.copy()
        dipped[i] -= DIP * largest[i]
        own = [expr for expr in denominators if name in names(expr) and expr.op == "add"]
        turned = problem.evaluate(own, run.t, run.x, run.u) * problem.evaluate(own, run.t, dipped, run.u) < 0
        for expr in (expr for expr, signs in zip(own, turned, strict=True) if signs.any()):
            mended.setdefault(expr, {})[name] = node("abs", symbol(name))
    if not mended:
        return problem

    def visit(expr: Expr, args: list[Expr]) -> Expr:
        if expr.op == "div" and expr.args[1] in mended:
            args = [args[0], *substitute(args[1:], mended[expr.args[1]])]
        return node(expr.op, *args) if args else expr

    return replace(problem, form=form.with_exprs(fold(form.exprs, visit)), derived_from=problem.original)
