"""The answer for one policy, with the evidence for its verdict."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ocp.errors import SolveError
from ocp.model.model import Model
from ocp.result import Result
from ocp.simulation.aftermath import Aftermath, aftermath
from ocp.simulation.course import ConstraintStatus, Course
from ocp.simulation.quantities import trajectory

if TYPE_CHECKING:
    import pandas as pd

    from ocp.simulation.draws.uncertainty import Uncertainty

# Two methods, or two policies, whose costs differ by less than this share are taken to agree.
AGREEMENT = 1e-5
# What two methods must reach where a cost converges slowly: with switching controls, a binding cap or a peak.
WIDER_AGREEMENT = 1e-4
PARTS = ("burden", "spending", "care", "final", "peak")


@dataclass(frozen=True)
class Checks:
    """The evidence. A gap is None where it was not measured; docs/method.md defines each."""

    sweep_cost: float | None = None
    cost_gap: float | None = None
    control_gap: float | None = None
    costate_gap: float | None = None
    replay_gap: float | None = None
    minimum_gap: float | None = None
    adjoint_gap: float | None = None
    elements: int | None = None
    sweep_iterations: int | None = None
    tolerance: float | None = None
    starts: int | None = None


@dataclass(frozen=True, eq=False)
class Alternative:
    """A local optimum that costs more than the best, and differs from it as a strategy. Its totals are replayed."""

    cost: float
    burden: float
    spending: float
    summary: str
    course: Course = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        return {"cost": self.cost, "burden": self.burden, "spending": self.spending, "summary": self.summary}


@dataclass(frozen=True)
class Shortfall:
    """A constraint that a policy cannot keep: its `limit`, and the `nearest` that its left side was brought to that.

    Where the limit itself moves, both are of the left side less the right. Unless it is out of reach `alone`, it is so
    only while the other constraints are kept. Under draws, `nearest` is in the draw that decides, and `share` is the
    largest share of the draws in which a plan was found to keep the constraint.
    """

    limit: float
    nearest: float
    alone: bool
    share: float | None = None


@dataclass(frozen=True)
class Replanning:
    """The controls up to `time` were given. The past makes each constraint in `resumed` break until the time there.

    `counted_from` has every `always` constraint, with the time from which its status is judged.
    """

    time: float
    counted_from: Mapping[str, float]
    resumed: Mapping[str, float]
    broken_before: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return {"time": self.time, "broken_before": list(self.broken_before), "resumed": dict(self.resumed)}


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Result):
    """`verdict` is `verified`, `checked`, `unverified`, `simulated` or `failed`.

    Every total comes from the replay, and `cost = burden + spending + care + final + peak`. A failed solution has no
    totals and no course, but `best_found` may hold a plan that keeps the constraints, as a simulation. Or it failed
    because the constraints in `unreachable` cannot be kept.
    `notes` say why a verdict is not `verified`, and what else the reader should know.

    With an `uncertainty`, the totals are means over the draws. The `course` and the aftermath are at the model's own
    values. A solution that goes on `after` a given past has the totals of the whole horizon.
    """

    model: Model
    policy: str
    verdict: str
    cost: float | None = None
    burden: float | None = None
    spending: float | None = None
    final: float | None = None
    peak: float | None = None
    horizon: float | None = None
    outcomes: Mapping[str, float] = field(default_factory=dict)
    peaks: Mapping[str, float] = field(default_factory=dict)
    spending_by_control: Mapping[str, float] = field(default_factory=dict)
    constraints: Mapping[str, ConstraintStatus] = field(default_factory=dict)
    switches: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    checks: Checks = Checks()
    ipopt: str | None = None
    notes: tuple[str, ...] = ()
    course: Course | None = None
    sweep_course: Course | None = None
    _iterate: Any = None
    alternatives: tuple[Alternative, ...] = ()
    best_found: Solution | None = None
    summary: str = ""
    care: float | None = None
    unreachable: Mapping[str, Shortfall] = field(default_factory=dict)
    uncertainty: Uncertainty | None = None
    after: Replanning | None = None

    @property
    def feasible(self) -> bool:
        """Whether there is an answer and it keeps every constraint. A fixed policy may break one."""
        return self.verdict != "failed" and all(status.satisfied for status in self.constraints.values())

    @property
    def trajectory(self) -> pd.DataFrame:
        """The columns of trajectory.csv, which docs/exports.md lists. It is also a schedule."""
        import pandas as pd

        course = self.course
        if course is None:
            raise SolveError(f"Policy {self.policy} failed and has no trajectory. {' '.join(self.notes)}", self)
        return pd.DataFrame(trajectory(self.model, course))

    @cached_property
    def aftermath(self) -> Aftermath | None:
        """What follows the horizon once the controls are off. None if it failed, or the model cannot be run on."""
        return aftermath(self.model, self.course.schedule, self.constraints, self.past) if self.course else None

    @property
    def past(self) -> float:
        """The time up to which the controls were given."""
        return self.after.time if self.after else 0.0

    def to_dict(self) -> dict[str, Any]:
        return self.within_horizon() | {"aftermath": self.aftermath and self.aftermath.to_dict()}

    def within_horizon(self) -> dict[str, Any]:
        """`to_dict` without the aftermath, which takes further simulations."""
        return {
            "model": self.model.name,
            "policy": self.policy,
            "verdict": self.verdict,
            **{name: getattr(self, name) for name in ("cost", *PARTS, "horizon")},
            "outcomes": dict(self.outcomes),
            "peaks": dict(self.peaks),
            "spending_by_control": dict(self.spending_by_control),
            "feasible": self.feasible,
            "constraints": {name: asdict(status) for name, status in self.constraints.items()},
            "switches": {name: list(times) for name, times in self.switches.items()},
            "summary": self.summary,
            "alternatives": [alternative.to_dict() for alternative in self.alternatives],
            "best_found": self.best_found and self.best_found._as_best_found(),
            "unreachable": {name: asdict(shortfall) for name, shortfall in self.unreachable.items()},
            "uncertainty": self.uncertainty and self.uncertainty.to_dict(),
            "after": self.after and self.after.to_dict(),
            "checks": asdict(self.checks),
            "ipopt": self.ipopt,
            "notes": list(self.notes),
        }

    def _as_best_found(self) -> dict[str, Any]:
        return {"cost": self.cost, "burden": self.burden, "spending": self.spending, "shown_optimal": False}

    def _brief(self) -> tuple[Sequence[str], Sequence[Mapping[str, object]]]:
        totals = [("cost", self.cost), ("burden", self.burden), ("spending", self.spending)]
        totals += [
            (name, value) for name, value in (("care", self.care), ("final", self.final), ("peak", self.peak)) if value
        ]
        totals += [*self.outcomes.items(), ("horizon", self.horizon)]
        rows = [{"quantity": name, "value": value} for name, value in totals if value is not None]
        others = [f"Another strategy costs {other.cost:.7g}: {other.summary}." for other in self.alternatives]
        after = self.aftermath.warnings if self.aftermath and self.policy != "none" else []
        heading = [f"{self.model.name}, policy {self.policy}: {self.verdict}"]
        if spread := self.uncertainty:
            cost = f"In 95 % of them the cost is from {spread.cost.low:.4g} to {spread.cost.high:.4g}."
            heading.append(f"Totals are means over {spread.draws:,} draws. {cost}")
            heading += [f"The constraint '{name}' holds in {100 * kept:.4g} %." for name, kept in spread.kept.items()]
        return [*heading, *self.notes, *others, *after], rows
