"""An upper bound on the optimal cost of a problem from planners.py, by plain multi-start shooting.

Nothing of ocp is used. The bound is the cost of a plan that keeps its limit, by an adaptive solver.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import casadi
import numpy as np
from planners import Tables
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

PERIODS, LONGEST_STEP, SWITCHING_STEP = 40, 2.0, 0.5
# The limit is tightened by these shares in turn, until the plan keeps it between the steps too.
MARGINS = (2e-5, 3e-4, 8e-4, 2e-3, 1e-2, 3e-2)
# A control of linear cost under a cap is also tried in so many spells at full strength, with their times free.
SPELLS = (2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 17)


class Shooting:
    def __init__(self, tables: Tables, periods: int = PERIODS) -> None:
        control = next(iter(tables["controls"].values()))
        self.count, self.strongest = len(tables["controls"]), control["bounds"][1]
        self.periods = tables["horizon"] // control["hold"] if "hold" in control else periods
        self.edges = np.linspace(0, tables["horizon"], self.periods + 1)
        self.start = [*tables["states"].values(), 0.0, 0.0]

        t, y, u = casadi.SX.sym("t"), casadi.SX.sym("y", len(self.start)), casadi.SX.sym("u", self.count)
        names = {"t": t, "pi": math.pi, "cos": casadi.cos, **dict(zip(tables["controls"], u.elements(), strict=True))}
        names |= dict(zip(tables["states"], y.elements(), strict=False))

        def formula(text: str) -> casadi.SX:
            # Only the generator's own text gets here.
            return casadi.SX(eval(text.replace("^", "**"), dict(names)))

        names["spending"] = formula(tables["cost"]["spending"])
        ((self.kind, rule),) = next(iter(tables.get("constraints", {"": {None: "0 <= 1"}}).values())).items()
        left, right = rule.split("<=")
        used = formula(left) / float(right)
        running = formula(tables["cost"].get("burden", "0")) + names["spending"]
        self.rates = casadi.Function(
            "rates", [t, y, u], [casadi.vertcat(*map(formula, tables["equations"].values()), running, used)]
        )
        self.used = casadi.Function("used", [t, y, u], [used])
        self.mixed = casadi.depends_on(used, u)
        self._unroll()

    def pieces(self, plan: np.ndarray | casadi.SX) -> Iterator[tuple]:
        """The start, end, controls and count of steps of each period."""
        for k, (start, stop) in enumerate(pairwise(self.edges)):
            u = self.strongest * plan[k * self.count : (k + 1) * self.count]
            yield start, stop, u, math.ceil((stop - start) / LONGEST_STEP)

    def _unroll(self) -> None:
        plan, mixed = casadi.SX.sym("plan", self.count * self.periods), self.mixed
        y, rows = casadi.SX(casadi.DM(self.start)), []
        for start, stop, u, steps in self.pieces(plan):
            h = (stop - start) / steps
            rows += [self.used(start, y, u) - 1] * mixed
            for t in (start + h * step for step in range(steps)):
                k1 = self.rates(t, y, u)
                k2 = self.rates(t + h / 2, y + h / 2 * k1, u)
                k3 = self.rates(t + h / 2, y + h / 2 * k2, u)
                y = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + self.rates(t + h, y + h * k3, u))
                rows += [casadi.log(casadi.fmax(self.used(t + h, y, u), 1e-30))] * (not mixed)
        outputs = casadi.vertcat(casadi.log(y[-2] + 1e-9), *(rows if self.kind == "always" else [y[-1] - 1]))
        self.values = casadi.Function("values", [plan], [outputs])
        self.slopes = casadi.Function("slopes", [plan], [casadi.jacobian(outputs, plan)])

    def descend(self, plan: np.ndarray, margin: float) -> tuple[float, np.ndarray]:
        """The logarithm of the cost, which is infinite if the limit is broken, and the plan."""
        known: dict[tuple, np.ndarray] = {}

        def at(function: casadi.Function, x: np.ndarray) -> np.ndarray:
            key = (function.name(), x.tobytes())
            if key not in known:
                known[key] = np.nan_to_num(function(x).full())
            return known[key]

        limit = {
            "type": "ineq",
            "fun": lambda x: -at(self.values, x)[1:, 0] - margin,
            "jac": lambda x: -at(self.slopes, x)[1:],
        }
        found = minimize(
            lambda x: 5 * at(self.values, x)[0, 0], plan, jac=lambda x: 5 * at(self.slopes, x)[0], method="SLSQP",
            bounds=[(0, 1)] * len(plan), constraints=[limit], options={"maxiter": 100, "ftol": 1e-7},
        ).x.clip(0, 1)  # fmt: skip
        cost, *rows = at(self.values, found)[:, 0]
        return (cost if max(rows) <= 1e-4 - margin else math.inf), found

    def true_cost(self, plan: np.ndarray) -> float:
        y, most = np.array(self.start), 0.0
        for *span, u, _ in self.pieces(plan):
            if span[1] - span[0] < 1e-9:
                continue
            times = np.linspace(*span, 41)
            run = solve_ivp(
                lambda t, y, u=u: self.rates(t, y, u).full()[:, 0],
                span,
                y,
                "DOP853",
                times,
                rtol=1e-9,
                atol=1e-30,
                first_step=min(0.1, (span[1] - span[0]) / 2),
            )
            y, most = run.y[:, -1], max(most, self.used(times[None], run.y, u).full().max())
        return y[-2] if (most if self.kind == "always" else y[-1]) <= 1 else math.inf

    def starts(self) -> Iterator[np.ndarray]:
        """Constant levels, pulses, and where there are two controls, each alone."""
        shares = (np.arange(self.periods) + 0.5) / self.periods
        profiles = [np.full(self.periods, level) for level in (0, 0.1, 0.25, 0.5, 0.75, 1)]
        profiles += [0.7 * ((shares > a) & (shares < b)) for a, b in ((0, 0.3), (0.1, 0.5), (0.25, 0.75), (0, 0.7))]
        yield from (np.repeat(profile, self.count) for profile in profiles)
        for alone in np.eye(2) if self.count == 2 else ():
            yield from (np.outer(0.3 * profile, alone).ravel() for profile in (profiles[5], profiles[6]))


class Switching(Shooting):
    """One control that is off and on in turn. A plan stretches the periods of a first guess: a half leaves them."""

    def __init__(self, tables: Tables, levels: np.ndarray, spells: int) -> None:
        """The guess has equal cycles over the time in which these levels of equal periods are in use."""
        used, length = np.flatnonzero(levels > 0.02), tables["horizon"] / len(levels)
        times = length * np.linspace(used[0], used[-1] + 1, spells + 1)
        doses = np.diff(np.interp(times, length * np.arange(len(levels) + 1), length * np.append(0, levels.cumsum())))
        self.lengths = np.append(times[0], np.column_stack([doses, np.diff(times) - doses])).clip(1)
        super().__init__(tables, len(self.lengths))

    def pieces(self, plan: np.ndarray | casadi.SX) -> Iterator[tuple]:
        start, end = 0.0, self.edges[-1]
        for k in range(self.periods):
            stop = casadi.fmin(start + 2 * self.lengths[k] * plan[k], end) if k < self.periods - 1 else end
            length = self.lengths[k] if k < self.periods - 1 else end - self.lengths[:-1].sum()
            yield start, stop, np.array([self.strongest * (k % 2)]), max(10, math.ceil(length / SWITCHING_STEP))
            start = stop


def bound(tables: Tables) -> float:
    """Infinite if no start leads to a plan that keeps the limit."""
    shooting = Shooting(tables)
    cost, plan = min((shooting.descend(start, MARGINS[0]) for start in shooting.starts()), key=lambda found: found[0])
    if not math.isfinite(cost):
        return math.inf
    found = [_kept(shooting, plan)]
    is_free = shooting.count == 1 and "hold" not in tables["controls"]["u"]
    if is_free and shooting.kind == "always" and tables["cost"]["spending"] == "u" and plan.max() > 0.02:
        for spells in SPELLS:
            switching = Switching(tables, plan, spells)
            found.append(_kept(switching, np.full(switching.periods, 0.5)))
    return min(found)


def _kept(shooting: Shooting, plan: np.ndarray) -> float:
    """The cost of the nearest optimum that keeps the limit between the steps too."""
    for margin in MARGINS:
        plan = shooting.descend(plan, margin)[1]
        if math.isfinite(cost := shooting.true_cost(plan)):
            break
    return float(cost)
