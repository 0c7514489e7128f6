"""Estimates of a model's parameters and initial values from surveillance data."""

from __future__ import annotations

import datetime
import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.errors import InputError, SolveError, suggestion
from ocp.formulas.expression import Expr, names
from ocp.model.bundle import example_data
from ocp.model.files import load
from ocp.model.inputs.schedules import read_schedule
from ocp.model.inputs.surveillance.reader import Selection, read_surveillance
from ocp.model.inputs.surveillance.table import some
from ocp.model.model import Model
from ocp.model.schedule import Schedule
from ocp.studies.fitting.checks import doubts
from ocp.studies.fitting.curves import FittedSeries, fitted_series
from ocp.studies.fitting.intervals.estimates import Intervals
from ocp.studies.fitting.intervals.profile import Profiler
from ocp.studies.fitting.intervals.targets import UnknownTarget
from ocp.studies.fitting.likelihood.likelihood import LEAST_MEAN, Likelihood, Point
from ocp.studies.fitting.likelihood.noise import NOISES
from ocp.studies.fitting.likelihood.unknowns import Unknowns
from ocp.studies.fitting.posterior import LEAST_EFFECTIVE_SIZE, MOST_R_HAT, Sample, sample
from ocp.studies.fitting.result import Fit, Starts
from ocp.studies.fitting.search import AGREEMENT, TIGHT, Search, polished, search
from ocp.tables import sources

if TYPE_CHECKING:
    import pandas as pd

MOST_DRAWS, MOST_STARTS = 100_000, 10_000
# A profile may come upon a fit that is better by more than this. The intervals then start again from there.
IMPROVEMENT, MOST_RESTARTS = 1e-3, 8
# With fewer points than this for each unknown, the chi-squared threshold of a profile is too generous.
POINTS_PER_UNKNOWN = 3
# An error of this much in the log-likelihood moves the end of an interval by about 1 %.
NOTABLE_ERROR = 0.04

_log = logging.getLogger("ocp")


def fit(
    model: Model | str | os.PathLike[str],
    data: pd.DataFrame | str | os.PathLike[str],
    *,
    time: str | None = None,
    where: Mapping[str, Any] | None = None,
    rows_from: float | str | datetime.date | None = None,
    rows_to: float | str | datetime.date | None = None,
    absent: str | None = None,
    dates: str | None = None,
    weeks: str | None = None,
    dated: str | None = None,
    schedule: pd.DataFrame | str | os.PathLike[str] | None = None,
    between: str | None = None,
    fix: str | Sequence[str] = (),
    starts: int | None = None,
    draws: int | None = None,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Fit:
    """Maximum-likelihood estimates of whatever has `fit` bounds, with 95 % profile-likelihood intervals.

    Args:
        model: A Model with `[observations]`, the name of a bundled one, or the path of a model file.
        data: A DataFrame, or the path of a CSV, TSV or xlsx file.
        time: The heading of the column of times, dates or weeks, if there is more than one. `year,week` names a pair.
        where: Keeps the rows that have these values, as in `{"region": "North"}`. A list allows any of its values.
        rows_from: The time, date or week of the first row to fit.
        rows_to: That of the last.
        absent: `zero` counts the rows that are absent from a series of new cases as no cases.
        dates: `day-first` or `month-first`, where the dates do not show which.
        weeks: `iso` or `cdc`, the calendar of numbered weeks. By default the heading decides, and else it is `iso`.
        dated: `start` if a row's time begins its period, or `end`. It replaces the `dated` of every observation.
        schedule: The controls that were in force, as `simulate` takes them. Without it, they are off.
        between: `steps` holds each row of the schedule until the next, and `linear` ramps from row to row.
        fix: Names that keep their values, though they have `fit` bounds.
        starts: The count of starts. By default at least 12, and more until four agree.
        draws: The count of draws from the posterior. By default there are none.
        seed: For the starts, the draws and the residuals.
        progress: Called as `progress(done, total)` with the effective size of the draws so far.

    Raises:
        InputError: The model, the data or an option cannot be used.
        SolveError: The model cannot be run at any of the values that were tried.
    """
    model, fix = load(model), [fix] if isinstance(fix, str) else list(fix)
    _check_options(starts, draws, seed, schedule, between)
    unknowns = _unknowns(model, fix)
    selection = Selection(time, {} if where is None else where, rows_from, rows_to, absent, dates, weeks, dated)
    with sources.collecting() as files:
        surveillance = read_surveillance(_located(data), model, selection)
        if surveillance.end <= 0:
            raise InputError(f"{surveillance.origin}: every row is at t = 0, so there is nothing to fit.")
        off = Schedule.constant(np.array([control.off for control in model.controls.values()]), surveillance.end)
        controls = off if schedule is None else read_schedule(schedule, model, between, until=surveillance.end)
    # These come now, so that a misread table need not be waited for.
    _warn(surveillance.warnings)

    likelihood = Likelihood(model, unknowns, surveillance.series, controls)
    if not likelihood.matter.any():
        raise model.file.error((), f"there is nothing to fit: no observation depends on {some(unknowns.symbols)}.")
    for_search, for_draws, for_residuals = np.random.default_rng(seed).spawn(3)
    if (found := search(likelihood, starts, for_search)) is None:
        raise SolveError(
            f"The model blows up, or predicts negative counts, at every value of {some(unknowns.symbols)} that was "
            "tried. Check the equations with `ocp simulate`, and give values and `fit` bounds at which they run."
        )
    _refuse_impossible_values(likelihood, found.best, surveillance.origin)
    derived = (name for name in model.parameters if name not in unknowns.names)
    formulas = {name: unknowns.formulas[name] for name in derived if names(unknowns.formulas[name])}
    best, profiler, intervals = _intervals(likelihood, found, formulas)
    drawn = sample(likelihood, profiler.plausible, formulas, draws, for_draws, progress) if draws else None
    trusted = drawn.z if drawn and drawn.converged else None
    series = fitted_series(model, likelihood, controls, best.z, trusted, for_residuals)

    agreed, failed = np.count_nonzero(found.reached < best.value + AGREEMENT), np.isinf(found.reached).sum()
    counts = Starts(len(found.reached), int(agreed), int(failed))
    warnings = [*_search_doubts(counts, intervals), *_data_doubts(series, unknowns), *_sampling_doubts(drawn)]
    if _integration_error(likelihood, best) > NOTABLE_ERROR:
        warnings.append(
            "The data follow the model to as many digits as it can be integrated, so the log-likelihood and the "
            "intervals are rough. If the data were simulated, add noise to them."
        )
    _warn(warnings)
    notes = [*surveillance.notes]
    if model.controls and schedule is None:
        notes.append("Every control was taken to be off. If some were in force, give them with --schedule.")
    given = {"schedule": schedule if isinstance(schedule, str | os.PathLike | None) else "a table", "between": between}
    result = Fit(
        model.with_values({name: intervals.estimates[name].value for name in unknowns.names}),
        unknowns.names,
        intervals.estimates,
        intervals.combinations,
        -best.value,
        counts,
        tuple(series),
        drawn,
        dict(zip(unknowns.names, unknowns.values(drawn.z).T, strict=True)) if drawn else {},
        surveillance.origin,
        {**asdict(selection), **given, "fix": fix, "starts": starts, "draws": draws, "seed": seed},
        tuple(notes),
        (*surveillance.warnings, *warnings),
    )
    sources.attach(result, files)
    return result


def _check_options(starts: object, draws: object, seed: object, schedule: object, between: object) -> None:
    for name, count, most in (("starts", starts, MOST_STARTS), ("draws", draws, MOST_DRAWS)):
        if count is not None and (
            isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= int(count) <= most
        ):
            raise InputError(f"{name} must be a whole number from 1 to {most:,}, not {count!r}.")
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}.")
    if between not in (None, "linear", "steps"):
        raise InputError(f"between must be linear or steps, not {between!r}.")
    if between is not None and schedule is None:
        raise InputError("between applies to a schedule, but none was given.")


def _unknowns(model: Model, fix: Sequence[str]) -> Unknowns:
    bounded = [quantity.name for quantity in (*model.parameters.values(), *model.states.values()) if quantity.fit]
    if not bounded:
        example = "beta = { value = 0.3, fit = [0.01, 5] }"
        raise model.file.error((), f"there is nothing to fit. Give a parameter or a state bounds, as in {example}.")
    if not model.observations:
        example = 'cases = { new = "beta*S*I/N", noise = "poisson" }'
        raise model.file.error((), f"there is nothing to fit to. Add [observations], with an entry such as {example}.")
    for name in fix:
        if not model.members(name, bounded):
            raise InputError(f"Cannot fix '{name}': it has no `fit` bounds.{suggestion(name, bounded)}")
    fixed = {member for name in fix for member in model.members(name, bounded)}
    if len(fixed) == len(bounded):
        raise InputError(f"With {some(fix)} fixed, there is nothing to fit.")
    return Unknowns(model, fixed)


def _located(data: Any) -> Any:
    """As with models, the name of a bundled file stands for it unless there is such a file here."""
    return example_data().get(data, data) if isinstance(data, str) and not os.path.lexists(data) else data


def _refuse_impossible_values(likelihood: Likelihood, best: Point, origin: str) -> None:
    """The search counts a prediction of zero as a tiny one, which would make the log-likelihood a made-up number."""
    expected = likelihood.expected(best.z, likelihood.tolerance_for(best, IMPROVEMENT))
    for one, means in zip(likelihood.series, expected[0], strict=True) if expected else ():
        impossible = (means <= LEAST_MEAN) & (one.values > 0) & NOISES[one.observation.noise].needs_positive_mean
        for index in np.flatnonzero(impossible)[:1]:
            raise InputError(
                f"{origin}, row {one.rows[index]}: {one.observation.name} is {one.values[index]:g}, but the model "
                f"gives 0 there even at its best fit, which {one.observation.noise} noise rules out. Check the initial "
                "values and `start`, or leave such rows out with --rows-from."
            )


def _intervals(
    likelihood: Likelihood, found: Search, formulas: Mapping[str, Expr]
) -> tuple[Point, Profiler, Intervals]:
    """The maximum, and the intervals about it. The profiles are a search too, and may find a higher one."""
    unknowns, best, rivals = likelihood.unknowns, found.best, list(found.rivals)

    def higher(profiler: Profiler) -> Point | None:
        leader = min(profiler.plausible, key=lambda point: point.value)
        if leader.value >= profiler.best.value - IMPROVEMENT:
            return None
        better = polished(likelihood, leader.z)
        margin = max(IMPROVEMENT / 2, _integration_error(likelihood, best))
        return better if better and better.value < best.value - margin else None

    for _ in range(MOST_RESTARTS):
        profiler, profiles = Profiler(likelihood, best, rivals), list[Any]()
        while len(profiles) < len(unknowns) and not (better := higher(profiler)):
            profiles.append(profiler.profile(UnknownTarget(unknowns, len(profiles))))
        if len(profiles) == len(unknowns):
            intervals = Intervals(profiler, unknowns, profiles, formulas)
            if not (better := higher(profiler)):
                return best, profiler, intervals
        assert better
        best, rivals = better, [*rivals, best.z]
    raise SolveError(
        f"No maximum was found: {MOST_RESTARTS} times over, a profile came upon a better fit. Try more --starts, "
        "narrower `fit` bounds, or fewer fitted names."
    )


def _integration_error(likelihood: Likelihood, best: Point) -> float:
    """How far the tightest integrator may be off in the log-likelihood. It matters only where data have no noise."""
    errors = (abs(likelihood.value(best.z, share * TIGHT) - best.value) for share in (0.5, 2.0))
    return max((error for error in errors if np.isfinite(error)), default=0.0)


def _search_doubts(starts: Starts, intervals: Intervals) -> Iterator[str]:
    if starts.agreed < 2:
        yield (
            f"{'Only one' if starts.agreed else 'None'} of the {starts.tried} starts led straight to this maximum, so "
            "there may be a higher one. Try more --starts, or narrower `fit` bounds."
        )
    if apart := [name for name, estimate in intervals.estimates.items() if estimate.has_gap]:
        yield (
            f"Separate ranges of {some(apart)} fit about equally well. Each interval spans them all, and some values "
            "in between fit badly: see the profiles."
        )


def _data_doubts(series: Sequence[FittedSeries], unknowns: Unknowns) -> Iterator[str]:
    points = sum(len(one.expected) for one in series)
    if points < POINTS_PER_UNKNOWN * len(unknowns):
        yield f"{len(unknowns)} values were fitted to only {points} points, so the intervals may be too narrow."
    for one in series:
        yield from doubts(one, len(unknowns) * len(one.expected) / points)


def _sampling_doubts(drawn: Sample | None) -> Iterator[str]:
    if drawn and not drawn.converged:
        yield (
            f"The draws have not converged, and must not be used: after {drawn.steps:,} steps R-hat is "
            f"{drawn.r_hat:.3f} and the effective size {drawn.effective_size:,.0f}, where at most {MOST_R_HAT} "
            f"and at least {LEAST_EFFECTIVE_SIZE} are needed. Fix a name that is not determined, or give it a "
            "`distribution`."
        )


def _warn(warnings: Sequence[str]) -> None:
    for warning in warnings:
        _log.warning("%s", warning)
