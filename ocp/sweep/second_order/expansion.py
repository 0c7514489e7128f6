"""The problem to second order about one run, element by element.

Each block on each element is described by its `inputs`: the changes in its states and in its total limits' integrals at
the start, those in each free control's first and last level, and a constant 1, which carries the linear terms.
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
from ocp.sweep.second_order.blocks import blocks_of
from ocp.sweep.second_order.discrete import Discrete, Run


class Expansion:
    """Arrays run over elements first, over blocks next, and over inputs last.

    `effects[k, b, point]` gives the changes in the block's states and in the free controls' shares at one point.
    `transitions[k, b]` gives the next element's inputs, and `slopes[k, b, slot]` the change in one row.
    `gradient` is the objective's and `hessian` the Lagrangian's. What names no state counts in the first block.
    """

    def __init__(self, discrete: Discrete, run: Run, prices: Array, costate_guess: Array) -> None:
        self._discrete, self._run = discrete, run
        form = discrete.problem.form
        self.blocks = blocks = blocks_of(form)
        self._variables = (*form.states, *(form.controls[j] for j in discrete.problem.free))
        n, m = blocks.size, len(discrete.ranges)
        self._places = np.append(blocks.state_places, n + np.arange(m))
        self._owners = np.append(blocks.of_states, np.full(m, -1))
        self._units = np.append(np.ones(n), discrete.ranges)
        self.first = n + blocks.totals + np.arange(m)
        self.last = self.first + m
        self._inputs = np.eye(self.last[-1] + 2)

        self.effects = self._effects()
        owners, places = np.append([0, 0], blocks.of_limits), np.append([0, 1], 2 + blocks.limit_places)
        jacobian = self._jacobian(form.exprs[len(form.states) :], owners, places)
        overall, impulses = discrete.multipliers(prices)
        jumps = np.einsum("bikp,kbpin->bnkp", self._by_limit(impulses, 0.0), jacobian[..., 2:, :n])
        jumps = jumps[blocks.of_states, blocks.state_places]
        self.costates = discrete.passes.backward(run.x[..., 1:], run.u[..., 1:], overall, costate_guess, jumps)

        changes = jacobian @ self.effects
        integrals = np.einsum("kp,kbpey->kbey", discrete.quadrature, changes[:, :, 1:])
        sizes = self._by_limit(discrete.limit_sizes, 1.0)[..., None]
        self.transitions = self._transitions(integrals[:, :, 2:] / sizes)
        self.slopes = self._slopes(changes[..., 2:, :] / sizes[:, None])
        self.gradient = integrals[:, :, 0] / discrete.size
        self.gradient[-1] += changes[-1, :, -1, 1] / discrete.size
        self.hessian = self._hessian(overall, impulses) / discrete.size
        self._add_change_penalty()

    def _by_limit(self, values: Array, padding: float) -> Array:
        """From (limit, ...) to (block, place, ...)."""
        blocks = self.blocks
        padded = np.full((blocks.count, blocks.limits, *values.shape[1:]), padding)
        padded[blocks.of_limits, blocks.limit_places] = values
        return padded

    def _jacobian(self, exprs: Sequence[Expr], owners: Array, places: Array) -> Array:
        """As (element, block, point, formula, variable). Each formula has a block that owns it, and a place there."""
        discrete, run = self._discrete, self._run
        rows, columns, entries = sparse_jacobian(tuple(exprs), self._variables)
        dense = np.zeros((*discrete.t.shape, self.blocks.count, places.max() + 1, len(self._units)))
        block = np.where(self._owners[columns] < 0, owners[rows], self._owners[columns])
        values = _finite(discrete.problem.evaluate(entries, discrete.t, run.x, run.u))
        dense[..., block, places[rows], self._places[columns]] = values
        return dense.swapaxes(1, 2) * self._units

    def _effects(self) -> Array:
        """The collocation equations of each element, linearised and solved for its stages."""
        discrete, x, blocks = self._discrete, self._run.x, self.blocks
        n, shape = blocks.size, (x.shape[1], blocks.count)
        effects = np.zeros((*shape, 4, len(self._units), len(self._inputs)))
        effects[:, :, 0, :n] = self._inputs[:n]
        of_last = (discrete.sloped.T[:, None, :] * WITH_START[:, None])[:, None, ..., None]
        effects[..., n:, :] = (1 - of_last) * self._inputs[self.first] + of_last * self._inputs[self.last]

        rates = self._jacobian(discrete.problem.form.rates, blocks.of_states, blocks.state_places)[:, :, 1:]
        rates *= np.diff(discrete.edges)[:, None, None, None, None]
        matrix = np.tile(np.kron(DIFFERENCE[:, 1:], np.eye(n)), (*shape, 1, 1))
        for stage in range(3):
            matrix[..., stage * n : (stage + 1) * n, stage * n : (stage + 1) * n] -= rates[:, :, stage, :, :n]
        right = rates[..., n:] @ effects[:, :, 1:, n:] - DIFFERENCE[:, 0, None, None] * self._inputs[:n]
        # Each state in units of its own size there, or pivoting would drown infections that are decades below the rest.
        sizes, own = np.ones((*shape, n)), np.abs(x).max(axis=2)
        sizes[:, blocks.of_states, blocks.state_places] = np.maximum(own, 1e-30 * own.max() + 1e-200).T
        sizes = np.tile(sizes, 3)[..., None]
        try:
            scaled = np.linalg.solve(matrix / sizes * sizes.swapaxes(2, 3), right.reshape(*shape, 3 * n, -1) / sizes)
        except np.linalg.LinAlgError:
            raise Diverged from None
        effects[:, :, 1:, :n] = (scaled * sizes).reshape(right.shape)
        return effects

    def _transitions(self, integrals: Array) -> Array:
        n, totals = self.blocks.size, self.blocks.totals
        transitions = np.zeros((*self.effects.shape[:2], *self._inputs.shape))
        transitions[:, :, :n], transitions[:, :, self.first] = self.effects[:, :, -1, :n], self.effects[:, :, -1, n:]
        transitions[:, :, n : n + totals] = self._inputs[n : n + totals] + integrals[:, :, :totals]
        transitions[..., -1, -1] = 1.0
        return transitions

    def _slopes(self, of_limits: Array) -> Array:
        shape, n, totals = self.effects.shape[:2], self.blocks.size, self.blocks.totals
        of_limits = of_limits.swapaxes(2, 3)
        of_limits[-1, :, :totals, -1] = self.transitions[-1, :, n : n + totals]
        first, last = self._inputs[self.first], self._inputs[self.last]
        of_bounds = np.broadcast_to(
            np.stack([-first, first, -last, last], axis=1), (*shape, len(first), 4, len(first.T))
        )
        return np.concatenate([of_limits, of_bounds], axis=2).reshape(*shape, -1, len(self._inputs))

    def _hessian(self, overall: Array, impulses: Array) -> Array:
        discrete, run = self._discrete, self._run
        form = discrete.problem.form
        costates = np.concatenate([0 * self.costates[..., :1], self.costates], axis=-1)
        along, at_end = np.pad(discrete.quadrature, ((0, 0), (1, 0))), np.zeros(discrete.t.shape)
        at_end[-1, -1] = 1.0
        parts = [(form.hamiltonian, overall, along), (form.endpoint, overall, at_end)]
        parts.append((form.pointwise, impulses, np.ones(along.shape)))
        bends = np.zeros((*discrete.t.shape, self.blocks.count, len(self._units), len(self._units)))
        for expr, multipliers, weights in parts:
            rows, columns, entries = _second_derivatives(expr, self._variables)
            values = discrete.problem.evaluate(entries, discrete.t, run.x, run.u, costates, multipliers)
            block = np.maximum(self._owners[rows], self._owners[columns]).clip(0)
            bends[..., block, self._places[rows], self._places[columns]] += _finite(values) * weights[..., None]
        bends = bends.swapaxes(1, 2) * np.outer(self._units, self._units)
        stacked = (*bends.shape[:2], -1, len(self._inputs))
        return self.effects.reshape(stacked).swapaxes(2, 3) @ (bends @ self.effects).reshape(stacked)

    def _add_change_penalty(self) -> None:
        discrete, shares = self._discrete, self._run.shares
        rises = self._inputs[self.last] - self._inputs[self.first]
        weighted = 2 * discrete.change_penalties[:, None] * rises
        self.gradient[:, 0] += (shares[discrete.last] - shares[discrete.first]).T @ weighted
        self.hessian[:, 0] += rises.T @ weighted


@lru_cache(maxsize=64)
def _second_derivatives(expr: Expr, variables: tuple[str, ...]) -> tuple[list[int], list[int], Sequence[Expr]]:
    return sparse_jacobian(slopes(expr, variables), variables)


def _finite(entries: Array) -> Array:
    """With the entries last. A root of a state that is zero has no slope, and Newton's method can do without it."""
    return np.moveaxis(np.where(np.isfinite(entries), entries, 0.0), 0, -1)
