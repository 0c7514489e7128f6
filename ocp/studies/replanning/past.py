"""The part of a schedule that has been carried out."""

from __future__ import annotations

import datetime
import os
from dataclasses import replace
from typing import TYPE_CHECKING

from ocp.errors import InputError
from ocp.model.derived import derived
from ocp.model.inputs.schedules import read_schedule
from ocp.model.inputs.steps import as_steps
from ocp.model.model import Model
from ocp.model.schedule import Schedule

if TYPE_CHECKING:
    import pandas as pd

# Less than this share of the horizon is no time in which to plan.
NO_TIME = 1e-6


def read_past(
    source: pd.DataFrame | Schedule | str | os.PathLike[str],
    model: Model,
    at: float | str | datetime.date | None,
    between: str | None,
) -> Schedule:
    """The schedule up to its last row, or up to the time `at`."""
    time, end = None if at is None else float(model.time_of(at)), model.horizon.high
    if time is not None and not 0 < time < (1 - NO_TIME) * end:
        raise InputError(f"The time to replan at must lie between 0 and the horizon, {end:g}, but it is {time:g}.")
    if isinstance(source, Schedule):
        past = as_steps(source, time or source.end) if between == "steps" else source
    elif time is not None and between == "steps":
        past = read_schedule(source, model, between, until=time)
    else:
        past = read_schedule(source, derived(model, horizon=replace(model.horizon, low=NO_TIME * end)), between)
    origin = os.fspath(source) if isinstance(source, str | os.PathLike) else "The schedule"
    if time is not None and time > past.end * (1 + 1e-9):
        raise InputError(f"{origin} ends at t = {past.end:g}, before the time to replan at, {time:g}.")
    if time is None and past.end >= (1 - NO_TIME) * end:
        raise InputError(
            f"{origin} runs to the horizon, so nothing is left to plan. Say up to when it was carried out, "
            "with --replan-at TIME (in Python, replan_at), or delete the later rows."
        )
    return past if time is None else past.until(time)
