"""R0 over two quantities, the endemic states along one, and R0 under constant controls."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ocp.analysis.dynamics import Undefined, Values, settings
from ocp.analysis.endemic import Equilibrium, Steady
from ocp.analysis.reproduction import next_generation, r0_over, value_for_r0
from ocp.errors import InputError, suggestion
from ocp.formulas.expression import names
from ocp.formulas.numeric import Array, evaluate
from ocp.formulas.parser import normal_name, split_names
from ocp.model.model import Model

CONTOUR_POINTS = 41
# A name, `NAME=LOW:HIGH`, or a name with its range.
Axis = str | tuple[str, Sequence[float] | None]


@dataclass(frozen=True, eq=False)
class Contour:
    """`R0[j, i]` is at `xs[i]` and `ys[j]`, and NaN where it is not defined."""

    x: str
    y: str
    xs: Array
    ys: Array
    R0: Array


@dataclass(frozen=True, eq=False)
class Bifurcation:
    """At each of `values`: R0, and the endemic states. It is `backward` if one of them lies below R0 = 1."""

    parameter: str
    values: Array
    R0: Array
    endemic: tuple[tuple[Equilibrium, ...], ...]

    @property
    def backward(self) -> bool:
        return any(states and r0 < 1 - 1e-6 for r0, states in zip(self.R0, self.endemic, strict=True))


def axes_of(given: Any, count: int, option: str) -> list[Axis]:
    """The axes in `"a,b"`, `["a", "b=0:1"]` or `{"a": (0, 1), "b": None}`."""
    axes: list[Any] = []
    if isinstance(given, Mapping):
        axes = list(given.items())
    elif isinstance(given, str | list | tuple):
        axes = (
            split_names(given, ",") if isinstance(given, str) else [entry for entry in given if isinstance(entry, str)]
        )
    if len(axes) != count or (isinstance(given, list | tuple) and len(given) != count):
        form = ",".join(["NAME"] * count)
        raise InputError(f"{option} takes {form}, where a name may have a range as in NAME=0:1, but got {given!r}.")
    return axes


def axis(model: Model, given: Axis) -> tuple[str, tuple[float, float] | None]:
    """The name, and the range that is given, or else the file's or a control's bounds."""
    span: Any
    if isinstance(given, str):
        name, equals, text = given.partition("=")
        span = text.split(":") if equals else None
    else:
        name, span = given
    name, quantities = normal_name(name.strip()), {**model.parameters, **model.states}
    if name not in quantities and name not in model.controls:
        hint = suggestion(name, [*model.parameters, *model.controls])
        raise InputError(f"{model.file.origin}: cannot vary '{name}': it is no parameter or control.{hint}")
    if span is None:
        control = model.controls.get(name)
        span = control.finite_bounds if control else quantities[name].range
        return name, span if span and span[0] < span[1] else None
    try:
        low, high = map(float, span)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise InputError(f"The range of '{name}' must be two numbers LOW:HIGH with LOW below HIGH, not {span!r}.")
    return name, (low, high)


def contour(model: Model, held: Values, axes: Sequence[Axis]) -> Contour:
    (x, across), (y, up) = (axis(model, given) for given in axes)
    if x == y:
        raise InputError(f"A contour needs two different names, but got '{x}' twice.")
    xs = np.linspace(*(across or _around(model, held, x)), CONTOUR_POINTS)
    ys = np.linspace(*(up or _around(model, held, y)), CONTOUR_POINTS)
    grid = [part.ravel() for part in np.meshgrid(xs, ys)]
    return Contour(x, y, xs, ys, r0_over(model, {x: grid[0], y: grid[1]}, held).reshape(len(ys), len(xs)))


def bifurcation(model: Model, held: Values, given: Axis) -> Bifurcation:
    name, span = axis(model, given)
    grid = np.linspace(*(span or _around(model, held, name)), 61)
    for _ in range(3):
        values = settings(model, {**held, name: grid})
        try:
            generation = next_generation(model, values)
            rest, r0 = generation.rest, generation.R0
        except Undefined:
            rest, r0 = None, np.full(len(grid), np.nan)
        diagram = Bifurcation(name, grid, r0, tuple(map(tuple, Steady(model, values).endemic(rest, starts=24))))
        # Look closer wherever states appear, vanish or change their stability.
        kinds = [[state.stability for state in states] for states in diagram.endemic]
        changes = np.flatnonzero([a != b for a, b in pairwise(kinds)])[:12]
        if not len(changes):
            break
        grid = np.unique([*grid, *np.linspace(grid[changes], grid[changes + 1], 12).ravel()])
    return diagram


def _around(model: Model, held: Values, name: str) -> tuple[float, float]:
    """From near zero to twice the present value, or further if R0 = 1 lies not far beyond."""
    present = float(settings(model, held)[name])
    if present == 0:
        raise InputError(f"'{name}' is zero and has no range in the file. Give one, as in {name}=0:1.")
    try:
        threshold = value_for_r0(model, name, 1.0, tuple(held.items())) / present
    except InputError:
        threshold = 1.0
    low, high = sorted(present * np.array([min(0.02, threshold / 2), max(2.0, min(1.25 * threshold, 20))]))
    return float(low), float(high)


def constant_settings(model: Model) -> list[tuple[str, dict[str, float]]]:
    """Labelled values of the controls: each at its furthest from off, all of them so, and the constant policies."""
    controls = model.controls.items()
    full = {
        name: max(c.finite_bounds[::-1], key=lambda end: abs(end - c.off)) for name, c in controls if c.low < c.high
    }
    found = [(f"{name} = {value:g}", {name: value}) for name, value in full.items()]
    found += [("all of these", full)] if len(full) > 1 else []
    for name, policy in model.policies.items():
        exprs = [formula.expr for formula in policy.fixed.values()]
        if exprs and not policy.optimised and "t" not in names(*exprs):
            found.append(
                (f"policy {name}", dict(zip(policy.fixed, map(float, evaluate(exprs, model.values)), strict=True)))
            )
    return found


def under_controls(model: Model, cases: Sequence[Values]) -> Array:
    """R0 for each case. The controls that it does not name are off."""
    columns = {name: np.array([case.get(name, c.off) for case in cases]) for name, c in model.controls.items()}
    try:
        return r0_over(model, columns)
    except Undefined:
        # One control may bring in time, or infection from outside, and the others still have their R0.
        if len(cases) == 1:
            return np.array([np.nan])
        half = len(cases) // 2
        return np.concatenate([under_controls(model, cases[:half]), under_controls(model, cases[half:])])
