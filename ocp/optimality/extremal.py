"""A candidate optimum on a mesh: states, controls and costates at each element's three Radau points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocp.formulas.numeric import Array
from ocp.model.schedule import Schedule
from ocp.optimality.sizes import Samples
from ocp.simulation.breaks import INSTANT

# Radau IIA with three stages, of order five (Hairer and Wanner, 1996, section IV.5).
NODES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
WEIGHTS = np.array([(16 - 6**0.5) / 36, (16 + 6**0.5) / 36, 1 / 9])
WITH_START = np.concatenate([[0.0], NODES])


def lagrange(nodes: Array, at: Array, *, slope: bool = False) -> Array:
    """The Lagrange polynomials of the nodes, or their slopes, along a new last axis."""
    powers = np.arange(len(nodes))
    at = np.asarray(at)[..., None]
    monomials = powers * at ** (powers - 1).clip(0) if slope else at**powers
    return monomials @ np.linalg.inv(np.vander(nodes, increasing=True))


def element_times(edges: Array, shares: Array = NODES) -> Array:
    """The times at these shares of each element, a hair inside it at its ends."""
    margin = INSTANT * edges[-1]
    return np.clip(
        edges[:-1, None] + np.diff(edges)[:, None] * shares, edges[:-1, None] + margin, edges[1:, None] - margin
    )


def with_starts(initial: Array, stages: Array) -> Array:
    """The states with each element's starting value put before its three stages."""
    starts = np.concatenate([initial[:, None], stages[:, :-1, -1]], axis=1)
    return np.concatenate([starts[..., None], stages], axis=-1)


@dataclass(frozen=True, eq=False)
class Extremal:
    """Arrays run over (quantity, element, point). `states` and `impulses` have the element's start as a first point.

    `multipliers` has one number for each limit. That of a pointwise limit is the sum of its `impulses`.
    `cost` is the method's own estimate; the cost that is reported comes from replaying `schedule`.
    """

    edges: Array
    states: Array
    controls: Array
    costates: Array
    multipliers: Array
    impulses: Array
    schedule: Schedule
    cost: float

    @property
    def quadrature(self) -> Array:
        return np.diff(self.edges)[:, None] * WEIGHTS

    @property
    def samples(self) -> Samples:
        t = element_times(self.edges).ravel()
        x, u = self.states[..., 1:].reshape(-1, len(t)), self.controls.reshape(-1, len(t))
        return Samples(t, self.quadrature.ravel(), x, u)

    def states_at(self, times: Array) -> Array:
        return self._interpolated(self.states, WITH_START, times)

    def costates_at(self, times: Array) -> Array:
        # The stage costates, extrapolated, are most accurate at each element's start. Joining those makes a cubic.
        starts = self.costates @ lagrange(NODES, np.array(0.0))
        ends = np.concatenate([starts[:, 1:], self.costates[:, -1:, -1]], axis=1)
        values = np.concatenate([starts[..., None], self.costates[..., :2], ends[..., None]], axis=-1)
        return self._interpolated(values, WITH_START, times)

    def _interpolated(self, values: Array, nodes: Array, times: Array) -> Array:
        element = (np.searchsorted(self.edges, times) - 1).clip(0, len(self.edges) - 2)
        shares = ((times - self.edges[element]) / np.diff(self.edges)[element]).clip(0, 1)
        return (values[:, element] * lagrange(nodes, shares)).sum(axis=-1)
