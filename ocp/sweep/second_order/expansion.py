"""The problem to second order about one run, element by element.

Each element is described by its `inputs`: the changes in the states and in the total limits' integrals at its start,
those in each free control's first and last level on it, and a constant 1, which carries the linear terms.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ocp.formulas.calculus import sparse_jacobian
from ocp.formulas.expression import Expr
from ocp.formulas.numeric import Array
from ocp.optimality.extremal import WITH_START
from ocp.optimality.hamiltonian import slopes
from ocp.sweep.passes import DIFFERENCE, Diverged
from ocp.sweep.second_order.discrete import Discrete, Run


class Expansion:
    """Arrays run over elements first and over inputs last.

    `effects[k, point]` gives the changes in the states and in the free controls' shares at one point.
    `transitions[k]` gives the next element's inputs, and `slopes[k, slot]` the change in one row.
    `gradient` is the objective's and `hessian` the Lagrangian's.
    """

    def __init__(self, discrete: Discrete, run: Run, prices: Array, costate_guess: Array) -> None:
        self._discrete, self._run = discrete, run
        form = discrete.problem.form
        self._variables = (*form.states, *(form.controls[j] for j in discrete.problem.free))
        self._totals = [i for i, limit in enumerate(form.limits) if limit.kind == "total"]
        n, m = len(form.states), len(discrete.ranges)
        self._units = np.append(np.ones(n), discrete.ranges)
        self.first = n + len(self._totals) + np.arange(m)
        self.last = self.first + m
        self._inputs = np.eye(self.last[-1] + 2)

        self.effects = self._effects()
        jacobian = self._jacobian(form.exprs[n:])
        overall, impulses = discrete.multipliers(prices)
        jumps = np.einsum("ikp,kpin->nkp", impulses, jacobian[:, :, 2:, :n])
        self.costates = discrete.passes.backward(run.x[..., 1:], run.u[..., 1:], overall, costate_guess, jumps)

        changes = jacobian @ self.effects
        integrals = np.einsum("kp,kpey->key", discrete.quadrature, changes[:, 1:])
        self.transitions = self._transitions(integrals[:, 2:] / discrete.limit_sizes[:, None])
        self.slopes = self._slopes(changes[:, :, 2:] / discrete.limit_sizes[:, None])
        self.gradient = integrals[:, 0] / discrete.size
        self.gradient[-1] += changes[-1, -1, 1] / discrete.size
        self.hessian = self._hessian(overall, impulses) / discrete.size
        self._add_change_penalty()

    def _jacobian(self, exprs: Sequence[Expr]) -> Array:
        """As (element, point, formula, variable)."""
        discrete, run = self._discrete, self._run
        rows, columns, entries = sparse_jacobian(tuple(exprs), self._variables)
        dense = np.zeros((*discrete.t.shape, len(exprs), len(self._variables)))
        dense[..., rows, columns] = _finite(discrete.problem.evaluate(entries, discrete.t, run.x, run.u))
        return dense * self._units

    def _effects(self) -> Array:
        """The collocation equations of each element, linearised and solved for its stages."""
        discrete, x = self._discrete, self._run.x
        n, count = x.shape[:2]
        effects = np.zeros((count, 4, len(self._variables), len(self._inputs)))
        effects[:, 0, :n] = self._inputs[:n]
        of_last = (discrete.sloped.T[:, None, :] * WITH_START[:, None])[..., None]
        effects[:, :, n:] = (1 - of_last) * self._inputs[self.first] + of_last * self._inputs[self.last]

        rates = self._jacobian(discrete.problem.form.rates)[:, 1:] * np.diff(discrete.edges)[:, None, None, None]
        matrix = np.tile(np.kron(DIFFERENCE[:, 1:], np.eye(n)), (count, 1, 1))
        for stage in range(3):
            matrix[:, stage * n : (stage + 1) * n, stage * n : (stage + 1) * n] -= rates[:, stage, :, :n]
        right = rates[..., n:] @ effects[:, 1:, n:] - DIFFERENCE[:, 0, None, None] * self._inputs[:n]
        # Each state in units of its own size there, or pivoting would drown infections that are decades below the rest.
        sizes = np.abs(x).max(axis=2)
        sizes = np.tile(np.maximum(sizes, 1e-30 * sizes.max() + 1e-200).T, 3)[..., None]
        try:
            scaled = np.linalg.solve(matrix / sizes * sizes.swapaxes(1, 2), right.reshape(count, 3 * n, -1) / sizes)
        except np.linalg.LinAlgError:
            raise Diverged from None
        effects[:, 1:, :n] = (scaled * sizes).reshape(right.shape)
        return effects

    def _transitions(self, integrals: Array) -> Array:
        n, sums = len(self._run.x), len(self._run.x) + np.arange(len(self._totals))
        transitions = np.zeros((len(self.effects), *self._inputs.shape))
        transitions[:, :n], transitions[:, self.first] = self.effects[:, -1, :n], self.effects[:, -1, n:]
        transitions[:, sums] = self._inputs[sums] + integrals[:, self._totals]
        transitions[:, -1, -1] = 1.0
        return transitions

    def _slopes(self, of_limits: Array) -> Array:
        count, n = len(self.effects), len(self._run.x)
        of_limits = of_limits.swapaxes(1, 2)
        of_limits[-1, self._totals, -1] = self.transitions[-1, n : n + len(self._totals)]
        first, last = self._inputs[self.first], self._inputs[self.last]
        of_bounds = np.broadcast_to(
            np.stack([-first, first, -last, last], axis=1), (count, len(first), 4, len(first.T))
        )
        return np.concatenate([of_limits, of_bounds], axis=1).reshape(count, -1, len(self._inputs))

    def _hessian(self, overall: Array, impulses: Array) -> Array:
        discrete, run = self._discrete, self._run
        form = discrete.problem.form
        costates = np.concatenate([0 * self.costates[..., :1], self.costates], axis=-1)
        along, at_end = np.pad(discrete.quadrature, ((0, 0), (1, 0))), np.zeros(discrete.t.shape)
        at_end[-1, -1] = 1.0
        parts = [(form.hamiltonian, along), (form.endpoint, at_end)]
        parts += [
            (limit.expr, weights) for limit, weights in zip(form.limits, impulses, strict=True) if limit.pointwise
        ]
        bends = np.zeros((*discrete.t.shape, len(self._variables), len(self._variables)))
        for expr, weights in parts:
            rows, columns, entries = _second_derivatives(expr, self._variables)
            values = discrete.problem.evaluate(entries, discrete.t, run.x, run.u, costates, overall)
            bends[..., rows, columns] += _finite(values) * weights[..., None]
        bends *= np.outer(self._units, self._units)
        stacked = (len(bends), -1, len(self._inputs))
        return self.effects.reshape(stacked).swapaxes(1, 2) @ (bends @ self.effects).reshape(stacked)

    def _add_change_penalty(self) -> None:
        discrete, shares = self._discrete, self._run.shares
        rises = self._inputs[self.last] - self._inputs[self.first]
        weighted = 2 * discrete.change_penalties[:, None] * rises
        self.gradient += (shares[discrete.last] - shares[discrete.first]).T @ weighted
        self.hessian += rises.T @ weighted


@lru_cache(maxsize=64)
def _second_derivatives(expr: Expr, variables: tuple[str, ...]) -> tuple[list[int], list[int], Sequence[Expr]]:
    return sparse_jacobian(slopes(expr, variables), variables)


def _finite(entries: Array) -> Array:
    """With the entries last. A root of a state that is zero has no slope, and Newton's method can do without it."""
    return np.moveaxis(np.where(np.isfinite(entries), entries, 0.0), 0, -1)
