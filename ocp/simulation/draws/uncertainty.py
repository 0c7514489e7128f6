"""What a result under draws says beyond its means."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.formulas.numeric import Array
from ocp.model.draws import Draws
from ocp.simulation.course import Course
from ocp.simulation.draws.replays import Replays

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Interval:
    """The mean over the draws, and the range that holds the middle 95 % of them."""

    mean: float
    low: float
    high: float

    @staticmethod
    def of(values: Array) -> Interval:
        low, high = np.quantile(values, [0.025, 0.975])
        return Interval(float(values.mean()), float(low), float(high))


@dataclass(frozen=True, eq=False)
class NominalPlan:
    """The plan that is best for the model's own values: its `course` at those, and its `replays` in the draws."""

    course: Course
    replays: Replays


@dataclass(frozen=True, eq=False)
class Information:
    """What knowing the true values before planning would be worth.

    `regrets` are what the plan costs above each draw's own optimum, in the draws `solved`, which have these `weights`.
    `failed` counts the draws whose own optimum was not found; their regret is taken as zero.
    `by_parameter` estimates what knowing one name alone would save, largest first.
    """

    solved: Array
    weights: Array
    regrets: Array
    failed: int
    by_parameter: Mapping[str, float]

    @property
    def value(self) -> float:
        return float(self.weights @ self.regrets)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """One plan in each draw of the `sample`.

    It minimises the mean cost of `scenarios` of the draws. `hard_draws` more were added to keep its constraints.
    In a comparison, `cheapest` is the share of the draws in which no other policy that can be chosen costs less.
    """

    sample: Draws
    replays: Replays
    scenarios: int = 0
    hard_draws: int = 0
    nominal: NominalPlan | None = None
    information: Information | None = None
    cheapest: float | None = None

    @property
    def draws(self) -> int:
        return len(self.sample)

    @property
    def cost(self) -> Interval:
        return Interval.of(self.replays.cost)

    @property
    def outcomes(self) -> dict[str, Interval]:
        return {name: Interval.of(values) for name, values in self.replays.outcomes.items()}

    @property
    def kept(self) -> dict[str, float]:
        """The share of the draws in which each constraint holds."""
        return {name: limit.share for name, limit in self.replays.limits.items()}

    @property
    def nominal_plan_cost(self) -> float | None:
        return float(self.nominal.replays.cost.mean()) if self.nominal else None

    @property
    def perfect_information_cost(self) -> float | None:
        return self.cost.mean - self.information.value if self.information else None

    @property
    def table(self) -> pd.DataFrame:
        """One row for each draw, as in by_draw.csv."""
        import pandas as pd

        return pd.DataFrame(self.columns())

    def columns(self) -> dict[str, Array]:
        """A name that is taken gains an underscore."""
        replays, columns = self.replays, dict[str, Array]()
        wanted = [("draw", self.sample.numbers), ("cost", replays.cost), *replays.totals.items()]
        wanted += [*replays.outcomes.items(), *self.sample.given.items()]
        for name, limit in replays.limits.items():
            wanted += [(f"{name}_value", limit.value), (f"{name}_kept", limit.holds.astype(int))]
        for name, values in wanted:
            while name in columns:
                name += "_"
            columns[name] = values
        return columns

    def to_dict(self) -> dict[str, Any]:
        nominal, information = self.nominal, self.information
        return {
            "draws": self.draws,
            "scenarios": self.scenarios,
            "hard_draws": self.hard_draws,
            "cost": asdict(self.cost),
            "outcomes": {name: asdict(interval) for name, interval in self.outcomes.items()},
            "kept": self.kept,
            "cheapest": self.cheapest,
            "nominal_plan_cost": self.nominal_plan_cost,
            "nominal_plan_kept": nominal and {name: limit.share for name, limit in nominal.replays.limits.items()},
            "perfect_information_cost": self.perfect_information_cost,
            "value_of_information": information
            and {
                "total": information.value,
                "by_parameter": dict(information.by_parameter),
                "draws_solved": len(information.solved),
                "failed": information.failed,
            },
        }
