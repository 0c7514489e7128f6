"""IPOPT's answers from rough starts, with what the checks make of each."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ocp import clock
from ocp.collocation.collocate import FINE, collocate
from ocp.collocation.logarithms import in_logarithms, regrows
from ocp.errors import SolveError
from ocp.optimality.layout import breaks
from ocp.optimality.poles import without_poles
from ocp.optimality.problem import Problem
from ocp.optimality.refinement.loop import Guess
from ocp.optimality.refinement.optimum import Optimum
from ocp.optimality.refinement.rule import COSTLY_ELEMENTS, Accuracy
from ocp.optimality.start import Start, Survey
from ocp.solving.evidence.certificate import Certificate, certificate
from ocp.solving.options import Options
from ocp.solving.solution import AGREEMENT

_log = logging.getLogger("ocp")

# IPOPT has stayed in a start's valley if it ends no more than this share of the cost above it.
STAYED = 1e-3


@dataclass(frozen=True, eq=False)
class Candidate:
    """`origin` is the rough run that led to it."""

    optimum: Optimum
    certificate: Certificate
    origin: Start

    @property
    def cost(self) -> float:
        return self.optimum.cost

    @property
    def sound(self) -> bool:
        return not self.certificate.faults


class Candidates:
    """Keeps every answer, and the first reason for a failure."""

    def __init__(self, problem: Problem, survey: Survey, options: Options) -> None:
        self._problem, self._survey, self._options = problem, survey, options
        self.found: list[Candidate] = []
        self.failure = ""

    @property
    def best(self) -> Candidate | None:
        """The cheapest of the soundest. Among equals the first stays, so rounding decides nothing."""
        best = None
        for candidate in sorted(self.found, key=lambda found: (bool(found.certificate.broken), not found.sound)):
            if best is None or (_grade(candidate) == _grade(best) and _cheaper(candidate, best)):
                best = candidate
        return best

    def refine(self, run: Start, accuracy: Accuracy = FINE, *, near: bool = True) -> Candidate | None:
        """From a rough run, in the coordinates that suit it. If that leads nowhere, or uphill, in the others too."""
        found = []
        for problem in self._coordinates(run):
            candidate = self.from_guess(problem, run, run, accuracy, near=near)
            found += [candidate] if candidate else []
            if clock.expired() or (candidate and self._will_do(candidate, accuracy)):
                break
        return min(found, key=lambda candidate: (_grade(candidate), candidate.cost), default=None)

    def polish(self, rough: Candidate) -> Candidate | None:
        return self.from_guess(rough.optimum.posed, rough.optimum.extremal, rough.origin, FINE)

    def from_guess(
        self, problem: Problem, guess: Guess, origin: Start, accuracy: Accuracy, *, near: bool = True
    ) -> Candidate | None:
        options = self._options
        _log.debug(
            "IPOPT in %s from a cost of %.7g", "logarithms" if problem.coordinates else "plain states", guess.cost
        )
        try:
            optimum = collocate(
                problem, self._survey, guess, accuracy, near=near, elements=options.elements, ipopt=options.ipopt,
                also=[origin],
            )  # fmt: skip
        except SolveError as error:
            self.failure = self.failure or str(error)
            return None
        except RecursionError:
            raise SolveError("With its definitions written out, a formula is nested too deeply for Pyomo.") from None
        self.found.append(Candidate(optimum, certificate(optimum), origin))
        _log.debug("candidate %.9g: %s", optimum.cost, self.found[-1].certificate)
        return self.found[-1]

    def _coordinates(self, run: Start) -> Sequence[Problem]:
        logarithms = in_logarithms(self._problem, [run, *self._survey.runs])
        plain = without_poles(self._problem, run.samples)
        if logarithms is None:
            return [plain]
        # Among very many periods the search's plan is too coarse to show how far the optimum suppresses a state.
        may_regrow = regrows(logarithms, run) or len(breaks(self._problem, run.schedule.end)) > COSTLY_ELEMENTS
        # A state that falls past a pole's scale ends at zero, which has no logarithm.
        return [logarithms, plain] if may_regrow and plain is self._problem else [plain, logarithms]

    def _will_do(self, candidate: Candidate, accuracy: Accuracy) -> bool:
        optimum, origin = candidate.optimum, candidate.origin
        # With the count of elements given, a poor answer is that mesh's doing, and other coordinates would not mend it.
        if self._options.elements or candidate.certificate.only_negative:
            return True
        uphill = (
            origin.violation == 0 and np.isfinite(origin.cost) and candidate.cost > origin.cost + STAYED * optimum.size
        )
        return not uphill and (candidate.sound if accuracy is FINE else optimum.replay_gap <= 10 * accuracy.replay)


def _grade(candidate: Candidate) -> tuple[bool, bool]:
    return bool(candidate.certificate.broken), not candidate.sound


def _cheaper(one: Candidate, other: Candidate) -> bool:
    return one.cost < other.cost - 0.1 * AGREEMENT * other.optimum.size
