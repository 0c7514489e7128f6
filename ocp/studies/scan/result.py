"""The rows of a scan, and where its cheapest policy changes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocp.model.model import Model
from ocp.result import Result
from ocp.studies.comparison.effectiveness import ties
from ocp.studies.comparison.result import assumed_values, totals

if TYPE_CHECKING:
    import pandas as pd

Point = tuple[float, ...]


@dataclass(frozen=True)
class ScanRow:
    """One policy at one point: the keys of `Solution.to_dict`, and `values`. Trajectories are not kept."""

    values: Mapping[str, float | None]
    model: str
    policy: str
    verdict: str
    feasible: bool
    cost: float | None
    burden: float | None
    spending: float | None
    final: float | None
    peak: float | None
    horizon: float | None
    outcomes: Mapping[str, float]
    peaks: Mapping[str, float]
    spending_by_control: Mapping[str, float]
    constraints: Mapping[str, Mapping[str, Any]]
    switches: Mapping[str, Sequence[float]]
    checks: Mapping[str, Any]
    ipopt: str | None
    notes: Sequence[str]
    care: float | None = None
    unreachable: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Change:
    """Between `low` and `high` of `name`, the cheapest policy goes from `before` to `after`.

    `near` is where straight lines between their costs cross. `at` is the value of the other name, if two are varied.
    """

    name: str
    low: float
    high: float
    near: float | None
    before: str
    after: str
    at: Mapping[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class Scan(Result):
    """`rows` runs over the first of the `axes`, within it over the second, and within that over the `policies`."""

    model: Model
    axes: Mapping[str, tuple[float, ...]]
    policies: tuple[str, ...]
    rows: tuple[ScanRow, ...]
    via: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    journal: Path | None = None

    @cached_property
    def points(self) -> dict[Point, dict[str, ScanRow]]:
        """The rows at each point of the grid, by policy."""
        rows = iter(self.rows)
        return {point: {name: next(rows) for name in self.policies} for point in product(*self.axes.values())}

    @cached_property
    def cheapest(self) -> dict[Point, tuple[str, ...]]:
        """At each point, the policies that keep every constraint and tie for the lowest cost, simplest first."""
        simplest = sorted(self.policies, key=lambda name: len(self.model.policy(name).optimised))
        found = {}
        for point, rows in self.points.items():
            costs = {name: cost for name in simplest if rows[name].feasible and (cost := rows[name].cost) is not None}
            least = min(costs.values(), default=0.0)
            found[point] = tuple(name for name, cost in costs.items() if ties(cost, least))
        return found

    @cached_property
    def changes(self) -> list[Change]:
        """Where the cheapest policy changes, along each axis. A policy that still ties has not been overtaken."""
        found = []
        for axis, name in enumerate(self.axes):
            others = {other: values for other, values in self.axes.items() if other != name}
            for rest in product(*others.values()):
                line = [(*rest[:axis], value, *rest[axis:]) for value in self.axes[name]]
                found += self._changes_along(line, axis, dict(zip(others, rest, strict=True)))
        return found

    @property
    def table(self) -> pd.DataFrame:
        """One row for each point and policy, as in scan.csv."""
        import pandas as pd

        return pd.DataFrame(self.records())

    def to_dict(self) -> dict[str, Any]:
        return {
            "model": self.model.name,
            "vary": {name: list(values) for name, values in self.axes.items()},
            "via": self.via,
            "assumed": self._assumed(),
            "changes": [asdict(change) for change in self.changes],
            "rows": [
                asdict(row) | {"cheapest": name in self.cheapest[point]}
                for point, rows in self.points.items()
                for name, row in rows.items()
            ],
        }

    def _assumed(self) -> dict[str, str]:
        return {name: why for name, why in assumed_values(self.model).items() if name not in (*self.axes, self.via)}

    def _changes_along(self, line: Sequence[Point], axis: int, at: Mapping[str, float]) -> list[Change]:
        # Where a solve failed, the policy that seems cheapest may only be the runner-up.
        def decided(point: Point, leaders: Sequence[str]) -> bool:
            return bool(self.cheapest[point]) and any(self.points[point][name].cost is not None for name in leaders)

        found: list[Change] = []
        leaders: Sequence[str] = ()
        last = line[0]
        for point in line:
            if not decided(point, leaders or self.policies):
                continue
            best = self.cheapest[point]
            staying = [name for name in leaders if name in best]
            if leaders and not staying:
                costs: Any = [self.points[p][name].cost for p in (last, point) for name in (leaders[0], best[0])]
                near = None
                if all(self.points[p][name].feasible for p in (last, point) for name in (leaders[0], best[0])):
                    lead, lag = max(0.0, costs[1] - costs[0]), costs[2] - costs[3]
                    near = last[axis] + (point[axis] - last[axis]) * lead / (lead + lag) if lag > 0 else None
                found.append(Change(list(self.axes)[axis], last[axis], point[axis], near, leaders[0], best[0], at))
            leaders, last = staying or best, point
        return found

    def records(self) -> list[dict[str, Any]]:
        peaks = {f"peak_{state}": state for state in self.model.states}
        records = []
        for point, rows in self.points.items():
            for name, row in rows.items():
                record = totals(vars(row), self.model, [*row.values, *peaks, "cheapest"])
                record["cheapest"] = name in self.cheapest[point]
                record |= {key: row.peaks.get(state) for key, state in peaks.items()} | {"notes": " ".join(row.notes)}
                # A varied horizon is the horizon. Any other name that a column already has is set apart.
                varied = {f"{k}_" if k in record and k != "horizon" else k: v for k, v in row.values.items()}
                records.append(varied | {key: value for key, value in record.items() if key not in varied})
        return records

    def _brief(self) -> tuple[Sequence[str], Sequence[Mapping[str, object]]]:
        failed = sum(row.verdict == "failed" for row in self.rows)
        sentences = [
            f"{self.model.name}: a scan over {' and '.join(self.axes)}, with {failed} of {len(self.rows)} rows failed."
        ]
        if assumed := self._assumed():
            sentences.append(f"Assumed values: {', '.join(assumed)}.")
        if len(self.points) > 60:
            sentences.append("These are the first 60 points. `.table` has them all.")
        rows = [
            {
                **dict(zip(self.axes, point, strict=True)),
                "cheapest policy": " = ".join(best),
                "its cost": self.points[point][best[0]].cost if best else None,
            }
            for point, best in list(self.cheapest.items())[:60]
        ]
        return sentences, rows
