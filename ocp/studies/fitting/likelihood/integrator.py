"""Adaptive steps from knot to knot: explicit ones, and stiff ones once those have proved too many."""

import math
from collections.abc import Mapping

import numpy as np

from ocp.formulas.numeric import Array
from ocp.studies.fitting.likelihood.steps import Step, System, rate_function

# Errors are relative down to this share of the smallest initial value: the date of a second wave depends on how far
# infections fell before it.
NEGLIGIBLE = 1e-20
# The steps that each method may take at a tolerance of 1e-5, beyond a few for each knot. Tighter runs may take more.
EXPLICIT_STEPS, STIFF_STEPS, STEPS_PER_KNOT = 1_500, 3_000, 8
# A step shorter than this share of the run is at a pole, or at the edge of where a formula is defined.
SHORTEST = 1e-15


class Integrator:
    def __init__(self, system: System, longest_step: float) -> None:
        self._system, self._longest = system, longest_step
        self._rates = rate_function(system)
        self._steps: dict[tuple[bool, bool], Step] = {}

    def run(
        self, start: Array, values: Array, knots: Array, signals: Array, motions: Mapping[int, Array], tolerance: float
    ) -> Array | None:
        """The path, as (knot, rate, column), or None if it blows up. An integral covers the time since the last knot.

        `start` is (state, column): the initial values, and in any further columns their derivatives by the unknowns,
        which have these `values`. `signals` is (interval, signal). `motions` has, for each knot whose time depends on
        the unknowns, the derivatives of that time.
        """
        sizes, length = np.abs(start[:, 0]), float(knots[-1])
        settings = np.append(values, [tolerance, NEGLIGIBLE * min(sizes[sizes > 0], default=1.0), length])
        path = np.zeros((len(knots), len(self._system.rates), start.shape[1]))
        path[0, : len(start)] = start
        reached = 0
        for stiff, allowance in ((False, EXPLICIT_STEPS), (True, STIFF_STEPS)):
            if reached < len(knots) - 1:
                step = self._step(stiff, start.shape[1] > 1)
                step.settings[:] = settings
                steps = (allowance + STEPS_PER_KNOT * len(knots)) * max(1.0, (tolerance / 1e-5) ** step.exponent)
                reached = self._advance(step, path, reached, knots, signals, motions, int(steps))
        return path if reached == len(knots) - 1 and np.isfinite(path).all() else None

    def _step(self, stiff: bool, slopes: bool) -> Step:
        if (stiff, slopes) not in self._steps:
            self._steps[stiff, slopes] = Step(self._system, self._rates, stiff=stiff, slopes=slopes)
        return self._steps[stiff, slopes]

    def _advance(
        self,
        step: Step,
        path: Array,
        first: int,
        knots: Array,
        signals: Array,
        motions: Mapping[int, Array],
        steps: int,
    ) -> int:
        """Fill the path from the knot `first` on, in at most so many steps, and give the last knot that it reached."""
        # This loop is most of the time of a fit. Memory views copy several times faster than arrays do.
        clock, before, after, error = step.clock.data, step.before.data, step.after.data, step.error.data
        held, given, flat = step.signals.data, signals.ravel().data, path.ravel().data
        size, count, integrals = len(before), len(held), len(self._system.states) * path.shape[2]
        zeros, call, exponent = np.zeros(size - integrals).data, step.call, step.exponent
        times, longest = knots.tolist(), self._longest
        shortest, wanted = SHORTEST * times[-1], min(times[-1] / 100, longest)
        step.before[:] = path[first].ravel()
        for knot in range(first, len(times) - 1):
            left = times[knot + 1] - times[knot]
            before[integrals:] = zeros
            if count:
                held[:] = given[knot * count : (knot + 1) * count]
            if knot in motions:
                self._move(step, times[knot], -motions[knot])
            done = 0.0
            while left > 0:
                h = left if wanted >= left else left / math.ceil(left / wanted)
                clock[0], clock[1] = times[knot] + done, h
                call()
                ratio = error[0]
                if ratio <= 1:
                    before[:] = after
                    done, left = done + h, left - h
                    # A step that a knot cut short says nothing against a longer one.
                    wanted = max(5 * h, wanted) if ratio < 2e-4 else 0.9 * h * ratio**exponent
                    wanted = longest if wanted > longest else wanted
                else:
                    wanted = h * (0.9 * ratio**exponent if ratio < 1e3 else 0.2)
                steps -= 1
                if steps < 0 or wanted < shortest:
                    return knot
            if knot + 1 in motions:
                self._move(step, times[knot + 1], motions[knot + 1])
            flat[(knot + 1) * size : (knot + 2) * size] = before
        return len(times) - 1

    def _move(self, step: Step, time: float, motion: Array) -> None:
        """What a moving knot adds to the derivatives (Hairer, Nørsett and Wanner, 1993, section I.14)."""
        state = step.before.reshape(len(self._system.rates), -1)
        if state.shape[1] > 1:
            rates = self._rates(np.append(state[:, 0], time), step.signals, step.settings[:-3])[0]
            state[:, 1:] += np.outer(rates.full()[:-1], motion)
