"""What a plan is made under, beyond its model: draws of the parameters, and a past that cannot be changed."""

from __future__ import annotations

import datetime
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeAlias

from ocp.errors import InputError
from ocp.model.draws import OWN_VALUES, Draws, sampled
from ocp.model.model import Model
from ocp.model.parts import Policy
from ocp.model.schedule import Schedule

if TYPE_CHECKING:
    import pandas as pd

    from ocp.solving.solution import Replanning
    from ocp.studies.replanning.remainder import Grace

    DrawsSource: TypeAlias = pd.DataFrame | str | os.PathLike[str] | int | None
    ScheduleSource: TypeAlias = pd.DataFrame | Schedule | str | os.PathLike[str] | None
    Moment: TypeAlias = float | str | datetime.date | None


@dataclass(frozen=True, eq=False)
class Circumstances:
    """`scenarios` fixes how many of the `draws` a plan is optimised on.

    `after` says what the `past` means for the constraints, and `graces` say that to the solver.
    """

    draws: Draws | None = None
    scenarios: int | None = None
    past: Schedule | None = None
    after: Replanning | None = None
    graces: Mapping[str, Grace] = field(default_factory=dict)

    @property
    def are_plain(self) -> bool:
        return self.draws is None and self.past is None


PLAIN = Circumstances()


def circumstances(
    model: Model,
    policies: Iterable[str],
    *,
    draws: DrawsSource = None,
    scenarios: int | None = None,
    seed: int | None = None,
    value_of_information: bool = False,
    after: ScheduleSource = None,
    replan_at: Moment = None,
    between: str | None = None,
) -> Circumstances:
    """From the arguments of `ocp.solve`. All the `policies` get the same draws, and as long to get under a cap."""
    needs: dict[str, Any] = {"scenarios": scenarios, "seed": seed, "value_of_information": value_of_information or None}
    for name in (name for name, value in needs.items() if value is not None and draws is None):
        raise InputError(f"{name} applies to draws, but none were given. Add --draws FILE or --draws N.")
    for name in (name for name, value in (("replan_at", replan_at), ("between", between)) if value is not None):
        if after is None:
            raise InputError(
                f"{name} applies to a schedule that was carried out, but none was given. Add --after FILE."
            )
    if scenarios is not None and (not isinstance(scenarios, Integral) or scenarios < 1):
        raise InputError(f"scenarios must be a whole number of at least 1, not {scenarios!r}.")
    check_between(between)
    sample = _draws(model, draws, seed)
    if after is None:
        return Circumstances(sample, scenarios)
    from ocp.studies.replanning.past import read_past

    past = read_past(after, model, replan_at, between)
    return Circumstances(sample, scenarios, past, *_after(model, policies, past, sample or OWN_VALUES))


def as_recorded(**arguments: object) -> dict[str, object]:
    """Those that were given, as run.json can hold them."""
    return {
        name: "a table" if isinstance(value, Schedule) or hasattr(value, "itertuples") else _plain(value)
        for name, value in arguments.items()
        if value is not None
    }


def _plain(value: object) -> object:
    return value if isinstance(value, int | float) else str(value)


def check_between(between: str | None) -> None:
    if between not in (None, "linear", "steps"):
        raise InputError(f"between must be linear or steps, not {between!r}.")


def _draws(model: Model, source: DrawsSource, seed: int | None) -> Draws | None:
    if source is None:
        return None
    if isinstance(source, bool):
        raise InputError("draws is a count of draws, or a table of them, not True or False.")
    if isinstance(source, int | Integral):
        return sampled(model, int(source), seed or 0)
    from ocp.model.inputs.draws import read_draws

    return read_draws(source, model)


def _after(model: Model, policies: Iterable[str], past: Schedule, draws: Draws) -> tuple[Replanning, dict[str, Grace]]:
    from ocp.solving.solution import Replanning
    from ocp.studies.replanning.recovery import REACHED, graces
    from ocp.studies.replanning.remainder import remainder

    chosen = [model.policy(name) for name in policies]
    used = tuple(name for name in model.controls if any(name in policy.optimised for policy in chosen))
    rest = remainder(
        model, chosen[0] if len(chosen) == 1 and used else Policy("all", used or tuple(model.controls), {}), past, draws
    )
    granted, limits = graces(rest), rest.so_far.limits
    always = [name for name, constraint in model.constraints.items() if constraint.kind == "always"]
    since = {name: past.end + (granted[name].until if name in granted else 0.0) for name in always}
    resumed = {
        name: since[name] for name, grace in granted.items() if grace.allowance > REACHED * limits[name].size.max()
    }
    capped = [
        name for name, c in model.constraints.items() if name in always or (c.kind, c.relation) == ("total", "<=")
    ]
    broken = tuple(name for name in capped if not limits[name].status(model.constraints[name]).satisfied)
    return Replanning(past.end, since, resumed, broken), granted
