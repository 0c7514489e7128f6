"""What a paper says of its model before controlling it: R0, equilibria, stability and elasticities."""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from ocp.analysis import maps
from ocp.analysis.disease_free import DiseaseFree, epidemic_of
from ocp.analysis.dynamics import Undefined, Values, influences, settings, total_derivatives
from ocp.analysis.endemic import Equilibrium, Steady
from ocp.analysis.positivity import Positivity, positivity
from ocp.analysis.reproduction import NextGeneration, at_the_start, next_generation, r0_derivatives
from ocp.analysis.seasonal import is_seasonal, seasonal_r0
from ocp.errors import InputError, suggestion
from ocp.formulas.numeric import Array, evaluate
from ocp.formulas.parser import normal_name
from ocp.model.files import load
from ocp.model.model import Model
from ocp.parallel import deadline
from ocp.result import Result

_log = logging.getLogger("ocp")
# Nobody reads a longer formula.
_LONGEST_FORMULA = 4000
# With more infected states than this, none that short is to be had.
_MOST_INFECTED = 24


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Result):
    """What does not apply is None or empty, and `notes` say why. docs/analysis.md describes each field."""

    model: Model
    controls: dict[str, float]
    positivity: dict[str, Positivity]
    R0: float | None = None
    printed_R0: float | None = None
    R0_formula: str | None = None
    controlled_R0_formula: str | None = None
    F: Array | None = None
    V: Array | None = None
    disease_free_equilibrium: Equilibrium | None = None
    endemic: tuple[Equilibrium, ...] = ()
    elasticities: dict[str, dict[str, float]] = field(default_factory=dict)
    controlled_R0: dict[str, float | None] = field(default_factory=dict)
    control_curves: dict[str, tuple[Array, Array]] = field(default_factory=dict)
    contours: tuple[maps.Contour, ...] = ()
    bifurcation: maps.Bifurcation | None = None
    notes: tuple[str, ...] = ()
    period: float | None = None

    @property
    def disease_free(self) -> dict[str, float]:
        return self.disease_free_equilibrium.state if self.disease_free_equilibrium else {}

    def to_dict(self) -> dict[str, Any]:
        rest, diagram, matrices = self.disease_free_equilibrium, self.bifurcation, None
        if self.F is not None and self.V is not None:
            matrices = {"infected": list(epidemic_of(self.model).infected), "F": _plain(self.F), "V": _plain(self.V)}
        return {
            "model": self.model.name,
            **{name: getattr(self, name) for name in ("controls", "R0", "period", "printed_R0", "R0_formula")},
            **{name: getattr(self, name) for name in ("controlled_R0_formula", "controlled_R0", "disease_free")},
            "disease_free_stability": rest and rest.stability,
            "next_generation": matrices,
            "endemic": [_record(state) for state in self.endemic],
            "elasticities": self.elasticities,
            "positivity": {name: asdict(check) for name, check in self.positivity.items()},
            "contours": [
                {"x": c.x, "y": c.y, "x_values": _plain(c.xs), "y_values": _plain(c.ys), "R0": _plain(c.R0)}
                for c in self.contours
            ],
            "bifurcation": diagram
            and {
                "parameter": diagram.parameter,
                "backward": diagram.backward,
                "points": [
                    {"value": value, "R0": r0, "endemic": [_record(state) for state in states]}
                    for value, r0, states in zip(
                        _plain(diagram.values), _plain(diagram.R0), diagram.endemic, strict=True
                    )
                ],
            },
            "notes": list(self.notes),
        }

    def _brief(self) -> tuple[Sequence[str], Sequence[Mapping[str, object]]]:
        head = f"{self.model.name}: " + ("no R0" if self.R0 is None else f"R0 = {self.R0:.7g}")
        printed = [] if self.printed_R0 is None else [f"The source's own R0 is {self.printed_R0:.7g}."]
        columns = {"disease-free": self.disease_free} if self.disease_free else {}
        columns |= {f"endemic {i} ({found.stability})": found.state for i, found in enumerate(self.endemic, 1)}
        rows = [{"state": name, **{key: x.get(name) for key, x in columns.items()}} for name in self.model.states]
        return [head, *printed, *self.notes], rows if columns else []


def analyze(
    model: Model | str | os.PathLike[str],
    *,
    controls: Mapping[str, float] | None = None,
    contour: Any = None,
    bifurcation: Any = None,
    time_limit: float = deadline.SECONDS,
) -> Analysis:
    """R0, the equilibria and their elasticities.

    Args:
        model: A Model, the name of a bundled one, or the path of a model file.
        controls: Constant values for controls. The others are off.
        contour: Two parameters to map R0 over, as `"a,b"`, `["a", "b"]` or `{"a": (0, 1), "b": (0, 2)}`. Or a list of
            such pairs.
        bifurcation: One parameter to follow the endemic states along, named in the same way.
        time_limit: Seconds for finding R0's formula. 0 skips it.
    """
    model = load(model)
    deadline.check_limit(time_limit)
    held, pairs, along = checked_controls(model, controls or {}), *checked_axes(model, contour, bifurcation)
    values, notes = settings(model, held), list[str]()
    influence = influences(model, values, held)
    found: dict[str, Any] = {"controls": {name: float(values[name]) for name in model.controls}}
    slopes: dict[str, tuple[float, Array]] = {}
    generation = steady = None
    try:
        if is_seasonal(model, values):
            found |= _seasonal(model, values, notes)
        else:
            steady = Steady(model, values) if epidemic_of(model) else None
            generation = next_generation(model, values)
            notes += [generation.trouble] if generation.trouble else []
    except Undefined as reason:
        notes.append(str(reason))

    if steady and generation and np.isfinite(generation.rest.states).all():
        found["disease_free_equilibrium"] = _disease_free(steady, generation, notes)
    if generation and not generation.trouble:
        found |= {"R0": float(generation.R0[0]), "F": generation.new_infections[0], "V": generation.transitions[0]}
        if found["R0"] < 1 < (early := at_the_start(model, values, generation.rest)):
            notes.append(
                "R0 describes the long run. The initial values are not at the disease-free state, and the same "
                f"number taken at them is {early:.4g}, so an outbreak can still grow at first."
            )
        slopes["R0"] = found["R0"], r0_derivatives(model, values, generation, influence)
        found |= _under_controls(model) | _formulas(model, held, time_limit, notes)
    if model.printed.R0 is not None:
        printed = float(evaluate([model.printed.R0.expr], values)[0])
        if math.isfinite(printed):
            found["printed_R0"] = printed
            slopes["printed_R0"] = (
                printed,
                total_derivatives(model.printed.R0.expr, values, influence, len(model.values)),
            )
        else:
            notes.append("The R0 under [printed] is not defined at these values.")
    if steady:
        found["endemic"] = _endemic(steady, generation, notes)
        for index, equilibrium in enumerate(found["endemic"], 1):
            for (name, x), row in zip(
                equilibrium.state.items(), steady.derivatives(equilibrium, influence), strict=True
            ):
                slopes[name if index == 1 and name not in ("R0", "printed_R0") else f"{name} ({index})"] = x, row
    try:
        found["contours"] = tuple(maps.contour(model, held, pair) for pair in pairs if steady)
        found["bifurcation"] = maps.bifurcation(model, held, along) if along and steady else None
    except Undefined as reason:
        notes.append(f"Some of the maps cannot be drawn. {reason}")
    if (pairs or along) and not steady:
        _log.warning("No contour or bifurcation diagram was drawn. %s", notes[0])
    found["elasticities"] = _elasticities(model, slopes, notes)
    return Analysis(model, positivity=positivity(model), notes=tuple(notes), **found)


def checked_axes(model: Model, contour: Any, bifurcation: Any) -> tuple[list[list[maps.Axis]], maps.Axis | None]:
    several = isinstance(contour, list | tuple) and not any(isinstance(c, str) and "," not in c for c in contour)
    pairs = [maps.axes_of(pair, 2, "A contour") for pair in (contour if several else [contour] if contour else [])]
    along = maps.axes_of(bifurcation, 1, "A bifurcation diagram") if bifurcation else []
    for given in (*along, *(given for pair in pairs for given in pair)):
        maps.axis(model, given)
    return pairs, along[0] if along else None


def checked_controls(model: Model, controls: Mapping[str, float]) -> dict[str, float]:
    held: dict[str, float] = {}
    for given, value in controls.items():
        control = model.controls.get(normal_name(given))
        if control is None:
            raise InputError(f"{model.file.origin}: '{given}' is not a control.{suggestion(given, model.controls)}")
        if not isinstance(value, Real) or not control.low <= float(value) <= control.high:
            raise InputError(f"{given} must be a number within [{control.low:g}, {control.high:g}], not {value!r}.")
        held[control.name] = float(value)
    return held


def _seasonal(model: Model, values: Values, notes: list[str]) -> dict[str, float]:
    found = seasonal_r0(model, values)
    differs = not math.isclose(found.averaged, found.R0, rel_tol=1e-4)
    notes.append(
        f"The equations repeat with a period of {found.period:.6g}, so R0 comes from Floquet multipliers. It says "
        "whether the disease grows from one period to the next: an outbreak within a season is possible below 1."
        + f" Averaging the rates would give {found.averaged:.4g}, which is not the threshold." * differs
        + " Such a model has no equilibria, so they and the elasticities are left out."
    )
    return {"R0": found.R0, "period": found.period}


def _disease_free(steady: Steady, generation: NextGeneration, notes: list[str]) -> Equilibrium:
    model, at = steady.model, generation.rest.at(steady.model, steady.values)
    found = steady.equilibrium(np.array([at[name] for name in steady.field.states], dtype=float))
    if generation.rest.family:
        notes.append(_family_note(model, generation.rest))
    # A state that only counts keeps its initial value, unless something feeds it even without infection.
    resting = [
        x for x in steady.idle if not any(evaluate([model.equations[x].expr], v)[0] for v in (at, _start(steady)))
    ]
    state = {**found.state, **{name: float(at[name]) for name in resting}}
    return Equilibrium({name: state[name] for name in model.states if name in state}, found.eigenvalues)


def _family_note(model: Model, rest: DiseaseFree) -> str:
    moves: dict[str, list[str]] = {}
    for name, column in zip(model.states, rest.start.T, strict=True):
        if name in epidemic_of(model).infected and model.states[name].value:
            fate = f"counted in {rest.field.states[column.argmax()]}" if column.any() else "set to zero"
            moves.setdefault(fate, []).append(name)
    fates = [f"{' + '.join(states)} {fate}" for fate, states in moves.items()]
    how = f", with the initial {', '.join(fates[:6])}{' and so on' * (len(fates) > 6)}" if fates else ""
    return (
        "The disease-free states form a family, as in a closed population. R0 belongs to the one that the initial "
        f"values lead to{how}. Any immunity that remains there lowers it."
    )


def _start(steady: Steady) -> Values:
    return {**steady.values, **dict.fromkeys(epidemic_of(steady.model).infected, 0.0)}


def _endemic(steady: Steady, generation: NextGeneration | None, notes: list[str]) -> tuple[Equilibrium, ...]:
    [found] = steady.endemic(generation.rest if generation else None, starts=400)
    r0 = generation.R0[0] if generation else math.nan
    if found and steady.idle:
        notes.append(f"No equation depends on {', '.join(steady.idle)}, so the endemic states leave that out.")
    if found and len(steady.laws):
        notes.append("Totals that never change keep their initial values, and their zero eigenvalues are left out.")
    if found and r0 < 1:
        notes.append("There are endemic states although R0 < 1, as in a backward bifurcation: R0 < 1 is not enough.")
    if not found and r0 > 1:
        notes.append(
            "No endemic state was found although R0 > 1. There is none if the susceptible are not replenished."
        )
    return tuple(found)


def _under_controls(model: Model) -> dict[str, Any]:
    cases = maps.constant_settings(model)
    grids = {name: np.linspace(*c.finite_bounds, 41) for name, c in list(model.controls.items())[:12] if c.low < c.high}
    points = [case for _, case in cases] + [{name: x} for name, grid in grids.items() for x in grid]
    if not points:
        return {}
    r0 = maps.under_controls(model, points)
    return {
        "controlled_R0": dict(zip((label for label, _ in cases), _plain(r0[: len(cases)]), strict=True)),
        "control_curves": dict(
            zip(grids, zip(grids.values(), r0[len(cases) :].reshape(-1, 41), strict=True), strict=True)
        ),
    }


def _formulas(model: Model, held: Values, seconds: float, notes: list[str]) -> dict[str, str]:
    """A formula is kept only if it gives the number that the matrices give; one in the controls, also with them off."""
    if len(epidemic_of(model).infected) > _MOST_INFECTED:
        notes.append(f"R0 is given as a number only, since there are over {_MOST_INFECTED} infected states.")
        return {}
    inside = {
        name: float(np.interp(0.3 + 0.4 / i, [0, 1], c.finite_bounds))
        for i, (name, c) in enumerate(model.controls.items(), 2)
    }
    cases = {"R0_formula": (held, False), **({"controlled_R0_formula": (inside, True)} if inside else {})}
    found: dict[str, str] = {}
    for case, formula in deadline.yielded_within(seconds, "ocp.analysis.r0_formula", "r0_formulas", model, cases):
        controls, named = cases[case]
        if len(formula) <= _LONGEST_FORMULA and all(_holds(model, formula, c) for c in [controls] + [{}] * named):
            found[case] = formula
    if seconds and "R0_formula" not in found:
        notes.append(f"R0 is given as a number only: algebra found no short closed form within {seconds:g} s.")
    return found


def _holds(model: Model, formula: str, controls: Values) -> bool:
    """A model that has no R0 with its controls off does not refute a formula there."""
    values = settings(model, controls)
    try:
        generation = next_generation(model, values)
    except Undefined:
        return not controls
    value = evaluate([model.parse(formula)], generation.rest.at(model, values))[0]
    return (bool(generation.trouble) and not controls) or math.isclose(value, generation.R0[0], rel_tol=1e-7)


def _elasticities(
    model: Model, slopes: Mapping[str, tuple[float, Array]], notes: list[str]
) -> dict[str, dict[str, float]]:
    """(p / q) dq/dp, for each quantity q that is not zero."""
    values, found, missing = np.array(list(model.values.values())), {}, dict[str, None]()
    for quantity, (size, row) in slopes.items():
        if size:
            ratios = np.where(values == 0, 0.0, row * values / size)
            ratios = np.where(np.abs(ratios) < 1e-12, 0.0, ratios)
            found[quantity] = {p: float(e) for p, e in zip(model.parameters, ratios, strict=True) if math.isfinite(e)}
            missing |= dict.fromkeys(p for p in model.parameters if p not in found[quantity])
    if missing:
        notes.append(
            f"Some elasticities to {', '.join(missing)} are left out: there is no derivative, or a change "
            "would upset a conserved total or move the state along its family."
        )
    return found


def _record(found: Equilibrium) -> dict[str, Any]:
    roots = [[root.real, root.imag] for root in found.eigenvalues]
    return {"state": found.state, "stable": found.stable, "stability": found.stability, "eigenvalues": roots}


def _plain(array: Array) -> Any:
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()
