"""Which variables make up each control on a mesh. They describe the very schedule that is exported."""

from dataclasses import dataclass

import numpy as np

from ocp.model.numeric import Array
from ocp.model.problem import Problem
from ocp.simulation.breaks import periods


@dataclass(frozen=True)
class Layout:
    """On element k, control j runs in a straight line from its level `first[j][k]` to its level `last[j][k]`.

    `switching` lists the controls that are constant on each element because H is linear in them.
    """

    count: int
    first: tuple[tuple[int, ...], ...]
    last: tuple[tuple[int, ...], ...]
    switching: tuple[int, ...]
    free_horizon: bool


def layout(problem: Problem, edges: Array, breaks: Array) -> Layout:
    elements = np.arange(len(edges) - 1)
    continuous = elements + np.cumsum(np.isin(edges[:-1], breaks[1:]))
    switching = tuple(problem.switching)
    first, last = [], []
    for j in range(len(problem.low)):
        if j in problem.holds:
            start = end = np.unique(periods(edges, problem.holds[j]), return_inverse=True)[1]
        elif j in switching:
            start = end = elements
        else:
            start, end = continuous, continuous + 1
        first.append(tuple(start.tolist()))
        last.append(tuple(end.tolist()))
    return Layout(len(elements), tuple(first), tuple(last), switching, problem.earliest < problem.latest)
