"""How the controls move from one sweep to the next."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from ocp import clock
from ocp.formulas.calculus import derivative
from ocp.formulas.numeric import Array
from ocp.optimality.hamiltonian import slopes
from ocp.sweep.first_order.iterate import Iterate
from ocp.sweep.passes import Diverged

Test = Callable[[Iterate], bool]

MEMORY = 10
# A rise in the cost of this share is rounding.
NOISE = 1e-12


def accelerated(current: Iterate, done: Test, sweeps: int) -> Iterate:
    """Anderson's (1965) extrapolation of the sweep where it lowers the cost, and else a line search on the cost.

    Wrong formulas do not lead downhill, so with them the undamped change itself is what must fall.
    """
    sweeper = current.sweeper
    exact = sweeper.rules.exact
    metric = np.sqrt(sweeper.weights) / sweeper.ranges
    history: list[Iterate] = []
    damping = 1.0 if exact else 0.5
    for _ in range(sweeps):
        if done(current) or clock.expired():
            break
        history = [*history[-MEMORY:], current]
        following = None
        if len(history) > 1:
            controls = np.diff([past.u for past in history], axis=0)
            steps = np.diff([past.step for past in history], axis=0)
            shares = np.linalg.lstsq(
                (steps * metric).reshape(len(steps), -1).T, (current.step * metric).ravel(), 1e-10
            )[0]
            following = _tried(
                current, current.u + damping * current.step - np.tensordot(shares, controls + damping * steps, 1)
            )
        if following is None or not _better(following, current):
            history = history[-2:]
            following, damping = _line_search(current, damping) if exact else _damped(current, damping)
            if following is None:
                break
        current = following
    return current


def _tried(current: Iterate, u: Array) -> Iterate | None:
    try:
        return current.moved(u)
    except Diverged:
        return None


def _better(following: Iterate, current: Iterate) -> bool:
    if current.sweeper.rules.exact:
        return following.merit <= current.merit + NOISE * current.size
    return following.change < current.change


def _line_search(current: Iterate, damping: float) -> tuple[Iterate | None, float]:
    """Armijo's rule, with each new length from the parabola through what is known."""
    length = min(1.0, 2 * damping)
    for _ in range(20):
        trial = _tried(current, current.u + length * current.step)
        if trial is None:
            length /= 4
            continue
        rise = trial.merit - current.merit
        if rise <= -0.1 * length * current.descent + NOISE * current.size:
            return trial, length
        length *= np.clip(length * current.descent / (2 * (rise + length * current.descent)), 0.1, 0.6)
    return None, damping


def _damped(current: Iterate, damping: float) -> tuple[Iterate | None, float]:
    trial = _tried(current, current.u + damping * current.step)
    return trial, damping if trial is None or _better(trial, current) else max(0.7 * damping, 0.02)


def quasi_newton(current: Iterate, done: Test, sweeps: int) -> Iterate:
    """L-BFGS-B on the gradient that the two passes give, for when cheap controls make the sweep leap between bounds."""
    sweeper = current.sweeper
    problem, free = sweeper.problem, sweeper.problem.free
    form = problem.form
    bends = [
        derivative(slope, name)
        for slope, name in zip(slopes(form.hamiltonian, form.controls), form.controls, strict=True)
    ]
    middle = (sweeper.low + sweeper.high) / 2 + 0 * current.u
    bend = np.abs(problem.evaluate(bends, sweeper.t, current.x, middle, current.costates, current.multipliers))
    # Variables are scaled so that H's curvature in each is one, where it has any.
    least = 1e-6 * current.size / sweeper.edges[-1] / sweeper.ranges**2
    scale = np.sqrt(sweeper.pooled(np.maximum(np.nan_to_num(bend), least) * sweeper.weights) / current.size)[free]
    best = latest = current
    origin = current

    def objective(z: Array) -> tuple[float, Array]:
        nonlocal best, latest
        u = origin.u.copy()
        u[free] = z.reshape(scale.shape) / scale
        try:
            trial = latest.moved(u)
            gradient = (sweeper.pooled(trial.gradient) * sweeper.weights)[free] / scale / origin.size
        except Diverged:
            return 1e3, np.zeros_like(z)
        latest, best = trial, trial if trial.merit <= best.merit else best
        return (trial.merit - origin.merit) / origin.size, gradient.ravel()

    def stop(_: Array) -> None:
        if done(best) or clock.expired():
            raise StopIteration

    bounds = np.stack([(sweeper.low[free] * scale).ravel(), (sweeper.high[free] * scale).ravel()], axis=1)
    options = {"maxfun": sweeps, "maxiter": sweeps, "maxcor": 30, "ftol": 0, "gtol": 0}
    minimize(
        objective,
        (current.u[free] * scale).ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        callback=stop,
        options=options,
    )
    return best
