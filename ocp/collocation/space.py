"""Collocation from any guess, in one choice of coordinates."""

from dataclasses import replace
from typing import Any

import numpy as np

from ocp.collocation.horizon import optimise_over_periods
from ocp.collocation.one_mesh import Settings
from ocp.collocation.refine import Optimum
from ocp.collocation.scaling import survey
from ocp.model.problem import Problem
from ocp.model.schedule import Schedule
from ocp.simulation.extremal import Extremal
from ocp.simulation.start import Start, simulated


class Space:
    """A problem in one choice of coordinates, with its constant starts and its scales."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.starts, self.scales = survey(problem)

    def solve(self, guess: Start | Extremal | Schedule, **changes: Any) -> Optimum:
        if isinstance(guess, Schedule):
            guess = simulated(self.problem, guess)
        scales = self.scales.fitted(
            guess.states, guess.cost if np.isfinite(guess.cost) and guess.cost else self.scales.cost
        )
        return optimise_over_periods(self.problem, guess, scales, replace(self.settings, **changes))
