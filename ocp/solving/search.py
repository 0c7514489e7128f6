"""Collocation until an answer stands up: the plain attempt first, then what an expert would try."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ocp.collocation.horizon import optimise_over_periods
from ocp.collocation.refine import Optimum, Settings
from ocp.collocation.scaling import survey
from ocp.errors import SolveError
from ocp.model.problem import Problem
from ocp.model.schedule import Schedule
from ocp.simulation.extremal import Extremal
from ocp.simulation.start import Start, simulated
from ocp.solving.certificate import Certificate, certificate
from ocp.solving.feasibility import Infeasible, feasible_controls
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


@dataclass(frozen=True, eq=False)
class Candidate:
    optimum: Optimum
    certificate: Certificate

    @property
    def cost(self) -> float:
        return self.optimum.replay.cost

    @property
    def rank(self) -> tuple[bool, bool, float]:
        return bool(self.certificate.broken), bool(self.certificate.faults), self.cost


class Search:
    """Keeps the best candidate so far, the first reason for failure, and notes on what was needed."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.starts, self.scales = survey(problem)
        self.best: Candidate | None = None
        self.failure = ""
        self.notes: list[str] = []

    @property
    def sound(self) -> bool:
        return self.best is not None and not self.best.certificate.faults

    @property
    def expired(self) -> bool:
        return time.monotonic() > self.settings.deadline

    def run(self, warm: Extremal | None) -> None:
        if warm is not None:
            self.attempt(lambda: self.from_guess(warm))
        if not self.sound:
            self.attempt(lambda: self.from_guess(self.starts[0]))
        # With the count of elements given, a poor answer is that mesh's doing, and other starts would not mend it.
        if self.sound or (self.best and self.settings.elements):
            return
        if self.best and self.best.certificate.only_negative:
            return
        for remedy, attempt in self._remedies():
            if self.expired:
                break
            self.attempt(attempt)
            if self.sound:
                self.notes.append(f"The first attempt failed. What worked: {remedy}.")
                break

    def attempt(self, optimise: Callable[[], Optimum]) -> Candidate | None:
        try:
            optimum = optimise()
        except Infeasible:
            raise
        except SolveError as error:
            self.failure = self.failure or str(error)
            return None
        except RecursionError:
            raise SolveError("With its definitions written out, a formula is nested too deeply for Pyomo.") from None
        candidate = Candidate(optimum, certificate(optimum))
        if self.best is None or candidate.rank < self.best.rank:
            self.best = candidate
        return candidate

    def from_guess(self, guess: Start | Extremal, settings: Settings | None = None) -> Optimum:
        scales = self.scales.fitted(
            guess.states, guess.cost if np.isfinite(guess.cost) and guess.cost else self.scales.cost
        )
        return optimise_over_periods(self.problem, guess, scales, settings or self.settings)

    def from_controls(self, schedule: Schedule) -> Optimum:
        return self.from_guess(simulated(self.problem, schedule))

    def more_starts(self, count: int) -> None:
        """Seeded random step functions as starts, in search of a better local optimum."""
        problem, first = self.problem, self.best
        rng = np.random.default_rng(0)
        tried = 1
        while tried < count and not self.expired:
            edges = np.linspace(0, rng.uniform(problem.earliest, problem.latest), 2 + tried % 5 * (tried > 2))
            shares = rng.beta(0.5, 0.5, (len(problem.low), len(edges) - 1))
            levels = problem.low[:, None] + (problem.high - problem.low)[:, None] * shares
            schedule = Schedule.from_pieces(edges, levels, levels)
            self.attempt(lambda schedule=schedule: self.from_controls(schedule))  # type: ignore[misc]
            tried += 1
        if first and self.best and self.best.cost < first.cost - AGREEMENT * first.optimum.size:
            self.notes.append(f"Of {tried} starts, a later one beat the first local optimum, {first.cost:.7g}.")
        elif first:
            self.notes.append(f"Of {tried} starts, none found a better optimum than the first.")

    def _remedies(self) -> Iterator[tuple[str, Callable[[], Optimum]]]:
        settings, first = self.settings, self.starts[0]
        if self.problem.model.constraints and (self.best is None or self.best.certificate.violated):
            schedule = feasible_controls(self.problem, settings)
            if schedule is not None:
                yield "a start that keeps the constraints", lambda: self.from_controls(schedule)
        if not obstacle(self.problem):
            yield "a start from the controls of a sweep", self._from_sweep
        # Where infections fall far below the floor's size, crossing zero would look like eradication for free.
        careful = replace(settings, density=3, floor=1e-6)
        yield "a finer first mesh, with no room below zero", lambda: self.from_guess(first, careful)
        for start in self.starts[1:3]:
            yield "another constant start", lambda start=start: self.from_guess(start)  # type: ignore[misc]
        yield (
            "IPOPT's own scaling and barrier updates",
            lambda: self.from_guess(first, replace(careful, options=CAUTIOUS)),
        )
        yield "a coarser mesh first", self._from_coarse
        if self.problem.earliest == self.problem.latest:
            yield "continuation from a shorter horizon", self._continued

    def _from_sweep(self) -> Optimum:
        return self.from_guess(sweep(self.problem, laws(self.problem, ()), self.settings.deadline).extremal)

    def _from_coarse(self) -> Optimum:
        coarse = self.from_guess(self.starts[-1], replace(self.settings, elements=16, options=CAUTIOUS))
        return self.from_controls(coarse.extremal.schedule)

    def _continued(self) -> Optimum:
        optimum = None
        for share in (0.125, 0.25, 0.5, 1.0):
            end = share * self.problem.latest
            shorter = replace(self.problem, earliest=end, latest=end)
            starts, scales = survey(shorter)
            optimum = optimise_over_periods(shorter, optimum.extremal if optimum else starts[0], scales, self.settings)
        assert optimum is not None
        return optimum
