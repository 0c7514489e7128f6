"""Collocation until an answer stands up: the plain attempt first, then what an expert would try."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ocp.collocation.logarithms import in_logarithms
from ocp.collocation.one_mesh import Settings
from ocp.collocation.refine import Optimum
from ocp.collocation.space import Space
from ocp.errors import SolveError
from ocp.model.problem import Problem
from ocp.model.schedule import Schedule
from ocp.simulation.extremal import Extremal
from ocp.solving.candidate import Candidate
from ocp.solving.certificate import certificate
from ocp.solving.feasibility import feasible_controls
from ocp.solving.solution import AGREEMENT
from ocp.sweep.laws import laws, obstacle
from ocp.sweep.sweep import sweep

CAUTIOUS = (
    ("mu_strategy", "adaptive"),
    ("nlp_scaling_method", "gradient-based"),
    ("mumps_permuting_scaling", 7),
    ("mumps_scaling", 77),
    ("mumps_pivtol", 1e-4),
    ("min_refinement_steps", 1),
    ("max_iter", 1000),
)


class Search:
    """Keeps the best candidate so far, the first reason for failure, and notes on what was needed."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.plain = Space(problem, settings)
        self.best: Candidate | None = None
        self.attainable = np.inf
        self.failure = ""
        self.notes: list[str] = []

    @cached_property
    def logarithmic(self) -> Space | None:
        problem = in_logarithms(self.problem, self.plain.starts)
        return Space(problem, self.settings) if problem else None

    @property
    def space(self) -> Space:
        """The coordinates in which the best answer was found."""
        return (self.best and self.best.optimum.problem.chart and self.logarithmic) or self.plain

    @property
    def sound(self) -> bool:
        return self.best is not None and not self.best.certificate.faults and not self.undercut

    @property
    def undercut(self) -> bool:
        """Whether an attempt that fell short of the checks still showed the best answer to be a poor local optimum."""
        return self.best is not None and self.attainable < self.best.cost - AGREEMENT * self.best.optimum.size

    @property
    def expired(self) -> bool:
        return time.monotonic() > self.settings.deadline

    def run(self, warm: Extremal | None) -> None:
        if warm is not None:
            self.attempt(partial(self.plain.solve, warm))
        if not self.sound:
            self.attempt(partial(self.plain.solve, self.plain.starts[0]))
        # With the count of elements given, a poor answer is that mesh's doing, and other starts would not mend it.
        if self.sound or (self.best and (self.settings.elements or self.best.certificate.only_negative)):
            return
        for remedy, attempt in self._remedies():
            if self.expired:
                break
            self.attempt(attempt)
            if self.sound:
                self.notes.append(f"The first attempt failed. What worked: {remedy}.")
                break

    def attempt(self, optimise: Callable[[], Optimum]) -> None:
        try:
            optimum = optimise()
        except SolveError as error:
            self.failure = self.failure or str(error)
            return
        except RecursionError:
            raise SolveError("With its definitions written out, a formula is nested too deeply for Pyomo.") from None
        candidate = Candidate(optimum, certificate(optimum))
        self.attainable = min(self.attainable, candidate.attainable)
        if self.best is None or candidate.rank < self.best.rank:
            self.best = candidate

    def opposite_start(self) -> None:
        """A quick look from the constant start least like the answer, for when no sweep gives a second opinion.

        Epidemics often have two local optima far apart: suppress the outbreak, or let it run.
        """
        first, space = self.best, self.space
        if first is None or self.expired or self.settings.elements:
            return
        extremal = first.optimum.extremal
        mean = (extremal.controls * extremal.quadrature).sum(axis=(1, 2)) / extremal.edges[-1]
        ranges = np.where(self.problem.high > self.problem.low, self.problem.high - self.problem.low, 1)
        start = max(space.starts, key=lambda start: np.abs((start.schedule.values[:, 0] - mean) / ranges).sum())
        try:
            rough = space.solve(start, rounds=1, options=(("max_iter", 120),))
        except SolveError:
            return
        if (
            max(rough.extremal.cost, rough.replay.cost - 0.05 * first.optimum.size)
            < first.cost - 1e-3 * first.optimum.size
        ):
            self.attempt(partial(space.solve, rough.extremal))
            if self._improved_on(first):
                self.notes.append(f"A second start beat the first local optimum, {first.cost:.7g}.")

    def more_starts(self, count: int) -> None:
        """Seeded random step functions as starts, in search of a better local optimum."""
        problem, first, space = self.problem, self.best, self.space
        rng = np.random.default_rng(0)
        tried = 1
        while tried < count and not self.expired:
            edges = np.linspace(0, rng.uniform(problem.earliest, problem.latest), 2 + tried % 5 * (tried > 2))
            shares = rng.beta(0.5, 0.5, (len(problem.low), len(edges) - 1))
            levels = problem.low[:, None] + (problem.high - problem.low)[:, None] * shares
            self.attempt(partial(space.solve, Schedule.from_pieces(edges, levels, levels)))
            tried += 1
        if first and self._improved_on(first):
            self.notes.append(f"Of {tried} starts, a later one beat the first local optimum, {first.cost:.7g}.")
        elif first:
            self.notes.append(f"Of {tried} starts, none found a better optimum than the first.")

    def _improved_on(self, first: Candidate) -> bool:
        return self.best is not None and self.best.cost < first.cost - AGREEMENT * first.optimum.size

    def _remedies(self) -> Iterator[tuple[str, Callable[[], Optimum]]]:
        problem, plain, logarithmic = self.problem, self.plain, self.logarithmic
        if logarithmic:
            # The mildest controls give the run that shows most of the epidemic, and so the best first mesh.
            mildest = min(logarithmic.starts, key=lambda start: np.abs(start.schedule.values[:, 0] - problem.off).sum())
            yield (
                "solving for the logarithms of states that span decades",
                partial(logarithmic.solve, mildest, density=1.5),
            )
        yield from (("another constant start", partial(plain.solve, start)) for start in plain.starts[1:2])
        if problem.model.constraints and (self.best is None or self.best.certificate.violated):
            schedule = feasible_controls(problem, self.settings)
            if schedule is not None:
                yield "a start that keeps the constraints", partial(plain.solve, schedule)
        if not obstacle(problem):
            yield "a start from the controls of a sweep", self._from_sweep
        yield "a finer first mesh", partial(plain.solve, plain.starts[0], density=3)
        for start in logarithmic.starts[:2] if logarithmic else ():
            assert logarithmic
            yield "logarithms, from another constant start", partial(logarithmic.solve, start, density=3)
        yield (
            "IPOPT's own scaling and barrier updates",
            partial(plain.solve, plain.starts[0], density=2, options=CAUTIOUS),
        )
        yield "a coarser mesh first", self._from_coarse
        if problem.earliest == problem.latest:
            yield "continuation from a shorter horizon", self._continued

    def _from_sweep(self) -> Optimum:
        return self.plain.solve(sweep(self.problem, laws(self.problem, ()), self.settings.deadline).extremal)

    def _from_coarse(self) -> Optimum:
        coarse = self.plain.solve(self.plain.starts[-1], elements=16, rounds=1, options=CAUTIOUS)
        return self.plain.solve(coarse.extremal.schedule)

    def _continued(self) -> Optimum:
        guess: Extremal | None = None
        for share in (0.125, 0.25, 0.5):
            end = share * self.problem.latest
            shorter = Space(replace(self.problem, earliest=end, latest=end), self.settings)
            guess = shorter.solve(guess or shorter.starts[0], rounds=2).extremal
        assert guess is not None
        return self.plain.solve(guess)
