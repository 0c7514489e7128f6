"""States that never meet, as those of two scenarios. Newton's step then takes time in proportion to their count."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ocp.formulas.calculus import sparse_jacobian
from ocp.formulas.numeric import Array
from ocp.optimality.hamiltonian import slopes
from ocp.optimality.problem import Form

# Up to this many states, one dense block is quicker.
FEW_STATES = 24


@dataclass(frozen=True, eq=False)
class Blocks:
    """The block of each state and limit, and its place there. Every block is padded to the same size.

    A block has `size` places for states, and `limits` for limits, of which the first `totals` are for total ones.
    """

    count: int
    size: int
    totals: int
    limits: int
    of_states: Array
    state_places: Array
    of_limits: Array
    limit_places: Array


@lru_cache(maxsize=32)
def blocks_of(form: Form) -> Blocks:
    """A limit on the controls alone is in the first block."""
    n = len(form.states)
    of_states, of_limits = np.zeros(n, dtype=int), np.zeros(len(form.limits), dtype=int)
    if n > FEW_STATES:
        labels = _components(form)
        sizes = np.bincount(labels[:n])
        if len(sizes) * sizes.max() ** 2 < n**2 / 2:
            of_states, of_limits = labels[:n], np.where(labels[n:] < len(sizes), labels[n:], 0)
    is_total = np.array([limit.kind == "total" for limit in form.limits], dtype=bool)
    state_places, limit_places = _places(of_states), np.zeros(len(of_limits), dtype=int)
    limit_places[is_total] = _places(of_limits[is_total])
    totals = int(limit_places[is_total].max(initial=-1)) + 1
    limit_places[~is_total] = totals + _places(of_limits[~is_total])
    count, size, limits = (int(part.max(initial=-1)) + 1 for part in (of_states, state_places, limit_places))
    return Blocks(count, size, totals, limits, of_states, state_places, of_limits, limit_places)


def _components(form: Form) -> Array:
    """A label for each state and then each limit. States meet in a rate, in a limit, or in a product in the cost."""
    n = len(form.states)
    links = [sparse_jacobian((*form.rates, *(limit.expr for limit in form.limits)), form.states)[:2]]
    links += [sparse_jacobian(slopes(cost, form.states), form.states)[:2] for cost in (form.running, form.final)]
    rows, columns = (np.concatenate(part).astype(int) for part in zip(*links, strict=True))
    graph = sparse.coo_array((np.ones(len(rows)), (rows, columns)), shape=(n + len(form.limits),) * 2)
    return connected_components(graph, directed=False)[1]


def _places(blocks: Array) -> Array:
    """For each entry, how many before it are in its block."""
    order = np.argsort(blocks, kind="stable")
    places = np.empty(len(blocks), dtype=int)
    places[order] = np.arange(len(blocks)) - np.searchsorted(blocks[order], blocks[order])
    return places
