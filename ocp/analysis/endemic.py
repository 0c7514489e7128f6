"""Steady states with infection, by Newton's method from many starts, and the stability of any steady state.

Simulating for long does not find them: between waves the infected fall below any tolerance, and unstable states
never show.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ocp.analysis.conservation import ROUNDING, conserved, steady_derivatives
from ocp.analysis.disease_free import DiseaseFree, epidemic_of
from ocp.analysis.dynamics import Field, Values, column_count, columns_of, counters, rows_of, steady_rates
from ocp.formulas.numeric import Array
from ocp.model.model import Model
from ocp.simulation.elimination import solved

# A state below this share of the largest population is zero.
_NOTHING = 1e-20
_ITERATIONS = 80


@dataclass(frozen=True)
class Equilibrium:
    """`eigenvalues` fall in real part. Each conserved total has a zero eigenvalue, which is left out.

    `stability` is `stable`, `unstable`, or `undecided` where the largest real part is zero or not defined.
    """

    state: dict[str, float]
    eigenvalues: tuple[complex, ...]

    @property
    def stability(self) -> str:
        if not self.eigenvalues:
            return "undecided"
        largest, rounding = self.eigenvalues[0].real, 0.01 * ROUNDING * max(map(abs, self.eigenvalues))
        return "stable" if largest < -rounding else "unstable" if largest > rounding else "undecided"

    @property
    def stable(self) -> bool:
        return self.stability == "stable"


class Steady:
    """The states that must come to rest, with the totals that the initial values fix among them."""

    def __init__(self, model: Model, values: Values) -> None:
        rates = steady_rates(model, values)
        self.idle = sorted(counters(model, rates))
        self.model, self.values = model, values
        self.field = Field({name: rate for name, rate in rates.items() if name not in self.idle})
        self.laws = conserved(self.field, values)
        self.sick = np.isin(self.field.states, epidemic_of(model).infected)
        self.initial = rows_of(values, self.field.states, column_count(values, values))

    def equilibrium(self, point: Array, column: int = 0) -> Equilibrium:
        jacobian = self.field.jacobian(point[:, None], columns_of(self.values, [column]))[0]
        roots = np.zeros(0)
        if np.isfinite(jacobian).all():
            if len(self.laws):
                free = np.linalg.svd(self.laws)[2][len(self.laws) :]
                jacobian = free @ jacobian @ free.T
            roots = np.linalg.eigvals(jacobian)
            roots = np.where(np.abs(roots) <= 0.01 * ROUNDING * np.abs(roots).max(initial=0), 0, roots)
        state = {name: float(x) for name, x in zip(self.field.states, point, strict=True)}
        return Equilibrium(state, tuple(sorted(map(complex, roots), key=lambda root: (-root.real, -root.imag))))

    def derivatives(self, equilibrium: Equilibrium, influence: Mapping[str, Array]) -> Array:
        formulas = {name: self.model.equations[name].expr for name in self.field.states}
        start = np.array([influence[name] for name in self.field.states])
        fixed = {name: row for name, row in influence.items() if name not in self.model.states}
        point = np.array(list(equilibrium.state.values()))
        return steady_derivatives(self.field, formulas, point, self.values, fixed, start)

    def endemic(self, rest: DiseaseFree | None, starts: int) -> list[list[Equilibrium]]:
        """For each set of values: stable states first, then by the number infected. Neighbours seed each other."""
        count, sets = self.initial.shape
        sizes = self.initial.copy()
        if rest is not None:
            sizes[~self.sick] = np.fmax(sizes[~self.sick], rest.states)
        largest = np.where(sizes.any(axis=0), sizes.max(axis=0), 1.0)
        starts = max(8, min(starts, int(2e8 / (sets * count**3))))
        columns = np.repeat(np.arange(sets), starts)
        guesses = self._guesses(sizes[:, columns], largest[columns])
        found: list[list[Array]] = [[] for _ in range(sets)]
        while len(columns):
            seeds = []
            for column, point in self._roots(guesses, columns, largest):
                if not any(np.allclose(point, known, rtol=1e-5, atol=0) for known in found[column]):
                    found[column].append(point)
                    seeds += [(near, point) for near in (column - 1, column + 1) if 0 <= near < sets]
            # A model whose steady states form a continuum would go on for ever.
            seeds = [seed for seed in seeds if len(found[seed[0]]) < 2 * starts]
            columns, guesses = np.array([seed[0] for seed in seeds]), np.array([seed[1] for seed in seeds]).T
        infected = epidemic_of(self.model).infected
        return [
            sorted(
                (self.equilibrium(point, column) for point in points),
                key=lambda found: (not found.stable, -sum(found.state[name] for name in infected)),
            )
            for column, points in enumerate(found)
        ]

    def _guesses(self, sizes: Array, largest: Array) -> Array:
        """Infection at every level from a trace to everybody, in all the infected states alike or in only some."""
        random = np.random.default_rng(0)
        level = 10 ** random.uniform(-7, 0.3, len(largest))
        scatter = 10 ** (random.uniform(-1, 0, sizes.shape) * random.choice([0.3, 1, 4], len(largest)))
        absent = (random.random(sizes.shape) < 0.5) & (random.random(len(largest)) < 0.25)
        healthy = np.where(sizes > 1e-3 * largest, sizes, np.fmax(sizes, largest * np.sqrt(level)))
        healthy = np.where((sizes > 0) & (random.random(len(largest)) < 0.5), sizes, healthy)
        return scatter * np.where(self.sick[:, None], largest * level * np.where(absent, 1e-8, 1), healthy)

    def _roots(self, x: Array, columns: Array, largest: Array) -> list[tuple[int, Array]]:
        """The infected equations are divided by the number infected, which takes the disease-free root away."""
        field, laws, sick = self.field, self.laws, self.sick
        alone = (laws != 0) & ((laws != 0).sum(axis=0) == 1)
        redundant = (alone * (2 - sick)).argmax(axis=1)
        roots: list[tuple[int, Array]] = []
        with np.errstate(all="ignore"):
            for _ in range(_ITERATIONS):
                x = np.maximum(x, _NOTHING**2 * largest[columns])
                values = columns_of(self.values, columns)
                residual, jacobian = field.slope(x, values), field.jacobian(x, values)
                jacobian -= (residual * sick[:, None] / x[sick].sum(axis=0)).T[:, :, None] * sick
                residual[redundant], jacobian[:, redundant] = laws @ (x - self.initial[:, columns]), laws
                jacobian *= x.T[:, None]
                scale = np.abs(jacobian).max(axis=2, keepdims=True)
                change = -solved(jacobian / scale, residual.T[:, :, None] / scale)[:, :, 0].T
                x = x * (1 + change.clip(-0.99, 1000))
                present = x > _NOTHING * largest[columns]
                alive = np.isfinite(x).all(axis=0) & present[sick].any(axis=0)
                arrived = alive & (np.abs(change * present).max(axis=0) < 1e-7)
                if arrived.any():
                    points, where = (x * present)[:, arrived], columns[arrived]
                    roots += [(int(where[i]), points[:, i]) for i in np.flatnonzero(self._at_rest(points, where))]
                x, columns = x[:, alive & ~arrived], columns[alive & ~arrived]
                if not len(columns):
                    break
        return roots

    def _at_rest(self, x: Array, columns: Array) -> Array:
        values, initial = columns_of(self.values, columns), self.initial[:, columns]
        slope = np.abs(self.field.slope(x, values))
        still = (slope <= 1e-9 * self.field.turnover(x, values, x)) | (slope == 0)
        kept = np.abs(self.laws @ (x - initial)) <= 1e-9 * np.abs(self.laws) @ (x + initial)
        return still.all(axis=0) & kept.all(axis=0)
