"""IPOPT's answer on one mesh."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ocp import clock
from ocp.collocation.nlp.ipopt import Outcome
from ocp.collocation.scaling import scales_of
from ocp.collocation.transcription import Transcription, transcription
from ocp.formulas.numeric import Array
from ocp.optimality import kinks
from ocp.optimality.extremal import Extremal, element_times
from ocp.optimality.layout import layout
from ocp.optimality.problem import Problem
from ocp.optimality.refinement.loop import Guess, NotConverged
from ocp.optimality.sizes import CostScale
from ocp.optimality.start import Start, simulated

_log = logging.getLogger("ocp")

# From the answer on another mesh, with its multipliers.
WARM = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-7,
    "warm_start_bound_push": 1e-7,
    "warm_start_bound_frac": 1e-7,
    "warm_start_slack_bound_push": 1e-7,
    "warm_start_slack_bound_frac": 1e-7,
    "warm_start_mult_bound_push": 1e-7,
    "max_iter": 60,
}
# From a plan that is nearly optimal. A larger barrier would push it out of its valley, to another strategy.
NEAR = {
    "mu_init": 1e-4,
    "mu_strategy": "adaptive",
    "mu_max": 1e-4,
    "bound_mult_init_method": "mu-based",
    "slack_bound_push": 1e-3,
    "slack_bound_frac": 1e-3,
    "max_iter": 500,
}
# From the answer on another mesh, where spells of a switching control may have to form, part and move.
ROOMY = {**NEAR, "mu_max": 1e-3}
# From anywhere, with the program's defaults.
COLD: dict[str, Any] = {}
# With more states than this, nearly all of IPOPT's time goes into factorising. Nested dissection then keeps the fill
# down, and so does leaving the pivots where they are, which a slightly regularised system allows (Vanderbei, 1995).
MANY_STATES = 24
# Of so many levels, some must leave their bounds on each new mesh. With too little room each takes an iteration.
LARGE_WARM = {**WARM, **{name: 1e-3 for name in WARM if name.endswith(("push", "frac"))}, "mu_init": 1e-5}
DISSECTED = {"mumps_pivot_order": 5}
UNPIVOTED = {"perturb_always_cd": "yes", "jacobian_regularization_value": 1e-6, "mumps_pivtol": 0.0, "max_iter": 60}


class Collocator:
    """Solves one mesh after another, and remembers between them which states turned out to need no floor.

    `runs` show how large the states can be. `near` says whether a first guess that is only a run is nearly optimal.
    """

    def __init__(self, problem: Problem, runs: Sequence[Start], cost_scale: CostScale, ipopt: str | None, near: bool):
        self._scales = scales_of(problem, runs)
        self._cost_scale, self._ipopt, self._near = cost_scale, ipopt, near
        self._is_large = self._skips_pivoting = len(problem.initial) > MANY_STATES

    def __call__(self, problem: Problem, edges: Array, guess: Guess, size: float) -> Extremal:
        self._scales = self._scales.fitted(guess.states, size)
        extremal = self._within_true_floors(problem, edges, guess)
        fitted = self._scales.fitted(extremal.states, self._cost_scale.size(problem, extremal.samples, extremal.cost))
        if self._scales.suit(fitted):
            return extremal
        self._scales = fitted
        return self._within_true_floors(problem, extremal.edges, extremal)

    def _within_true_floors(self, problem: Problem, edges: Array, guess: Guess) -> Extremal:
        """A floor is dropped if the answer leans on it and its controls truly go below zero."""
        built = transcription(problem.form, layout(problem, edges))
        outcome = self._solved(built, problem, edges, guess)
        scales = self._scales
        doubtful = np.isfinite(scales.floors) & (scales.floors < 0)
        if outcome.converged:
            guess = extremal = built.read()
            doubtful &= scales.floored(extremal)
            if doubtful.any():
                lowest = simulated(problem, extremal.schedule, element_times(edges).ravel()).states.min(axis=1)
                doubtful &= lowest < (0.25 * scales.floors - 1e-9) * scales.states
            if not doubtful.any():
                return extremal
        elif not doubtful.any() or problem.model.epidemic or outcome.status != "Infeasible_Problem_Detected":
            raise NotConverged(f"IPOPT did not converge: {outcome.status.replace('_', ' ').lower()}.")
        self._scales = replace(scales, floors=np.where(doubtful, -np.inf, scales.floors))
        return self._within_true_floors(problem, edges, guess)

    def _solved(self, built: Transcription, problem: Problem, edges: Array, guess: Guess) -> Outcome:
        for start in self._starts(problem, guess):
            options = {**start, **(DISSECTED if self._is_large else {})}
            if self._skips_pivoting:
                outcome = self._run(built, problem, edges, guess, options | UNPIVOTED)
                self._skips_pivoting = outcome.converged
            if not self._skips_pivoting:
                outcome = self._run(built, problem, edges, guess, options)
            if outcome.converged or clock.expired():
                break
        return outcome

    def _run(
        self, built: Transcription, problem: Problem, edges: Array, guess: Guess, options: Mapping[str, Any]
    ) -> Outcome:
        built.load(problem, edges, guess, self._scales)
        program = built.program
        clock.check()
        outcome = program.solve({**options, **_time_allowed()}, self._ipopt, built.pyomo.dual)
        _log.debug("IPOPT: %s after %d iterations", outcome.status, outcome.iterations)
        return outcome

    def _starts(self, problem: Problem, guess: Guess) -> list[Mapping[str, Any]]:
        if isinstance(guess, Start):
            return [NEAR if self._near else COLD]
        if problem.may_chatter:
            return [ROOMY]
        # The multipliers of kinks and of pointwise limits are too spiky to carry over to another mesh.
        spiky = kinks.width_of(problem) or any(limit.pointwise for limit in problem.form.limits)
        return [NEAR] if spiky or problem.switching else [LARGE_WARM if self._is_large else WARM, NEAR]


def _time_allowed() -> dict[str, float]:
    """The time that is left, rounded down by up to a fifth, since CasADi sets IPOPT up anew for each set of options."""
    seconds = min(max(clock.remaining(), 0.05), 1e9)
    return {"max_cpu_time": 1.25 ** math.floor(math.log(seconds, 1.25))}
