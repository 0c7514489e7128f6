"""Single shooting: the cost and the limits of a coarse plan, with their exact derivatives."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import casadi
import numpy as np

from ocp import clock
from ocp.formulas.numeric import Array
from ocp.optimality.fixed_time import PEAK
from ocp.optimality.layout import breaks
from ocp.optimality.start import Start, Survey
from ocp.simulation.breaks import INSTANT, merged
from ocp.solving.search.grid import Grid
from ocp.solving.search.steps import stepper

# The integrators to try, cheapest first: whether it is the stiff one, and its least count of steps.
INTEGRATORS = (
    (False, 60),
    (False, 120),
    (False, 240),
    (True, 60),
    (False, 480),
    (True, 120),
    (True, 240),
    (False, 1920),
    (True, 720),
)
# An integrator will do if it follows an adaptive solver to this share of the cost. States may be a few times worse.
ACCURACY, STATES_MATTER = 5e-3, 0.3


class Shooting:
    """`work` counts the steps that its integrator has taken, as a measure of time that is the same on every machine.

    `prices` are the rows' multipliers, in units of cost, which one descent may leave for the next.
    """

    def __init__(self, grid: Grid, survey: Survey, integrator: int, positive: tuple[int, ...], finer: int = 1) -> None:
        self.positive = positive
        self.grid, self.integrator, self._least_cost = grid, integrator, survey.cost_scale.least
        stiff, steps = INTEGRATORS[integrator]
        problem, edges = grid.fixed.problem, grid.edges
        parts = np.ceil(np.diff(edges) / edges[-1] * steps * finer - 1e-6).clip(grid.least_steps).astype(int)
        times = [np.linspace(a, b, n + 1)[:-1] for a, b, n in zip(edges[:-1], edges[1:], parts, strict=True)]
        self.times = np.append(np.concatenate(times), edges[-1])
        if grid.posed.earliest == grid.posed.latest:
            self.times = merged(self.times, breaks(grid.posed, edges[-1]))
        h = np.diff(self.times)
        period = np.searchsorted(edges, self.times[:-1] + h / 2) - 1
        self.rows = grid.rows(survey, self.times, period)
        self.work = 0
        self.prices = np.zeros(len(self.rows.equalities))
        self.bends = grid.bends(survey)

        self._plan = casadi.MX.sym("plan", grid.count)
        self._places = grid.index[:, period].clip(0)
        shares = casadi.reshape(self._plan[self._places.T.ravel().tolist()], *self._places.shape)
        u = casadi.DM(np.tile(problem.low[:, None], len(h))) + casadi.diag(problem.high - problem.low) @ shares

        self._built = built = stepper(problem.form, stiff, positive if stiff else ())
        margin = INSTANT * edges[-1]
        stages = np.stack([self.times[:-1] + margin, self.times[:-1] + h / 2, self.times[1:] - margin])
        signals = problem.evaluate(built.signals, stages, problem.initial).transpose(1, 0, 2).reshape(-1, len(h))
        constants = problem.evaluate(built.constants, 0.0, problem.initial)
        self._start = start = np.append(problem.initial, np.zeros(built.step.size1_in(0) - len(problem.initial)))
        self._path, along = built.step.mapaccum("run", len(h), {"base": 30})(start, u, h[None], signals, constants)
        self._step_inputs = (casadi.horzcat(start, self._path[:, :-1]), u, h[None], signals, constants)
        self._last_inputs = (self._path[:, -1], u[:, -1], signals[:, -1], constants)
        self._outputs = casadi.vertcat(casadi.vec(along), built.finish(*self._last_inputs))
        self._cost_place = along.numel()

    @property
    def operations(self) -> int:
        """The arithmetic in one run."""
        return len(self.times) * self._built.step.n_instructions()

    def values(self, plan: Array) -> tuple[float, Array]:
        """The cost and the rows."""
        outputs = self._forward(plan)[0]
        return float(outputs[self._cost_place]), self.rows.at(outputs)[0]

    def gradient(self, plan: Array, of_cost: float = 1.0, of_rows: Array | None = None) -> tuple[float, Array]:
        """The cost, and the gradient of the cost and the rows summed with these weights: one backward pass."""
        outputs, path = self._forward(plan)
        weights = np.zeros(len(outputs))
        if of_rows is not None:
            np.add.at(weights, self.rows.places, of_rows * self.rows.at(outputs)[1])
        weights[self._cost_place] = of_cost
        return float(outputs[self._cost_place]), self._backward(plan, path, weights)[0]

    def jacobian(self, plan: Array) -> Array:
        """That of the cost and then the rows. Each step's own Jacobian is small, so NumPy chains them."""
        outputs, of_steps, of_finish = self._linearised(plan)
        (controls, steps), n = self._places.shape, self._path.size1()
        of_steps = of_steps.reshape(steps, n + controls, -1).swapaxes(1, 2)
        problem = self.grid.fixed.problem
        inputs = np.zeros((steps + 1, n + controls, len(plan)))
        places = np.column_stack([self._places, self._places[:, -1]]).T
        inputs[np.arange(steps + 1)[:, None], n + np.arange(controls), places] = problem.high - problem.low
        for step, before, after in zip(of_steps[:, :n], inputs, inputs[1:, :n], strict=False):
            np.matmul(step, before, out=after)
        along = (of_steps[:, n:] @ inputs[:-1]).reshape(-1, len(plan))
        whole = np.concatenate([along, of_finish.reshape(n + controls, -1).T @ inputs[-1]])
        return np.vstack([whole[self._cost_place], whole[self.rows.places] * self.rows.at(outputs)[1][:, None]])

    @cached_property
    def _forward(self) -> Callable[[Array], list[Array]]:
        return self._quick([self._plan], [self._outputs, self._path], passes=1)

    @cached_property
    def _backward(self) -> Callable[[Array, Array, Array], list[Array]]:
        """Along the path that the forward pass has kept. CasADi's own reverse mode would compute it twice more."""
        (of_step, of_finish), steps = self._built.adjoints, len(self.times) - 1
        flat, weights = casadi.MX.sym("path", self._path.numel()), casadi.MX.sym("weights", self._outputs.numel())
        path = casadi.reshape(flat, *self._path.shape)
        _, *others, constants = self._step_inputs
        at_end, by_last = of_finish(path[:, -1], *self._last_inputs[1:], weights[self._cost_place :])
        along = casadi.reshape(weights[: self._cost_place], -1, steps) if self._cost_place else casadi.MX(0, steps)
        inputs = [casadi.horzcat(self._start, path[:, :-1]), *others, along]
        backwards = [casadi.MX(matrix)[:, ::-1] if matrix.shape[0] else matrix for matrix in inputs]
        by_controls = of_step.mapaccum("back", steps, {"base": 30})(at_end, *backwards, constants)[1][:, ::-1]
        by_controls[:, -1] += by_last
        gradient = casadi.jtimes(casadi.vec(others[0]), self._plan, casadi.vec(by_controls), True)
        return self._quick([self._plan, flat, weights], [gradient], passes=3)

    @cached_property
    def _linearised(self) -> Callable[[Array], list[Array]]:
        of_step, of_finish = self._built.jacobians
        of_steps = of_step.map(len(self.times) - 1)(*self._step_inputs)
        return self._quick([self._plan], [self._outputs, of_steps, of_finish(*self._last_inputs)], passes=8)

    def with_true_peak(self, plan: Array) -> Array:
        """The plan with its variable for the peak set to the peak that its controls lead to."""
        place = self.grid.place_of(PEAK)
        if place is None:
            return plan
        problem, plan = self.grid.fixed.problem, plan.copy()
        of_peak = self.rows.places[self.rows.limits == len(problem.form.limits) - 1]
        above = self._forward(plan)[0][of_peak].max()
        plan[place] = np.clip(np.nan_to_num(plan[place] + above / (problem.high - problem.low)[-1]), 0, 1)
        return plan

    def error_on(self, runs: Sequence[Start]) -> float:
        """How far this integrator is from these runs, in states or in cost, as a share."""
        errors = []
        for run in runs:
            outputs, path = self._forward(self.with_true_peak(self.grid.plan_of(run.schedule)))
            exact = run.states_at(self.times[1:] * run.schedule.end / self.times[-1])
            found = path.reshape(len(self.times) - 1, -1).T[: len(exact)]
            sizes = np.abs(run.states).max(axis=1).clip(1e-9 * np.abs(run.states).max() + 1e-300)
            with np.errstate(all="ignore"):
                errors.append(STATES_MATTER * (np.abs(found - exact).mean(axis=1) / sizes).max())
                errors.append(abs(outputs[self._cost_place] - run.cost) / max(abs(run.cost), self._least_cost))
        return float(np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max())

    def _quick(self, inputs: list[Any], outputs: list[Any], passes: int) -> Callable[..., list[Array]]:
        """Flat arrays to flat arrays, through CasADi's buffers: its usual call costs more than the work."""
        function = casadi.Function("quick", inputs, [casadi.densify(output) for output in outputs])
        buffer, run = function.buffer()
        arguments = [np.full(function.nnz_in(index), np.nan) for index in range(len(inputs))]
        results = [np.zeros(function.nnz_out(index)) for index in range(len(outputs))]
        for index, argument in enumerate(arguments):
            buffer.set_arg(index, argument.data)
        for index, result in enumerate(results):
            buffer.set_res(index, result.data)

        def call(*given: Array, _alive: Any = buffer) -> list[Array]:
            if not all(map(np.array_equal, arguments, given)):
                clock.check()
                for argument, values in zip(arguments, given, strict=True):
                    argument[:] = values
                run()
                self.work += passes * len(self.times)
            return [result.copy() for result in results]

        return call


def shooting_on(grid: Grid, survey: Survey, runs: Sequence[Start], first: int = 0) -> Shooting:
    """With the cheapest integrator from the `first` on that follows these runs well enough, or else the best."""
    kept = [run.states.min(axis=1) >= -1e-9 * np.abs(run.states).max(axis=1) for run in runs]
    positive = tuple(np.flatnonzero(np.all(kept, axis=0)).tolist())
    tried = []
    for integrator in range(first, len(INTEGRATORS)):
        shooting = Shooting(grid, survey, integrator, positive)
        tried.append((shooting.error_on(runs), shooting))
        if tried[-1][0] <= ACCURACY or clock.expired():
            break
    least = min(error for error, _ in tried)
    return next(shooting for error, shooting in tried if error <= max(ACCURACY, 2 * least))
