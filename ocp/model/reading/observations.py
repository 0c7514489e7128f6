"""The `[observations]` table."""

from collections.abc import Mapping
from typing import Any

from ocp.errors import suggestion
from ocp.model.observations import Observation
from ocp.model.reading.scope import CONSTANT, Scope
from ocp.model.source import Key

KINDS = ("new", "level", "cumulative")
# The key that gives each noise its spread.
NOISES = {"poisson": None, "negative-binomial": "dispersion", "normal": "sd", "lognormal": "sd"}


def read_observations(scope: Scope, table: Mapping[str, Any]) -> dict[str, Observation]:
    place = ("observations",)
    entries = scope.groups.expand(place, table, scope.groups.declare(place, table))
    return {name: _observation(scope, name, *entry) for name, entry in entries.items()}


def _observation(scope: Scope, name: str, key: Key, raw: object) -> Observation:
    source = scope.source
    entry = source.table(key, raw, (*KINDS, "noise", "dispersion", "sd", "column", "period", "dated", "description"))
    kinds = [kind for kind in KINDS if kind in entry]
    if len(kinds) != 1 or "noise" not in entry:
        raise source.error(
            key, 'give `noise` and one of new, level and cumulative: { new = "b*I", noise = "poisson" }.'
        )
    noise = source.string((*key, "noise"), entry["noise"])
    if noise not in NOISES:
        raise source.error((*key, "noise"), f"unknown noise '{noise}'.{suggestion(noise, NOISES)}")
    spread = NOISES[noise]
    if {"dispersion", "sd"} & entry.keys() != {spread} - {None}:
        raise source.error(key, f"{noise} noise takes {f'`{spread}`' if spread else 'neither dispersion nor sd'}.")
    return Observation(
        name,
        kinds[0],
        scope.formula(key, entry[kinds[0]]),
        noise,
        scope.formula((*key, spread), entry[spread], CONSTANT) if spread else None,
        source.string((*key, "column"), entry.get("column", name)),
        scope.constant((*key, "period"), entry["period"]) if "period" in entry else None,
        source.string((*key, "dated"), entry.get("dated", "end")),
        source.string((*key, "description"), entry.get("description", "")),
    )
