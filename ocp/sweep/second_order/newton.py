"""Newton's step for the barrier problem, in the levels, the slacks of the rows and their prices."""

from dataclasses import dataclass

import numpy as np

from ocp.formulas.numeric import Array
from ocp.sweep.second_order.condensed import Condensed
from ocp.sweep.second_order.discrete import Discrete, Run
from ocp.sweep.second_order.expansion import Expansion
from ocp.sweep.second_order.riccati import best_inputs

# A limit's row gives way by this much for each unit of its price. A stiffer row would swamp the rest in rounding.
GIVE = 1e-10


@dataclass(frozen=True, eq=False)
class Point:
    """A row is met when it and its slack sum to zero. An equality's slack stays zero."""

    run: Run
    slacks: Array
    prices: Array

    @property
    def misses(self) -> Array:
        return self.run.rows + self.slacks


@dataclass(frozen=True, eq=False)
class Step:
    """`slope` is the barrier objective's along the step. `work` is its squared length, as a share of the cost."""

    shares: Array
    stages: Array
    slacks: Array
    prices: Array
    slope: float
    work: float


class Newton:
    """`damping` is added to the Hessian, in proportion to the time that each level stands for."""

    def __init__(self, discrete: Discrete, expansion: Expansion, point: Point) -> None:
        self._discrete, self._expansion, self._point = discrete, expansion, point
        inequalities = ~discrete.equalities
        self._prices = np.where(inequalities, point.prices, 1.0)
        self._softness = inequalities * point.slacks / self._prices
        self._stiffness = 1 / (self._softness + GIVE * ~discrete.is_bound)
        blocks, slopes, controls = expansion.blocks, expansion.slopes, np.arange(len(discrete.first))
        group, element, point_of_row = np.nonzero(discrete.used)
        place = np.append(blocks.limit_places, blocks.limits + controls)[group]
        self._slots = (element, np.append(blocks.of_limits, 0 * controls)[group], 4 * place + point_of_row)
        self._costs = expansion.hessian + slopes.swapaxes(2, 3) @ (self._by_slot(self._stiffness)[..., None] * slopes)
        self._levels = np.append(expansion.first, expansion.last)
        self._new = np.concatenate([discrete.restarts, discrete.sloped]).T
        self._places = np.concatenate([discrete.first, discrete.last]).T[self._new]
        self._choices = [self._levels[new] for new in self._new]
        spans = discrete.by_slot(discrete.weights)[-len(discrete.first) :]
        self._spans = np.concatenate([spans[..., 0], spans[..., 2]]).T
        self._condensed = Condensed(self._costs, expansion.transitions, self._choices) if blocks.count > 1 else None

    def step(self, barrier: float, damping: float, misses: Array) -> Step | None:
        """None if the damped problem is not convex."""
        discrete, expansion, point = self._discrete, self._expansion, self._point
        inequalities = ~discrete.equalities
        centring = inequalities * (barrier * discrete.weights / self._prices - point.slacks)
        pushed = point.prices + self._stiffness * (misses + centring)
        linear = expansion.gradient + (self._by_slot(pushed)[:, :, None] @ expansion.slopes)[:, :, 0]
        inputs = self._best_inputs(linear, damping * self._spans)
        if inputs is None:
            return None

        shares, levels = np.empty(len(point.run.shares)), inputs[:, 0, self._levels]
        shares[self._places] = levels[self._new]
        moves = (expansion.slopes @ inputs[..., None])[..., 0][self._slots]
        prices = self._stiffness * (moves + misses + centring)
        slacks = np.where(discrete.is_bound, -moves - misses, centring - self._softness * prices)
        blocks = expansion.blocks
        stages = np.einsum("kbpny,kby->bnkp", expansion.effects[:, :, 1:, : blocks.size], inputs)
        relative = slacks[inequalities] / point.slacks[inequalities]
        slope = (expansion.gradient * inputs).sum() - barrier * discrete.weights[inequalities] @ relative
        bend = np.einsum("kbx,kbxy,kby->", inputs, expansion.hessian, inputs)
        bend += damping * (self._spans * levels**2).sum()
        work = abs(bend) + (point.prices * point.slacks)[inequalities] @ relative**2
        return Step(shares, stages[blocks.of_states, blocks.state_places], slacks, prices, float(slope), float(work))

    def _best_inputs(self, linear: Array, damping: Array) -> Array | None:
        if self._condensed:
            return self._condensed.best_inputs(linear, damping[self._new])
        costs = self._costs[:, 0].copy()
        costs[:, -1] = costs[:, :, -1] = linear[:, 0]
        costs[:, self._levels, self._levels] += damping
        inputs = best_inputs(costs, self._expansion.transitions[:, 0], self._choices)
        return None if inputs is None else inputs[:, None]

    def _by_slot(self, rows: Array) -> Array:
        """A value for each row, as (element, block, slot)."""
        slots = np.zeros(self._expansion.slopes.shape[:3])
        slots[self._slots] = rows
        return slots
